#include "scion/mac.h"

#include <openssl/evp.h>

#define DERIVATION_SALT "Derive OF Key"
#define DERIVATION_ROUNDS 1000

struct hop_cipher {
	EVP_CIPHER_CTX *aes;
	uint8_t subkey[KEY_LEN];
};

struct hop_cipher *hop_cipher_new(const struct forwarding_key *key)
{
	struct hop_cipher *cipher = g_new(struct hop_cipher, 1);

	cipher->aes = EVP_CIPHER_CTX_new();
	if (!cipher->aes ||
	    !EVP_EncryptInit_ex(cipher->aes, EVP_aes_128_ecb(), NULL, key->aes, NULL))
		g_error("OpenSSL has no AES");
	memcpy(cipher->subkey, key->subkey, KEY_LEN);
	return cipher;
}

void hop_cipher_free(struct hop_cipher *cipher)
{
	if (!cipher)
		return;
	EVP_CIPHER_CTX_free(cipher->aes);
	explicit_bzero(cipher, sizeof(*cipher));
	g_free(cipher);
}

static void hop_mac_block(struct hop_cipher *cipher, const uint8_t block[16],
                          uint8_t mac[FULL_MAC_LEN])
{
	uint8_t masked[KEY_LEN];

	for (size_t i = 0; i < KEY_LEN; i++)
		masked[i] = block[i] ^ cipher->subkey[i];
	if (EVP_Cipher(cipher->aes, mac, masked, sizeof(masked)) <= 0)
		g_error("OpenSSL's AES failed");
}

void hop_mac(struct hop_cipher *cipher, const struct info_field *info, const struct hop_field *hop,
             uint8_t mac[FULL_MAC_LEN])
{
	struct WIRE {
		__be16 zero, accumulator;
		__be32 timestamp;
		__u8 flags, exp_time;
		__be16 cons_ingress, cons_egress, padding;
	} input = {0,
	           info->accumulator,
	           info->timestamp,
	           0,
	           hop->exp_time,
	           hop->cons_ingress,
	           hop->cons_egress,
	           0};

	hop_mac_block(cipher, (const uint8_t *)&input, mac);
}

void hop_sign(struct hop_cipher *cipher, const struct info_field *info, struct hop_field *hop)
{
	uint8_t mac[FULL_MAC_LEN];

	hop_mac(cipher, info, hop, mac);
	memcpy(hop->mac, mac, MAC_LEN);
}

/* RFC 4493, 2.3: K1 is the encryption of the zero block, doubled in GF(2^128). */
static void derive_subkey(struct forwarding_key *key)
{
	struct hop_cipher *plain_aes = hop_cipher_new(key);
	uint8_t l[KEY_LEN + 1] = {0};

	hop_mac_block(plain_aes, (uint8_t[KEY_LEN]){0}, l);
	hop_cipher_free(plain_aes);
	for (size_t i = 0; i < KEY_LEN; i++)
		key->subkey[i] = l[i] << 1 | l[i + 1] >> 7;
	key->subkey[KEY_LEN - 1] ^= (l[0] >> 7) * 0x87;
	explicit_bzero(l, sizeof(l));
}

struct forwarding_key forwarding_key_derive(struct bytes master)
{
	struct forwarding_key key = {0};

	if (!PKCS5_PBKDF2_HMAC((const char *)master.data, master.len,
	                       (const uint8_t *)DERIVATION_SALT, strlen(DERIVATION_SALT),
	                       DERIVATION_ROUNDS, EVP_sha256(), KEY_LEN, key.aes))
		g_error("OpenSSL has no PBKDF2");
	derive_subkey(&key);
	return key;
}

struct text forwarding_key_fingerprint(const struct forwarding_key *key)
{
	g_autofree char *digest =
		g_compute_hmac_for_string(G_CHECKSUM_SHA256, key->aes, KEY_LEN, "fingerprint", -1);

	return text_of("%.8s", digest);
}
