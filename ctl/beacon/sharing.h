/*
 * A neighbour's beacon reaches one of the AS's control services, which hands it to the others, so
 * that each can answer lookups and any may fail. A sibling that has just appeared gets all that we
 * hold. One that runs the reference takes none, and waits for the neighbours to come round to it.
 */
#pragma once

#include "beacon/site.h"

struct sharing;

struct sharing *sharing_new(const struct beacon_site *site);
void sharing_free(struct sharing *self);
/* At the start and at each reload. */
void sharing_apply(struct sharing *self);

void sharing_offer(struct sharing *self, const segment *beacon);
