/* The paper's search for parameters: an exponential grid, then a linear one around its best. */
#pragma once

#include "sim/summary.h"

/*
 * A row for each trial, best first: without outages, and the fewest bytes that reach `target` of
 * the attainable capacity, or else the most capacity.
 */
json_t *search_parameters(study *s, const struct scenario *base, double target);
