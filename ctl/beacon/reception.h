/*
 * Takes in beacons, cheapest check first. Signatures come last, and only for a beacon that a pool
 * would keep. Each link has its own queue for them and an equal share of the verifier and of
 * memory, so a neighbour that sends too much loses only its own beacons.
 */
#pragma once

#include "beacon/site.h"

/* Hears of each beacon from a neighbour that was verified and kept. */
typedef void reception_callback(void *arg, const segment *beacon);
/* Hears of the advice that came with a neighbour's beacon from `origin`. */
typedef void advice_callback(void *arg, const struct rpc_request *request, isd_as origin);

/* Serves the Beacon method. */
struct reception *reception_new(const struct beacon_site *site, reception_callback *accepted,
                                advice_callback *advised, void *arg);
void reception_free(struct reception *self);
/* At the start and at each reload. */
void reception_apply(struct reception *self);

/* A beacon that a sibling received. Answers the request. */
void reception_take_shared(struct reception *self, struct rpc_request *request, struct bytes beacon,
                           uint16_t ingress);

/* Verifies the beacons on disk again, so that we pass on only what we can give the chains for. */
void reception_restore(struct reception *self);
/* Also true before reception_restore(). */
bool reception_is_restoring(const struct reception *self);

void reception_report(const struct reception *self, struct report *report);
