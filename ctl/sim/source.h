/* Where graphs come from. */
#pragma once

#include "sim/graph.h"

/*
 * A lab file, an edge list, or CAIDA's as-rel, as-rel2 or as-rel-geo; the content says which. The
 * error has the line of the first mistake.
 */
graph *graph_read(const char *path, struct error *err);

/* Gives each link of `g` the relation that its two ASes have in `other`, or else none. */
void graph_copy_relations(graph *g, const graph *other);

/* A hierarchy of providers with peering and parallel links, where the rich get richer. */
graph *graph_generate(uint32_t as_count, uint32_t seed);
