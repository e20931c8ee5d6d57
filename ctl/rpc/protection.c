#include "rpc/protection.h"

#include <openssl/hmac.h>
#include <openssl/rand.h>

#define KEY_LEN 16

/* With the limits of RFC 9001, section 6.6. */
static const ngtcp2_crypto_ctx suite = {
	.aead.max_overhead = TAG_LEN,
	.max_encryption = UINT64_C(1) << 23,
	.max_decryption_failure = UINT64_C(1) << 52,
};

void random_fill(void *out, size_t len)
{
	if (RAND_bytes(out, len) != 1)
		g_error("OpenSSL has no randomness");
}

struct secret keyed_hash(struct bytes key, struct bytes message)
{
	struct secret hash;

	if (!HMAC(EVP_sha256(), key.data, key.len, message.data, message.len, hash.bytes, NULL))
		g_error("OpenSSL cannot compute HMAC-SHA256");
	return hash;
}

void expand_label(const uint8_t *secret, const char *label, uint8_t *out, size_t len)
{
	uint8_t info[32] = {0, len};
	size_t label_len = g_snprintf((char *)info + 3, sizeof(info) - 4, "tls13 %s", label);

	info[2] = label_len;
	info[3 + label_len + 1] = 1; /* after the empty context, the number of HKDF's only block */
	struct secret block = keyed_hash((struct bytes){secret, SECRET_LEN},
	                                 (struct bytes){info, 3 + label_len + 2});
	memcpy(out, block.bytes, len);
}

static EVP_CIPHER_CTX *cipher_new(const EVP_CIPHER *kind, const uint8_t *key)
{
	EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();

	if (!cipher || !EVP_EncryptInit_ex(cipher, kind, NULL, key, NULL))
		g_error("OpenSSL cannot set up AES");
	return cipher;
}

EVP_CIPHER_CTX *cipher_from_secret(const EVP_CIPHER *kind, const uint8_t *secret, const char *label)
{
	uint8_t key[KEY_LEN];

	expand_label(secret, label, key, sizeof(key));
	return cipher_new(kind, key);
}

static bool aead_begin(EVP_CIPHER_CTX *key, bool sealing, const uint8_t *nonce, struct bytes header,
                       struct bytes text, uint8_t *out)
{
	int len;

	return EVP_CipherInit_ex(key, NULL, NULL, NULL, nonce, sealing) &&
	       EVP_CipherUpdate(key, NULL, &len, header.data, header.len) &&
	       EVP_CipherUpdate(key, out, &len, text.data, text.len);
}

bool aead_seal(EVP_CIPHER_CTX *key, const uint8_t *nonce, struct bytes header, struct bytes plain,
               uint8_t *out)
{
	int len;

	return aead_begin(key, true, nonce, header, plain, out) &&
	       EVP_CipherFinal_ex(key, out + plain.len, &len) &&
	       EVP_CIPHER_CTX_ctrl(key, EVP_CTRL_AEAD_GET_TAG, TAG_LEN, out + plain.len) > 0;
}

static bool aead_open(EVP_CIPHER_CTX *key, const uint8_t *nonce, struct bytes header,
                      struct bytes sealed, uint8_t *out)
{
	int len;

	if (sealed.len < TAG_LEN)
		return false;
	sealed.len -= TAG_LEN;
	return aead_begin(key, false, nonce, header, sealed, out) &&
	       EVP_CIPHER_CTX_ctrl(key, EVP_CTRL_AEAD_SET_TAG, TAG_LEN,
	                           (void *)(sealed.data + sealed.len)) > 0 &&
	       EVP_CipherFinal_ex(key, out + sealed.len, &len);
}

