/*
 * OpenSSL 3.0 has no interface for QUIC, so it is made to believe in a TCP connection. Secrets come
 * from its key log and outgoing messages from its message callback, while the records that it
 * writes are thrown away. Incoming messages are wrapped in the records that it expects.
 */
#include "rpc/tls.h"

#include "rpc/protection.h"
#include <openssl/err.h>
#include <openssl/ssl.h>

#define TRANSPORT_PARAMETERS 0x39 /* the TLS extension */
#define MAX_HANDSHAKE_BYTES 65536
#define MAX_FRAGMENT 2048
#define ALPN_LIST_HTTP3 "\2h3"
#define ALPN_LIST_TUNNEL "\5SCION"
#define ALPN_LIST_BOTH ALPN_LIST_HTTP3 ALPN_LIST_TUNNEL

struct tls {
	SSL *ssl;
	ngtcp2_conn *conn;
	size_t received;
	bool has_peer_parameters;
	bool broken; /* in a callback that cannot return an error */
	struct {
		EVP_CIPHER_CTX *key;
		uint8_t iv[IV_LEN];
		uint32_t count;
	} records; /* the peer's, at the handshake level */
	uint8_t parameters[256];
};

static bool fail_openssl(struct error *err, const char *what)
{
	const char *reason = ERR_reason_error_string(ERR_peek_error());

	ERR_clear_error();
	return fail(err, "%s: %s", what, reason ? reason : "internal error");
}

static void use_secret(struct tls *tls, ngtcp2_encryption_level level, bool ours,
                       const uint8_t *secret)
{
	if (level == NGTCP2_ENCRYPTION_LEVEL_1RTT && !tls->has_peer_parameters) {
		ngtcp2_conn_set_tls_alert(tls->conn, SSL_AD_MISSING_EXTENSION);
		tls->broken = true;
		return;
	}
	tls->broken |= !protection_install(tls->conn, level, ours, secret);
	if (level == NGTCP2_ENCRYPTION_LEVEL_HANDSHAKE && !ours) {
		tls->records.key = cipher_from_secret(EVP_aes_128_gcm(), secret, "key");
		expand_label(secret, "iv", tls->records.iv, IV_LEN);
	}
}

/* "SERVER_HANDSHAKE_TRAFFIC_SECRET <client random> <secret>" */
static void on_key_log(const SSL *ssl, const char *line)
{
	struct tls *tls = SSL_get_app_data(ssl);
	bool ours = g_str_has_prefix(line, SSL_is_server(ssl) ? "SERVER_" : "CLIENT_");
	uint8_t secret[SECRET_LEN];

	if (!OPENSSL_hexstr2buf_ex(secret, sizeof(secret), NULL, strrchr(line, ' ') + 1, '\0'))
		tls->broken = true;
	else if (strstr(line, "_HANDSHAKE_TRAFFIC_SECRET "))
		use_secret(tls, NGTCP2_ENCRYPTION_LEVEL_HANDSHAKE, ours, secret);
	else if (strstr(line, "_TRAFFIC_SECRET_0 "))
		use_secret(tls, NGTCP2_ENCRYPTION_LEVEL_1RTT, ours, secret);
	OPENSSL_cleanse(secret, sizeof(secret));
}

static void on_message(int writing, int version, int type, const void *data, size_t len, SSL *ssl,
                       void *arg)
{
	struct tls *tls = SSL_get_app_data(ssl);
	const uint8_t *message = data;

	if (writing && type == SSL3_RT_ALERT && len == 2)
		ngtcp2_conn_set_tls_alert(tls->conn, message[1]);
	if (!writing || type != SSL3_RT_HANDSHAKE)
		return;
	bool hello = message[0] == SSL3_MT_CLIENT_HELLO || message[0] == SSL3_MT_SERVER_HELLO;
	ngtcp2_encryption_level level =
		hello ? NGTCP2_ENCRYPTION_LEVEL_INITIAL : NGTCP2_ENCRYPTION_LEVEL_HANDSHAKE;
	tls->broken |= ngtcp2_conn_submit_crypto_data(tls->conn, level, message, len) != 0;
}

static int add_parameters(SSL *ssl, unsigned type, unsigned context, const uint8_t **data,
                          size_t *len, X509 *certificate, size_t index, int *alert, void *arg)
{
	struct tls *tls = SSL_get_app_data(ssl);
	ngtcp2_ssize written = ngtcp2_conn_encode_local_transport_params(tls->conn, tls->parameters,
	                                                                 sizeof(tls->parameters));

	*alert = SSL_AD_INTERNAL_ERROR;
	*data = tls->parameters;
	*len = written;
	return written < 0 ? -1 : 1;
}

