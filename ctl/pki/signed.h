/*
 * Signed messages, such as the AS entries of a segment. The signature covers the message's header
 * and body, and then associated data that travels elsewhere. Any thread may sign and verify.
 */
#pragma once

#include "pki/chain.h"

/* Who signed, and the latest TRC that they knew. */
struct signer_id {
	isd_as ia;
	struct key_id key_id;
	uint64_t trc_base, trc_serial;
};

/* A private key with the chain that vouches for it. Immutable and counted. */
typedef struct signer {
	struct signer_id id;
	struct span validity; /* the certificate's, until its TRC or a grace period ends */
	chain *chain;
	EVP_PKEY *key;
	enum curve curve;
	struct ecdsa *ecdsa;
} signer;

/* Takes references. */
signer *signer_new(EVP_PKEY *key, chain *certs, struct trc_id latest, nanos expiry);
signer *signer_ref(signer *self);
void signer_unref(signer *self);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(signer, signer_unref)

/* Sets the two fields of a SignedMessage. The associated data is the parts, end to end. */
void signer_sign(const signer *self, struct bytes body, const struct bytes *associated,
                 size_t associated_count, nanos now, GBytes **header_and_body, GBytes **signature);

struct signed_header {
	struct signer_id signer;
	enum curve hash; /* the curve whose hash was used; the key may be on another */
	nanos timestamp; /* 0 if it has none */
	size_t associated_len;
};

/* Takes a message apart without verifying it. Returns its body. */
GBytes *signed_decode(struct bytes header_and_body, struct signed_header *header,
                      struct error *err);

bool signed_verify(const chain *certs, const struct signed_header *header,
                   struct bytes header_and_body, struct bytes signature,
                   const struct bytes *associated, size_t associated_count);
