/*
 * A router process's BFD sessions and counters, in a file of the runtime directory. The process
 * maps it, so they outlast a crash or an upgrade; the keeper only reads copies, for its reports.
 */
#pragma once

#include "datapath/datapath.h"
#include "router/bfd.h"

struct link_record {
	uint64_t key; /* link_key(), or 0 if the record is free */
	union {
		struct bfd_session session;
		uint8_t session_room[256];
	};
	union {
		struct link_tally {
			struct traffic received, sent;
			uint64_t forwarded, answered;
			uint64_t dropped[REASON_COUNT];
			/* From the neighbour's last one-hop packet: who it is, and takes us for. */
			isd_as claimed_ia, addressed_ia;
			nanos stray_bfd_at; /* while we run no session */
		} tally;
		uint8_t tally_room[760];
	};
};

struct logbook {
	/* A build with other layouts clears these parts, each by itself. */
	uint64_t session_layout, tally_layout;
	uint64_t count; /* of the records that were ever used */
	struct link_record records[MAX_LINKS];
};

/* Creates the file if need be. Returns its descriptor, or -1. */
int logbook_open(const as_config *config, const char *router, struct error *err);
/* A copy, which reaches only as far as `count` says. Free it with g_free(). */
struct logbook *logbook_read(int fd);
/* Zeroed if the link has none. */
const struct link_record *logbook_find(const struct logbook *logbook, const struct link_spec *link);

struct logbook *logbook_map(int fd, struct error *err);
void logbook_unmap(struct logbook *logbook);
/* Frees the records of all other links. */
void logbook_keep(struct logbook *logbook, const struct link_list *links);
/* The link's record, new if need be. */
struct link_record *logbook_claim(struct logbook *logbook, const struct link_spec *link);
