/*
 * Putting the program on a device, and taking it off.
 *
 * Where the kernel and a mounted BPF file system allow it, that goes through libxdp's dispatcher,
 * so that others can share the device. Elsewhere the program is attached alone. Either way a new
 * version takes over from the old one without a gap, and no other program is ever removed.
 */
#pragma once

#include "datapath/program.h"

/* A program of Graft's, of any AS and build, found on a device. */
struct resident {
	int ifindex;
	uint32_t id;
	int fd;
	enum xdp_choice mode;
	bool dispatcher;
	ledger *book;
};

#define FOR_EACH_RESIDENT(item, residents) \
	FOR_EACH(item, (struct resident **)(residents)->pdata, (residents)->len)

/* Of struct resident: on one device, or with 0, on all in this network namespace. */
GPtrArray *residents_find(int ifindex);
bool resident_remove(const struct resident *resident, struct error *err);

/* Replaces those on the device that precede `code`. */
struct attachment program_attach(program *code, int ifindex, enum xdp_choice choice);