static int parse_parameters(SSL *ssl, unsigned type, unsigned context, const uint8_t *data,
                            size_t len, X509 *certificate, size_t index, int *alert, void *arg)
{
	struct tls *tls = SSL_get_app_data(ssl);

	*alert = SSL_AD_ILLEGAL_PARAMETER;
	/* They come a second time after a HelloRetryRequest. */
	if (!tls->has_peer_parameters)
		tls->has_peer_parameters = ngtcp2_conn_decode_and_set_remote_transport_params(
						   tls->conn, data, len) == 0;
	return tls->has_peer_parameters;
}

/* HTTP/3 whenever it is offered: some of the reference's clients offer both and speak only that. */
static int select_alpn(SSL *ssl, const uint8_t **chosen, uint8_t *len, const uint8_t *offered,
                       unsigned offered_len, void *arg)
{
	int result = SSL_select_next_proto((uint8_t **)chosen, len, (const uint8_t *)ALPN_LIST_BOTH,
	                                   strlen(ALPN_LIST_BOTH), offered, offered_len);

	return result == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_ALERT_FATAL;
}

static SSL_CTX *ssl_context_new(void)
{
	SSL_CTX *ssl = SSL_CTX_new(TLS_method());

	if (!ssl || !SSL_CTX_set_min_proto_version(ssl, TLS1_3_VERSION) ||
	    !SSL_CTX_set_ciphersuites(ssl, "TLS_AES_128_GCM_SHA256") ||
	    !SSL_CTX_set_num_tickets(ssl, 0) ||
	    !SSL_CTX_add_custom_ext(ssl, TRANSPORT_PARAMETERS,
	                            SSL_EXT_CLIENT_HELLO | SSL_EXT_TLS1_3_ENCRYPTED_EXTENSIONS,
	                            add_parameters, NULL, NULL, parse_parameters, NULL)) {
		SSL_CTX_free(ssl);
		return NULL;
	}
	SSL_CTX_clear_options(ssl, SSL_OP_ENABLE_MIDDLEBOX_COMPAT);
	SSL_CTX_set_mode(ssl, SSL_MODE_NO_AUTO_CHAIN);
	SSL_CTX_set_session_cache_mode(ssl, SSL_SESS_CACHE_OFF);
	SSL_CTX_set_keylog_callback(ssl, on_key_log);
	SSL_CTX_set_msg_callback(ssl, on_message);
	SSL_CTX_set_alpn_select_cb(ssl, select_alpn, NULL);
	return ssl;
}

static void clear_identity(struct tls_context *context)
{
	g_clear_pointer(&context->key, EVP_PKEY_free);
	g_clear_pointer(&context->certificate, X509_free);
	g_clear_pointer(&context->issuer, X509_free);
}

void tls_context_set_identity(struct tls_context *context, EVP_PKEY *key, X509 *certificate,
                              X509 *issuer)
{
	EVP_PKEY_up_ref(key);
	X509_up_ref(certificate);
	if (issuer)
		X509_up_ref(issuer);
	clear_identity(context);
	*context = (struct tls_context){context->ssl, key, certificate, issuer};
}

void tls_context_clear(struct tls_context *context)
{
	clear_identity(context);
	g_clear_pointer(&context->ssl, SSL_CTX_free);
}

static bool make_up_identity(struct tls_context *context)
{
	EVP_PKEY *key = context->key = EVP_EC_gen("P-256");
	X509 *certificate = context->certificate = X509_new();
	X509_NAME *name = certificate ? X509_get_subject_name(certificate) : NULL;
	bool made = key && name && X509_set_version(certificate, X509_VERSION_3) &&
	            X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const uint8_t *)"graft",
	                                       -1, -1, 0) &&
	            X509_set_issuer_name(certificate, name) &&
	            ASN1_INTEGER_set(X509_get_serialNumber(certificate), 1) &&
	            X509_gmtime_adj(X509_getm_notBefore(certificate), 0) &&
	            ASN1_TIME_set_string(X509_getm_notAfter(certificate), "99991231235959Z") &&
	            X509_set_pubkey(certificate, key) && X509_sign(certificate, key, EVP_sha256());

	if (!made)
		clear_identity(context);
	return made;
}

static struct tls *tls_new(struct tls_context *context, ngtcp2_conn *conn)
{
	struct tls *tls = g_new0(struct tls, 1);

	if (!context->ssl)
		context->ssl = ssl_context_new();
	tls->conn = conn;
	tls->ssl = SSL_new(context->ssl);
	if (tls->ssl) {
		SSL_set_app_data(tls->ssl, tls);
		SSL_set_bio(tls->ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_null()));
	}
	return tls;
}

static struct tls *give_up(struct tls *tls, struct error *err)
{
	fail_openssl(err, "cannot start TLS");
	tls_free(tls);
	return NULL;
}

struct tls *tls_accept(struct tls_context *context, ngtcp2_conn *conn, struct error *err)
{
	struct tls *tls = tls_new(context, conn);

