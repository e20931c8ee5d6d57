/*
 * Adds our AS entry to a beacon, in two steps: a draft has everything but the signature and no
 * longer depends on the configuration, so another thread can sign it.
 */
#pragma once

#include "config/config.h"
#include "segment/segment.h"

/* Who extends. */
struct author {
	const as_config *as;
	const struct endpoint *address; /* of this control service */
	struct hop_cipher *cipher;
	/* Optional: peering links for which this is false are not announced. */
	bool (*is_up)(const void *arg, uint16_t interface);
	const void *arg;
};

struct extension {
	const segment *beacon;    /* NULL to originate one ... */
	nanos timestamp;          /* ... with this timestamp */
	uint16_t ingress, egress; /* egress 0 terminates */
	nanos hop_lifetime;       /* rounded down, and cut to the signer's validity */
};

typedef struct draft draft;

/* Takes references to the beacon and the signer. Fails if the signer expires too soon. */
draft *draft_new(const struct author *author, signer *key, const struct extension *what,
                 struct error *err);
void draft_free(draft *self);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(draft, draft_free)

/* Fails only if the result is too large to be a segment. */
const segment *draft_sign(const draft *self, nanos now, struct error *err);
