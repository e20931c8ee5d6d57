/* Chooses paths that have as few links in common as possible. */
#pragma once

#include "host/full_path.h"

struct path_option {
	const full_path *path;
	int64_t blemish; /* counts before the links shared */
	int64_t cost;    /* counts after them */
	void *owner;
	unsigned shared; /* with those chosen before it; starts as zero */
};

/* Moves up to `wanted` options to the front, the best first, and says how many they are. */
size_t choose_disjoint(struct path_option *options, size_t count, size_t wanted);
