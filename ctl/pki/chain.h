/* An AS certificate with the CA certificate that issued it. */
#pragma once

#include "pki/trc.h"

typedef struct chain {
	certificate *as, *ca;
	struct ecdsa *verifier; /* of the AS's key */
} chain;

/* Checks everything but the link to a root and the time. Takes references. */
chain *chain_new(certificate *as, certificate *ca, struct error *err);
/* From what certificates_decode() reads. */
chain *chain_decode(struct bytes content, struct error *err);
chain *chain_decode_pair(struct bytes as_der, struct bytes ca_der, struct error *err);
/* As PEM. */
GBytes *chain_encode(const chain *certs);
chain *chain_ref(chain *certs);
void chain_unref(chain *certs);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(chain, chain_unref)

/* An empty array that owns its chains. */
GPtrArray *chains_new(void);