	if (!tls->ssl || (!context->key && !make_up_identity(context)) ||
	    !SSL_use_cert_and_key(tls->ssl, context->certificate, context->key, NULL, true) ||
	    (context->issuer && !SSL_add1_chain_cert(tls->ssl, context->issuer)))
		return give_up(tls, err);
	SSL_set_accept_state(tls->ssl);
	return tls;
}

struct tls *tls_connect(struct tls_context *context, ngtcp2_conn *conn, const char *server_name,
                        enum alpn preferred, struct error *err)
{
	const char *offer = preferred == ALPN_HTTP3 ? ALPN_LIST_BOTH : ALPN_LIST_TUNNEL;
	struct tls *tls = tls_new(context, conn);

	if (!tls->ssl || !SSL_set_tlsext_host_name(tls->ssl, server_name) ||
	    SSL_set_alpn_protos(tls->ssl, (const uint8_t *)offer, strlen(offer)) != 0)
		return give_up(tls, err);
	SSL_set_connect_state(tls->ssl);
	return tls;
}

void tls_free(struct tls *tls)
{
	SSL_free(tls->ssl);
	EVP_CIPHER_CTX_free(tls->records.key);
	g_free(tls);
}

enum alpn tls_alpn(const struct tls *tls)
{
	const uint8_t *name;
	unsigned len;

	SSL_get0_alpn_selected(tls->ssl, &name, &len);
	if (len == 0)
		return ALPN_NONE;
	return len == 2 && memcmp(name, "h3", len) == 0 ? ALPN_HTTP3 : ALPN_TUNNEL;
}

static bool refuse(struct tls *tls, uint8_t alert, const char *cause, struct error *err)
{
	ngtcp2_conn_set_tls_alert(tls->conn, alert);
	return fail(err, "TLS handshake failed: %s", cause);
}

bool tls_advance(struct tls *tls, struct error *err)
{
	ERR_clear_error();
	int result = SSL_do_handshake(tls->ssl);

	if (tls->broken || (result != 1 && SSL_get_error(tls->ssl, result) != SSL_ERROR_WANT_READ))
		return fail_openssl(err, "TLS handshake failed");
	if (result != 1)
		return true;
	if (tls_alpn(tls) == ALPN_NONE)
		return refuse(tls, SSL_AD_NO_APPLICATION_PROTOCOL, "no protocol in common", err);
	ngtcp2_conn_tls_handshake_completed(tls->conn);
	return true;
}

static bool seal_record(struct tls *tls, uint8_t *record, size_t len)
{
	uint8_t nonce[IV_LEN], *body = record + SSL3_RT_HEADER_LENGTH;
	uint32_t number = tls->records.count++;

	memcpy(nonce, tls->records.iv, IV_LEN);
	for (size_t i = IV_LEN; number; number >>= 8)
		nonce[--i] ^= number;
	body[len] = SSL3_RT_HANDSHAKE;
	return aead_seal(tls->records.key, nonce, (struct bytes){record, SSL3_RT_HEADER_LENGTH},
	                 (struct bytes){body, len + 1}, body);
}

static bool feed_record(struct tls *tls, struct bytes fragment)
{
	bool sealed = tls->records.key;
	size_t len = fragment.len + (sealed ? 1 + TAG_LEN : 0);
	uint8_t record[SSL3_RT_HEADER_LENGTH + MAX_FRAGMENT + 1 + TAG_LEN] = {
		sealed ? SSL3_RT_APPLICATION_DATA : SSL3_RT_HANDSHAKE, 3, 3, len >> 8, len};

	memcpy(record + SSL3_RT_HEADER_LENGTH, fragment.data, fragment.len);
	return (!sealed || seal_record(tls, record, fragment.len)) &&
	       BIO_write(SSL_get_rbio(tls->ssl), record, SSL3_RT_HEADER_LENGTH + len) > 0;
}

bool tls_receive(struct tls *tls, ngtcp2_encryption_level level, struct bytes data,
                 struct error *err)
{
	ngtcp2_encryption_level expected = tls->records.key ? NGTCP2_ENCRYPTION_LEVEL_HANDSHAKE
	                                                    : NGTCP2_ENCRYPTION_LEVEL_INITIAL;

	if (level != expected || SSL_is_init_finished(tls->ssl))
		return refuse(tls, SSL_AD_UNEXPECTED_MESSAGE, "a message at the wrong level", err);
	if ((tls->received += data.len) > MAX_HANDSHAKE_BYTES)
		return refuse(tls, SSL_AD_RECORD_OVERFLOW, "the messages are too long", err);
	for (size_t at = 0; at < data.len; at += MAX_FRAGMENT)
		if (!feed_record(tls,
		                 (struct bytes){data.data + at, MIN(data.len - at, MAX_FRAGMENT)}))
			return fail_openssl(err, "TLS handshake failed");
	return tls_advance(tls, err);
}
