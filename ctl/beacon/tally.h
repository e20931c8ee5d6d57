/* What became of the beacons on each link, for `show beacons`, the metrics and `doctor`. */
#pragma once

#include "beacon/checks.h"
#include "util/report.h"

struct tally;

/* Borrows `as` until the next tally_apply(). */
struct tally *tally_new(const as_config *as);
void tally_free(struct tally *self);
/* Forgets the interfaces that the AS no longer has, or that now lead to another AS. */
void tally_apply(struct tally *self, const as_config *as);

/* `interface` must be one of the AS's, or 0. `why` explains a refusal. */
void tally_count(struct tally *self, uint16_t interface, enum beacon_fate fate, const char *why);
/* How far the neighbour's clock was ahead of ours when it signed. */
void tally_clock(struct tally *self, uint16_t interface, nanos offset);

void tally_report(const struct tally *self, struct report *report);