struct secret initial_secret(const ngtcp2_cid *dcid, bool of_server)
{
	static const uint8_t salt[] = {0x38, 0x76, 0x2c, 0xf7, 0xf5, 0x59, 0x34, 0xb3, 0x4d, 0x17,
	                               0x9a, 0xe6, 0xa4, 0xc8, 0x0c, 0xad, 0xcc, 0xbb, 0x7f, 0x0a};
	struct secret secret = keyed_hash((struct bytes){salt, sizeof(salt)},
	                                  (struct bytes){dcid->data, dcid->datalen});

	expand_label(secret.bytes, of_server ? "server in" : "client in", secret.bytes, SECRET_LEN);
	return secret;
}

static void derive_payload_key(const uint8_t *secret, ngtcp2_crypto_aead_ctx *key, uint8_t *iv)
{
	key->native_handle = cipher_from_secret(EVP_aes_128_gcm(), secret, "quic key");
	expand_label(secret, "quic iv", iv, IV_LEN);
}

struct packet_keys packet_keys_derive(const uint8_t *secret)
{
	struct packet_keys keys = {
		.header = {cipher_from_secret(EVP_aes_128_ecb(), secret, "quic hp")}};

	derive_payload_key(secret, &keys.payload, keys.iv);
	return keys;
}

void packet_keys_clear(struct packet_keys *keys)
{
	EVP_CIPHER_CTX_free(keys->payload.native_handle);
	EVP_CIPHER_CTX_free(keys->header.native_handle);
}

bool protection_start(ngtcp2_conn *conn, const ngtcp2_cid *dcid)
{
	bool server = ngtcp2_conn_is_server(conn);
	struct secret theirs = initial_secret(dcid, !server), ours = initial_secret(dcid, server);
	struct packet_keys rx = packet_keys_derive(theirs.bytes),
			   tx = packet_keys_derive(ours.bytes);

	ngtcp2_conn_set_initial_crypto_ctx(conn, &suite);
	ngtcp2_conn_set_crypto_ctx(conn, &suite);
	if (ngtcp2_conn_install_initial_key(conn, &rx.payload, rx.iv, &rx.header, &tx.payload,
	                                    tx.iv, &tx.header, IV_LEN) == 0)
		return true;
	packet_keys_clear(&rx);
	packet_keys_clear(&tx);
	return false;
}

bool protection_install(ngtcp2_conn *conn, ngtcp2_encryption_level level, bool sending,
                        const uint8_t *secret)
{
	struct packet_keys keys = packet_keys_derive(secret);
	int error;

	if (level == NGTCP2_ENCRYPTION_LEVEL_HANDSHAKE)
		error = (sending ? ngtcp2_conn_install_tx_handshake_key
		                 : ngtcp2_conn_install_rx_handshake_key)(
			conn, &keys.payload, keys.iv, IV_LEN, &keys.header);
	else
		error = (sending ? ngtcp2_conn_install_tx_key : ngtcp2_conn_install_rx_key)(
			conn, secret, SECRET_LEN, &keys.payload, keys.iv, IV_LEN, &keys.header);
	/* ngtcp2 fails only for want of memory, and does not say whether it kept the keys then. */
	return error == 0;
}

static int on_encrypt(uint8_t *out, const ngtcp2_crypto_aead *aead,
                      const ngtcp2_crypto_aead_ctx *key, const uint8_t *text, size_t len,
                      const uint8_t *nonce, size_t nonce_len, const uint8_t *header,
                      size_t header_len)
{
	bool sealed = aead_seal(key->native_handle, nonce, (struct bytes){header, header_len},
	                        (struct bytes){text, len}, out);

	return sealed ? 0 : NGTCP2_ERR_CALLBACK_FAILURE;
}

static int on_decrypt(uint8_t *out, const ngtcp2_crypto_aead *aead,
                      const ngtcp2_crypto_aead_ctx *key, const uint8_t *text, size_t len,
                      const uint8_t *nonce, size_t nonce_len, const uint8_t *header,
                      size_t header_len)
{
	bool opened = aead_open(key->native_handle, nonce, (struct bytes){header, header_len},
	                        (struct bytes){text, len}, out);

	return opened ? 0 : NGTCP2_ERR_DECRYPT;
}

