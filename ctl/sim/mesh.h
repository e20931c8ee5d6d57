/* A graph laid out for beaconing: each link is two arcs, sorted by their AS and then neighbour. */
#pragma once

#include "sim/graph.h"

enum scope {
	SCOPE_CORE, /* both ways over core links */
	SCOPE_ISD,  /* down from the core ASes */
	SCOPE_DOWN, /* from every provider to its customers */
	SCOPE_ALL
};

struct arc {
	uint32_t from, to, reverse;
	uint16_t egress, ingress;
	uint16_t parallels; /* how many arcs just before it have the same ends and use */
	bool carries;       /* beacons go this way */
};

typedef struct mesh {
	const graph *graph; /* borrowed for its ASes; its links may change */
	enum scope scope;
	uint32_t as_count, arc_count;
	struct arc *arcs;
	uint32_t *first; /* each AS's first arc, and then arc_count */
} mesh;

mesh *mesh_new(const graph *g, enum scope scope);
void mesh_free(mesh *net);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(mesh, mesh_free)

#define FOR_EACH_ARC(arc, net, as)                                   \
	for (const struct arc *arc = (net)->arcs + (net)->first[as]; \
	     arc != (net)->arcs + (net)->first[(as) + 1]; arc++)

static inline isd_as mesh_ia(const mesh *net, uint32_t as)
{
	return graph_ases(net->graph)[as].ia;
}

static inline bool mesh_is_core(const mesh *net, uint32_t as)
{
	return !net->graph->has_roles || graph_ases(net->graph)[as].core;
}

/* Whether beacons are meant to reach the AS. */
static inline bool mesh_serves(const mesh *net, uint32_t as)
{
	return mesh_is_core(net, as) == (net->scope == SCOPE_CORE);
}

/* Marks what beacons from the ASes already marked can reach, and returns how many that makes. */
uint32_t mesh_reach(const mesh *net, bool *marked);
