/*
 * Sends beacons to neighbours, by a courier for each core or child link. A core AS greets with a
 * beacon that it originates, and passes others on over core links. Any other AS greets with its
 * best beacon, and passes the selected ones on to its children.
 */
#pragma once

#include "beacon/site.h"

struct propagation;

struct propagation *propagation_new(const struct beacon_site *site);
void propagation_free(struct propagation *self);
/* At the start and at each reload, before a restart. Links that remain keep their counters. */
void propagation_apply(struct propagation *self);
/* Our own entry has changed, so everything is sent again. */
void propagation_restart(struct propagation *self);

void propagation_note_beacon(struct propagation *self, isd_as origin);
void propagation_note_advice(struct propagation *self, const struct rpc_request *request,
                             isd_as origin);
void propagation_note_link(struct propagation *self, uint16_t interface, bool up);

void propagation_report(const struct propagation *self, struct report *report);