static int on_header_mask(uint8_t *mask, const ngtcp2_crypto_cipher *cipher,
                          const ngtcp2_crypto_cipher_ctx *key, const uint8_t *sample)
{
	uint8_t block[2 * NGTCP2_HP_SAMPLELEN];
	int len;

	if (!EVP_EncryptUpdate(key->native_handle, block, &len, sample, NGTCP2_HP_SAMPLELEN))
		return NGTCP2_ERR_CALLBACK_FAILURE;
	memcpy(mask, block, NGTCP2_HP_MASKLEN);
	return 0;
}

static int on_update_key(ngtcp2_conn *conn, uint8_t *rx_secret, uint8_t *tx_secret,
                         ngtcp2_crypto_aead_ctx *rx_key, uint8_t *rx_iv,
                         ngtcp2_crypto_aead_ctx *tx_key, uint8_t *tx_iv,
                         const uint8_t *old_rx_secret, const uint8_t *old_tx_secret,
                         size_t secret_len, void *arg)
{
	expand_label(old_rx_secret, "quic ku", rx_secret, SECRET_LEN);
	expand_label(old_tx_secret, "quic ku", tx_secret, SECRET_LEN);
	derive_payload_key(rx_secret, rx_key, rx_iv);
	derive_payload_key(tx_secret, tx_key, tx_iv);
	return 0;
}

static int on_client_initial(ngtcp2_conn *conn, const ngtcp2_cid *dcid, void *arg)
{
	return protection_start(conn, dcid) ? 0 : NGTCP2_ERR_CALLBACK_FAILURE;
}

static int on_retry(ngtcp2_conn *conn, const ngtcp2_pkt_hd *retry, void *arg)
{
	return on_client_initial(conn, &retry->scid, arg);
}

static void on_delete_payload_key(ngtcp2_conn *conn, ngtcp2_crypto_aead_ctx *key, void *arg)
{
	EVP_CIPHER_CTX_free(key->native_handle);
}

static void on_delete_header_key(ngtcp2_conn *conn, ngtcp2_crypto_cipher_ctx *key, void *arg)
{
	EVP_CIPHER_CTX_free(key->native_handle);
}

void protection_callbacks(ngtcp2_callbacks *callbacks)
{
	callbacks->encrypt = on_encrypt;
	callbacks->decrypt = on_decrypt;
	callbacks->hp_mask = on_header_mask;
	callbacks->update_key = on_update_key;
	callbacks->recv_client_initial = on_client_initial;
	callbacks->recv_retry = on_retry;
	callbacks->delete_crypto_aead_ctx = on_delete_payload_key;
	callbacks->delete_crypto_cipher_ctx = on_delete_header_key;
}

static ngtcp2_crypto_aead_ctx retry_key_new(void)
{
	return (ngtcp2_crypto_aead_ctx){
		cipher_new(EVP_aes_128_gcm(), (const uint8_t *)NGTCP2_RETRY_KEY_V1)};
}

void protection_accept_retry(ngtcp2_conn *conn)
{
	ngtcp2_crypto_aead_ctx key = retry_key_new();

	ngtcp2_conn_set_retry_aead(conn, &suite.aead, &key);
}

size_t retry_write(const ngtcp2_pkt_hd *initial, const ngtcp2_cid *scid, struct bytes token,
                   uint8_t *out, size_t size)
{
	ngtcp2_crypto_aead_ctx key = retry_key_new();
	ngtcp2_ssize len = ngtcp2_pkt_write_retry(out, size, initial->version, &initial->scid, scid,
	                                          &initial->dcid, token.data, token.len, on_encrypt,
	                                          &suite.aead, &key);

	EVP_CIPHER_CTX_free(key.native_handle);
	return MAX(len, 0);
}
