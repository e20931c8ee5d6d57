/* Forwarding keys, and the MACs that they put on hop fields. */
#pragma once

#include "util/base.h"
#include "wire.h"

#define KEY_LEN 16
#define FULL_MAC_LEN 16

struct forwarding_key {
	uint8_t aes[KEY_LEN];
	uint8_t subkey[KEY_LEN]; /* CMAC's K1: the MAC of one block is AES(block ^ subkey) */
};

/* The first key signs new hop fields. All are honoured, which is how a key is rolled over. */
struct forwarding_keys {
	size_t count;
	struct forwarding_key keys[2];
};

/* From the decoded content of a master key file. */
struct forwarding_key forwarding_key_derive(struct bytes master);
/* Tells two keys apart without giving either away. */
struct text forwarding_key_fingerprint(const struct forwarding_key *key);

/* A key made ready for use, by one thread at a time. */
struct hop_cipher;
struct hop_cipher *hop_cipher_new(const struct forwarding_key *key);
void hop_cipher_free(struct hop_cipher *cipher);

/* The hop field's MAC is the first MAC_LEN bytes of `mac`; EPIC uses the rest. */
void hop_mac(struct hop_cipher *cipher, const struct info_field *info, const struct hop_field *hop,
             uint8_t mac[FULL_MAC_LEN]);
/* Fills in hop->mac. */
void hop_sign(struct hop_cipher *cipher, const struct info_field *info, struct hop_field *hop);
