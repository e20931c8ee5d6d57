/*
 * The path-diversity-based selection of "Deployment and Scalability of an Inter-Domain Multi-Path
 * Routing Infrastructure" (CoNEXT 2021), Section 4.2, with what a real network needs besides.
 * docs/diversity.md has the rules. Callers use select.h.
 */
#pragma once

#include "beacon/select.h"

/* As select_for_dockets(). */
struct lull diversity_select(const struct selection_query *query, struct docket *const *dockets,
                             size_t docket_count, GArray *picks);
