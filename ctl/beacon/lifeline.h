/*
 * Nobody withdraws a path that has failed behind an AS that gives no advice; its beacon merely
 * stops getting younger. A neighbour that gives none either holds only a few of our paths, and
 * they may all be such. So it is also sent the youngest, once that is well ahead of them.
 */
#pragma once

#include "beacon/outlet.h"

/* As select_due(), and after it. `lead` is more than live beacons differ in age. */
void lifeline_due(const struct selection_query *query, nanos lead, outlet *const *outlets,
                  size_t outlet_count, GArray *picks);
