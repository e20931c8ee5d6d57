/*
 * What the PKI needs around OpenSSL: clean-up, errors, spans of time, and DER and PEM. Nothing in
 * this folder leaves an entry in OpenSSL's error queue.
 */
#pragma once

#include "util/clock.h"
#include <openssl/evp.h>
#include <openssl/x509.h>

G_DEFINE_AUTOPTR_CLEANUP_FUNC(BIO, BIO_free)
G_DEFINE_AUTOPTR_CLEANUP_FUNC(EVP_MD_CTX, EVP_MD_CTX_free)
G_DEFINE_AUTOPTR_CLEANUP_FUNC(EVP_PKEY, EVP_PKEY_free)
G_DEFINE_AUTOPTR_CLEANUP_FUNC(X509, X509_free)
G_DEFINE_AUTOPTR_CLEANUP_FUNC(X509_NAME, X509_NAME_free)
G_DEFINE_AUTOPTR_CLEANUP_FUNC(X509_REQ, X509_REQ_free)

/* No key, certificate or TRC comes near this. */
#define PKI_MAX_FILE_SIZE ((size_t)1 << 20)

/* For OpenSSL calls that can fail only when memory is gone: aborts then, as GLib does. */
#define MUST(succeeded) ((succeeded) ? (void)0 : crypto_abort(G_STRLOC))
G_NORETURN void crypto_abort(const char *where);

/* Both ends are included. */
struct span {
	nanos from, until;
};

/* Every span covers this one. */
#define ANY_TIME ((struct span){INT64_MAX, INT64_MIN})

static inline bool span_contains(struct span span, nanos time)
{
	return span.from <= time && time <= span.until;
}

static inline bool span_covers(struct span outer, struct span inner)
{
	return outer.from <= inner.from && inner.until <= outer.until;
}

/* Certificates and TRCs know no fractions. */
static inline nanos whole_seconds(nanos time)
{
	return time - time % SECOND;
}

/* Clamped to some 250 years around 1970, which leaves room to add a lifetime. */
nanos time_from_seconds(int64_t seconds);
bool span_from_asn1(const ASN1_TIME *from, const ASN1_TIME *until, struct span *span,
                    struct error *err);

static inline struct bytes bytes_of_asn1(const ASN1_STRING *string)
{
	return (struct bytes){ASN1_STRING_get0_data(string), ASN1_STRING_length(string)};
}

/* NULL unless `der` is exactly one such item. */
void *der_decode(const ASN1_ITEM *item, struct bytes der);
GBytes *der_encode(const ASN1_ITEM *item, const void *value);
/* An encoded sequence as a field of type ANY, which keeps its bytes as they are; and back. */
ASN1_TYPE *der_embed(GBytes *sequence);
struct bytes der_embedded(const ASN1_TYPE *any);

/* The DER of each PEM block with this label, as GBytes; of content that is not PEM, itself. */
GPtrArray *pem_decode(struct bytes content, const char *label, struct error *err);
/* The same where there must be exactly one. */
GBytes *pem_decode_one(struct bytes content, const char *label, struct error *err);
/* The label of the first block, or "" if there is none. */
struct text pem_label(struct bytes content);
GBytes *pem_encode(struct bytes der, const char *label);

GBytes *concatenate(GBytes *first, GBytes *second);
