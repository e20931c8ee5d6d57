/*
 * Beaconing from one origin, with the control service's own pools and selection. No origin affects
 * another, so each thread has an engine and gives it one origin after another.
 */
#pragma once

#include "beacon/pool.h"
#include "sim/mesh.h"

struct scenario {
	struct policy_config policy;
	nanos interval, refresh_interval;
	nanos warm_up, duration; /* traffic is counted for the second, after the first */
	bool baseline;           /* all that is selected is sent again at every interval */
	bool eager;              /* news goes on at once, not at the next interval */
	bool exhaustive;         /* for tests: skip no selection that cannot pick anything */
};

struct traffic {
	uint64_t beacons, bytes;
};

typedef struct engine engine;

/* Borrows both. */
engine *engine_new(const mesh *net, const struct scenario *scenario);
void engine_free(engine *e);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(engine, engine_free)
/* About the most bytes that one will take. */
uint64_t engine_size(const mesh *net, const struct scenario *scenario);

/* Returns how often an AS that had paths to the origin was left with none. */
uint64_t engine_run(engine *e, uint32_t origin);
/* What the AS holds after the last run, or NULL. */
const struct shelf *engine_shelf(const engine *e, uint32_t as);
/* False if it is about to lapse when the run ends, and so must not count as a path. */
bool engine_is_current(const engine *e, const struct candidate *c);
/* By arc, summed over all runs. */
const struct traffic *engine_traffic(const engine *e);
