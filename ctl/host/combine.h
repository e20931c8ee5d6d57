/* The path combinator: every path that the data-plane draft lets a host make of its segments. */
#pragma once

#include "host/full_path.h"

/* Past this many, or past a bound on its work, it leaves out the longest. */
#define MAX_PATHS 2000

struct combination {
	isd_as src, dst;             /* "2-0" as `dst` is any core AS of that ISD */
	GPtrArray *up, *core, *down; /* of terminated segments; each may be NULL */
	nanos now;
	/* Optional: sees each path, may set its next hop, and says whether it is wanted. */
	bool (*admit)(void *arg, full_path *path);
	void *arg;
};

/* In the reference's order, fewest links first. Of paths over the same links, the longest-lived. */
GPtrArray *combine(const struct combination *input);
