/* ECDSA keys on the three curves of the control-plane PKI, and the identifiers that name them. */
#pragma once

#include "pki/crypto.h"

/* Each curve has its own hash. The order is that of the signature algorithms in signed messages. */
enum curve {
	CURVE_P256,
	CURVE_P384,
	CURVE_P521,
	CURVE_COUNT
};

const char *curve_name(enum curve curve);
const EVP_MD *curve_hash(enum curve curve);
bool curve_parse(const char *name, enum curve *curve, struct error *err);

/* A subject key identifier. Unused bytes are zero, so these compare and hash as memory. */
struct key_id {
	uint8_t len;
	uint8_t bytes[47];
};

/* False if empty or too long. */
bool key_id_from_bytes(struct bytes bytes, struct key_id *id);
bool key_id_equal(const struct key_id *a, const struct key_id *b);
struct text key_id_text(const struct key_id *id);
#define key_id_str(id) (key_id_text(id).chars)

EVP_PKEY *key_generate(enum curve curve);
/* False for NULL, and for any other kind of key. */
bool key_curve(const EVP_PKEY *key, enum curve *curve);
/* The hash that goes with the key's curve. */
const EVP_MD *key_hash(const EVP_PKEY *key);
EVP_PKEY *key_ref(EVP_PKEY *key);
/*
 * A named curve and an uncompressed point, the only form that the reference reads. OpenSSL would
 * carry the form that it decoded into certificates. Not for a key that is shared already.
 */
bool key_use_common_form(EVP_PKEY *key);

/* An unencrypted private key in PEM or DER. */
EVP_PKEY *key_decode(struct bytes content, struct error *err);
/* As PKCS#8. The bytes are wiped when released. */
GBytes *key_encode(const EVP_PKEY *key);

/* A key with its OpenSSL contexts set up once, rather than at each use. Any thread may use it. */
struct ecdsa;

#define MAX_SIGNATURE_LEN 144

struct ecdsa *ecdsa_for_signing(EVP_PKEY *key);
struct ecdsa *ecdsa_for_verifying(EVP_PKEY *key);
void ecdsa_free(struct ecdsa *ecdsa);

/* The message is `first` followed by each of `rest`. */
struct message_parts {
	struct bytes first;
	const struct bytes *rest;
	size_t rest_count;
};

struct digest {
	unsigned len;
	uint8_t bytes[EVP_MAX_MD_SIZE];
};

struct digest digest_of(const EVP_MD *hash, struct message_parts message);

GBytes *ecdsa_sign(const struct ecdsa *ecdsa, enum curve hash, struct message_parts message);
bool ecdsa_verify(const struct ecdsa *ecdsa, enum curve hash, struct message_parts message,
                  struct bytes signature);
