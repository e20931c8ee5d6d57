/* QUIC packet protection (RFC 9001, section 5) for version 1, with TLS_AES_128_GCM_SHA256 only. */
#pragma once

#include "rpc/ngtcp2_compat.h"
#include <openssl/evp.h>

#define SECRET_LEN 32
#define IV_LEN 12
#define TAG_LEN 16

struct secret {
	uint8_t bytes[SECRET_LEN];
};

void random_fill(void *out, size_t len);
struct secret keyed_hash(struct bytes key, struct bytes message);
/* TLS 1.3's HKDF-Expand-Label without a context, for at most SECRET_LEN bytes. */
void expand_label(const uint8_t *secret, const char *label, uint8_t *out, size_t len);
EVP_CIPHER_CTX *cipher_from_secret(const EVP_CIPHER *kind, const uint8_t *secret,
                                   const char *label);
/* Writes TAG_LEN bytes more than it reads. `out` may be the plain text. */
bool aead_seal(EVP_CIPHER_CTX *key, const uint8_t *nonce, struct bytes header, struct bytes plain,
               uint8_t *out);

/* What protects one direction at one level. */
struct packet_keys {
	ngtcp2_crypto_aead_ctx payload;
	ngtcp2_crypto_cipher_ctx header;
	uint8_t iv[IV_LEN];
};

struct secret initial_secret(const ngtcp2_cid *dcid, bool of_server);
struct packet_keys packet_keys_derive(const uint8_t *secret);
void packet_keys_clear(struct packet_keys *keys);

/* Fills in the callbacks that protect packets, and update and delete keys. */
void protection_callbacks(ngtcp2_callbacks *callbacks);
/* `dcid` is the destination of the client's Initial packets. */
bool protection_start(ngtcp2_conn *conn, const ngtcp2_cid *dcid);
bool protection_install(ngtcp2_conn *conn, ngtcp2_encryption_level level, bool sending,
                        const uint8_t *secret);

/* Lets a client check the integrity tag of a Retry. */
void protection_accept_retry(ngtcp2_conn *conn);
/* Answers `initial`. Returns the length, or 0. */
size_t retry_write(const ngtcp2_pkt_hd *initial, const ngtcp2_cid *scid, struct bytes token,
                   uint8_t *out, size_t size);
