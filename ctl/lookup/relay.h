/*
 * A registration reaches one control service of a core AS, and any of them may be asked for it. So
 * that one registers it with each of the others, and keeps trying while one is away.
 */
#pragma once

#include "lookup/lookup.h"

struct relay;

/* Borrows the context and the counter. */
struct relay *relay_new(const struct lookup_context *context, isd_as ia,
                        const struct endpoint *sibling, uint64_t *delivered);
void relay_free(struct relay *relay);

const struct endpoint *relay_sibling(const struct relay *relay);
/* Takes a reference. */
void relay_send(struct relay *relay, const segment *seg);
/* Drops the waiting segments that have expired, which a sibling that is away would let pile up. */
void relay_sweep(struct relay *relay, nanos now);
