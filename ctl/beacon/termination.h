/*
 * Turns selected beacons into the AS's own up segments, or core segments in a core AS, and keeps
 * the lookup's set of them equal to what the policy selects.
 */
#pragma once

#include "beacon/site.h"

struct termination;

struct termination *termination_new(const struct beacon_site *site, enum purpose purpose);
void termination_free(struct termination *self);
/* At the start, at each reload and when our own entry has changed: terminates everything anew. */
void termination_restart(struct termination *self);

void termination_note_beacon(struct termination *self, isd_as origin);
void termination_note_link(struct termination *self);

void termination_report(const struct termination *self, struct report *report);
