/*
 * Registers down segments with the core ASes where they start: with every control service that the
 * beacons name, since those of the reference do not tell each other. All go over one of the
 * segments, and over the next when that one fails.
 */
#pragma once

#include "beacon/site.h"

struct registration;

struct registration *registration_new(const struct beacon_site *site);
void registration_free(struct registration *self);
/* At the start, at each reload and when our own entry has changed: registers everything anew. */
void registration_restart(struct registration *self);
/* Forgets the core ASes from which no beacon is left. */
void registration_sweep(struct registration *self);

void registration_note_beacon(struct registration *self, isd_as origin);

void registration_report(const struct registration *self, struct report *report);
