/*
 * Asking for a certificate. A first request is a bare PKCS#10 one that a person vouches for; a
 * renewal wraps it in an envelope signed with the AS's current key.
 */
#pragma once

#include "pki/signed.h"

#define REQUEST_LABEL "CERTIFICATE REQUEST"

/* An AS certificate begins this long before it is issued, for clocks that lag. */
#define BACKDATE MINUTE

/* DER. */
GBytes *request_create(const X509_NAME *subject, EVP_PKEY *key);
/* From DER or PEM. Checks its signature, its key and that it names an ISD-AS, which it sets. */
X509_REQ *request_decode(struct bytes content, isd_as *ia, struct error *err);
chain *request_grant(X509_REQ *request, struct credential ca, struct span validity,
                     struct error *err);

/* Asks for `key` to be certified under the signer's name. */
GBytes *renewal_request(const signer *current, EVP_PKEY *key, nanos now);
/* Checks everything but that a TRC vouches for `requester`. Any thread may call it. */
X509_REQ *renewal_open(struct bytes der, chain **requester, struct error *err);
GBytes *renewal_response(const signer *ca_as, const chain *issued, nanos now);
/*
 * The chain, if it is for this ISD-AS and key. It still has to be checked against a TRC, which is
 * also why the signature around it does not matter.
 */
chain *renewal_accept(struct bytes der, isd_as ia, const EVP_PKEY *key, struct error *err);
