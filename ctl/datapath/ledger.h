/*
 * What can be learnt of a loaded program of ours, whichever build made it.
 *
 * Each program carries a manifest: JSON in a map, which names its AS, its routers, its links and
 * the columns of its counters. So nothing here depends on the layout of this build's structs.
 */
#pragma once

#include "datapath/datapath.h"
#include "util/json.h"

typedef struct ledger {
	json_t *manifest;
	uint64_t *counters; /* mapped: rows of links of columns */
	size_t rows, links, columns;
	uint32_t counters_id; /* the same for all forms of one program */
} ledger;

/* The text for a new program, padded with zeros to whole map values. */
GBytes *manifest_of(const as_config *config, const struct link_list *links);

/* NULL if the program is not Graft's. */
ledger *ledger_open(int program_fd);
void ledger_free(ledger *book);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(ledger, ledger_free)

bool ledger_is_of(const ledger *book, isd_as ia);
/* Whether both are of one AS and have a router in common, by name or by address. */
bool ledger_precedes(const ledger *book, const json_t *manifest);
/* "r1/41", or NULL. Borrowed, as is the next. */
const char *ledger_link_name(const ledger *book, size_t link);
const char *ledger_reason_name(const ledger *book, size_t reason);

/* These two need a ledger of this build's. */
void ledger_count(const ledger *book, size_t link, struct link_counters *counters);
/* Adds what `retired` counted, for each link and column that both have. */
void ledger_inherit(ledger *book, const ledger *retired);
