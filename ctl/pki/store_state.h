/* What the two halves of the trust store share: TRCs in store_trcs.c, the rest in store.c. */
#pragma once

#include "pki/store.h"

struct isd {
	GPtrArray *trcs; /* in order */
	size_t chain_count;
	unsigned version; /* counts changes to trcs */
};

struct trust_store {
	GHashTable *isds;
	GHashTable *ases; /* isd_as to an array of struct held */
	GPtrArray *keys;  /* oldest first */
};

GHashTable *isds_new(void);
/* NULL until it has a TRC. */
struct isd *store_isd(const trust_store *store, uint16_t number);
/* The latest that has begun, unless it has expired. */
const trc *store_trc_in_force(const trust_store *store, uint16_t isd, nanos now, struct error *err);
/* Whether the signer is of the same base as `latest`, and knows no update that we lack. */
bool store_has_signers_trc(const trust_store *store, const struct signer_id *id, const trc *latest,
                           struct error *err);
