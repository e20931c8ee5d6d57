/* Beaconing as a whole: the status row, the draft's monitoring list, and what `doctor` infers. */
#pragma once

#include "beacon/site.h"

void health_report(const struct beacon_site *site, struct report *report);
