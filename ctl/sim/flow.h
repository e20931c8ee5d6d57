/* Maximum flow where each link counts 1: the number of link-disjoint paths, and the minimum cut. */
#pragma once

#include "sim/mesh.h"

typedef struct flow flow;

flow *flow_new(const mesh *net);
void flow_free(flow *f);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(flow, flow_free)

/* Lets the next flow_max() use the arc's link, in the directions that beacons take. */
void flow_open(flow *f, const struct arc *arc);
void flow_open_all(flow *f);
/* Closes all links again. */
uint32_t flow_max(flow *f, uint32_t source, uint32_t sink);
