/*
 * The XDP program of one instance, as the routers' keeper drives it. It serves all local routers.
 *
 * Configuration and keys are constants of the program, so each reload builds another and swaps it
 * in atomically. Counters, link state, next hops and attachments carry over. A program that an
 * earlier run left attached is treated as the previous version, whatever build it came from.
 */
#pragma once

#include "datapath/links.h"
#include "maps.h"

typedef struct datapath datapath;

struct traffic {
	uint64_t packets, bytes; /* SCION bytes */
};

/* Of XDP alone. Each packet is forwarded, dropped or punted, under the link that it came from. */
struct link_counters {
	struct traffic received; /* the packets of all three, but not the bytes of punts */
	struct traffic sent;     /* out on this link */
	uint64_t forwarded;
	uint64_t dropped[REASON_COUNT]; /* includes what was over its punt budget */
	uint64_t punted[REASON_COUNT];  /* the router process judges and counts these again */
};

struct attachment {
	enum xdp_choice mode; /* NATIVE, GENERIC, or OFF if nothing is attached */
	bool dispatcher;      /* libxdp's, through which other programs can share the device */
	struct error why;     /* it is not native; empty if it is */
};

datapath *datapath_new(void);
/* Leaves the programs attached and forwarding. */
void datapath_free(datapath *dp);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(datapath, datapath_free)

/*
 * Builds and loads the program for the named routers; `config` must last until the next apply has
 * returned. The first call adopts what an earlier run of these routers left on any device, which
 * forwards on until datapath_attach() or datapath_detach() is called for that device.
 *
 * A kernel that refuses the program is no failure: datapath_attach() then says why. Nothing is
 * loaded if every named router has `xdp: off`.
 */
bool datapath_prepare(datapath *dp, const as_config *config, const struct forwarding_keys *keys,
                      const char *const *names, struct error *err);
/* Swaps it in wherever datapath_attach() succeeded. Links that stay keep their next hop. */
void datapath_apply(datapath *dp);
void datapath_abandon(datapath *dp);

/* Borrowed until the next apply. Links are numbered by this list. */
const struct link_list *datapath_links(const datapath *dp);
/* Shared, and at one address from the first prepare on, so a forked child can use the pointer. */
struct link_board *datapath_board(const datapath *dp);

/*
 * NULL clears a next hop; packets from and to it are then punted. Set them before attaching, so
 * that a restart loses nothing. Services are found among the hosts.
 */
void datapath_set_link(datapath *dp, size_t link, const struct next_hop *hop);
/* Fails if the table of MAX_HOSTS is full. */
bool datapath_set_host(datapath *dp, const struct ip *host, const struct next_hop *hop);

/* Idempotent. AUTO falls back to generic mode; OFF detaches. Never removes a foreign program. */
struct attachment datapath_attach(datapath *dp, int ifindex, enum xdp_choice choice);
/* Also for a device that is gone. */
void datapath_detach(datapath *dp, int ifindex);
/* Of int: the devices that carry a program of ours, adopted ones included. */
GArray *datapath_devices(const datapath *dp);

/* Since the link was first seen, across reloads and restarts. */
void datapath_count(const datapath *dp, size_t link, struct link_counters *counters);

/* The program in force, as a plain XDP program for BPF_PROG_TEST_RUN. Borrowed; -1 if none. */
int datapath_program(const datapath *dp, struct error *why);

/* Removes every program of this AS from this namespace, and adds each device's name to `names`. */
bool datapath_detach_all(isd_as ia, GPtrArray *names, struct error *err);
