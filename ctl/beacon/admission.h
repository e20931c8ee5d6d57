/* Whether a shelf takes a beacon, and which one makes room for it. Callers use pool.h. */
#pragma once

#include "beacon/policy.h"
#include "beacon/shelf.h"

struct pool_options {
	const struct policy_config *policy; /* borrowed */
	isd_as local;
	nanos refresh_interval;
	void (*release)(void *owner); /* optional: a candidate has left the pool */
	size_t core_links;            /* of the AS; without any, the pool gives no advice */
};

/* From best to worst. */
enum admission {
	ADMITTED,
	REDUNDANT, /* the copy held is as good */
	OUTRANKED, /* the shelf is full of better ones */
	FILTERED   /* see policy_objection() */
};

struct ruling {
	enum admission admission;
	int displaced; /* if it is admitted: a place on the shelf, or -1 */
};

/* `shelf` is NULL if the origin has none yet. */
struct ruling admission_judge(const struct pool_options *options, const struct shelf *shelf,
                              const struct candidate *c, nanos now);

static inline bool admission_advises(const struct pool_options *options)
{
	return policy_advises(options->policy) && options->core_links;
}

/* The fewer links an AS has, the more paths it needs from each to find disjoint ones among them. */
size_t admission_quota(const struct pool_options *options);
/* How many more matched candidates an AS that advises would ask for. */
size_t admission_hunger(const struct pool_options *options, const struct shelf *shelf);
