/* Cutting a graph down as the paper does. */
#pragma once

#include "sim/graph.h"

/* Removes the AS with the fewest neighbours, again and again, until `count` are left. */
void graph_prune(graph *g, uint32_t count);

/*
 * Leaves one ISD: its core ASes and their direct and indirect customers. `core` lists them with
 * commas; without it they are the `core_count` with the largest customer cones.
 */
bool graph_carve(graph *g, const char *core, uint32_t core_count, struct error *err);
