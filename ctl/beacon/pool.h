/*
 * The candidates that one policy chooses from, on a shelf for each origin that holds at most
 * candidate_set_size. A pool can say whether it wants a beacon before anyone pays to verify it.
 */
#pragma once

#include "beacon/admission.h"

/* For reading only. */
typedef struct pool {
	struct pool_options options;
	GHashTable *shelves;  /* by a pointer to the origin */
	struct shelf *recent; /* spares most look-ups, since beacons come in batches */
	uint64_t changes;     /* since it was new or cleared */
	uint8_t epoch;        /* of its advice; whoever replaces the pool changes it */
} pool;

pool *pool_new(const struct pool_options *options);
void pool_clear(pool *p);
void pool_free(pool *p);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(pool, pool_free)

enum admission pool_judge(const pool *p, const struct candidate *c, nanos now);
/* Keeps a copy if pool_judge() admits it, in place of an older edition or of the worst. */
enum admission pool_add(pool *p, const struct candidate *c, nanos now);
void pool_expire(pool *p, nanos now);
/* Candidates that came by a link that is down are kept for its return, but are the first to go. */
void pool_suspend(pool *p, uint16_t ingress, bool suspended);

/* Borrowed until the pool changes; NULL if there is none. */
const struct shelf *pool_shelf(const pool *p, isd_as origin);
/* How many each origin may have for best_set_size to hold over all of them; at least one. */
size_t pool_fair_share(const pool *p);

/*
 * What to tell a neighbour of the shelf; false if the policy gives no advice. `key` names a beacon
 * to answer, after pool_add() has had it; or it is 0.
 */
bool pool_advise(const pool *p, isd_as origin, uint64_t key, struct advice *advice);
