/*
 * Chooses the beacons of one origin for one neighbour. A docket for each link to it says what that
 * has carried, so that only news is sent. Registration is the case of no neighbour and egress 0.
 */
#pragma once

#include "beacon/notice.h"

struct selection_query {
	const pool *pool;
	const struct shelf *shelf;
	isd_as neighbour;
	size_t limit; /* best_set_size, or pool_fair_share() */
	nanos now;
};

/* The best candidates, best first, whatever was sent before. They are borrowed from the pool. */
GPtrArray *select_best(const struct selection_query *query);

struct pick {
	const struct candidate *candidate;
	size_t outlet; /* an index */
};

/*
 * How long another selection would pick nothing, if no link fails. Advice ends it too, if it is
 * watchful or if docket_invites().
 */
struct lull {
	nanos until;
	bool watchful; /* it also ends when the shelf gains a beacon */
};

/* Appends to `picks` what should be sent now, and enters it in the dockets. */
struct lull select_for_dockets(const struct selection_query *query, struct docket *const *dockets,
                               size_t docket_count, GArray *picks);
