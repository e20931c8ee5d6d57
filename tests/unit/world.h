/*
 * A graph of ASes and every segment that beaconing could find in it. The hop fields have real MACs;
 * the entries have no signatures, which makes thousands of segments cheap.
 */
#pragma once

#include "segment/segment.h"

#define WORLD_TIME (1700000000 * SECOND)
#define MAX_WORLD_ASES 80
#define MAX_WORLD_PORTS 128

struct world_port {
	enum link_type type;
	struct world_as *neighbour;
	uint16_t remote, mtu;
};

struct world_as {
	isd_as ia;
	bool core;
	uint16_t mtu;
	uint8_t exp_time;
	struct forwarding_key key;
	struct hop_cipher *cipher;
	struct world_port ports[MAX_WORLD_PORTS]; /* by interface ID, from 1 */
	uint16_t last_port;
	GPtrArray *segments; /* that end here: core segments at a core AS, else up or down */
};

typedef struct world {
	GRand *rand;
	struct world_as ases[MAX_WORLD_ASES];
	size_t as_count;
} world;

world *world_new(unsigned seed);
void world_free(world *w);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(world, world_free)

/* The ASes are numbered from 1 in the order added. MTUs, lifetimes and keys are random. */
struct world_as *world_add(world *w, uint16_t isd, bool core);
/* `type` is what `to` is to `from`. */
void world_link(world *w, struct world_as *from, struct world_as *to, enum link_type type);
/* Adds one more copy of every segment. */
void world_beacon(world *w, nanos timestamp);

/* Two ISDs of up to two core ASes and five others, with every kind of link, after beaconing. */
world *world_random(unsigned seed);
/* The paths that the combinator makes of all segments that concern the two. */
GPtrArray *world_paths(const world *w, const struct world_as *src, const struct world_as *dst,
                       nanos now);
