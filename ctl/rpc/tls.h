/*
 * The TLS 1.3 handshake of a QUIC connection. Neither side verifies the other: in the control
 * plane, trust comes from the signatures in the messages.
 */
#pragma once

#include "rpc/ngtcp2_compat.h"
#include <openssl/types.h>

enum alpn {
	ALPN_NONE,
	ALPN_HTTP3, /* "h3" */
	ALPN_TUNNEL /* "SCION": HTTP/2 inside one stream */
};

/* What all handshakes share. It sets OpenSSL up only when the first one starts. */
struct tls_context {
	SSL_CTX *ssl;
	EVP_PKEY *key;
	X509 *certificate, *issuer;
};

/* Takes references. `issuer` may be NULL. */
void tls_context_set_identity(struct tls_context *context, EVP_PKEY *key, X509 *certificate,
                              X509 *issuer);
void tls_context_clear(struct tls_context *context);

struct tls *tls_accept(struct tls_context *context, ngtcp2_conn *conn, struct error *err);
/* Offers the tunnel, and before it HTTP/3 if that is what is `preferred`. */
struct tls *tls_connect(struct tls_context *context, ngtcp2_conn *conn, const char *server_name,
                        enum alpn preferred, struct error *err);
void tls_free(struct tls *tls);

/* These hand ngtcp2 the keys and messages that result, the end of the handshake, or an alert. */
bool tls_advance(struct tls *tls, struct error *err);
bool tls_receive(struct tls *tls, ngtcp2_encryption_level level, struct bytes data,
                 struct error *err);

enum alpn tls_alpn(const struct tls *tls);
