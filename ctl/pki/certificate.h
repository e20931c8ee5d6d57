/* The five kinds of control-plane certificate. One that exists has passed its kind's profile. */
#pragma once

#include "pki/key.h"
#include "scion/addr.h"

#define CERTIFICATE_LABEL "CERTIFICATE"

enum certificate_kind {
	CERTIFICATE_SENSITIVE,
	CERTIFICATE_REGULAR,
	CERTIFICATE_ROOT,
	CERTIFICATE_CA,
	CERTIFICATE_AS,
	CERTIFICATE_KINDS
};

/* Immutable and counted, as chains and TRCs are: any thread may use, hold and release them. */
typedef struct certificate {
	enum certificate_kind kind;
	isd_as ia, issuer_ia; /* a voting certificate may have none: 0 */
	struct key_id key_id;
	struct span validity;
	X509 *x509;
	GBytes *der;
} certificate;

certificate *certificate_decode(struct bytes der, struct error *err);
certificate *certificate_ref(certificate *cert);
void certificate_unref(certificate *cert);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(certificate, certificate_unref)

/* As PEM. */
GBytes *certificate_encode(const certificate *cert);

/* An empty array that owns its certificates. */
GPtrArray *certificates_new(void);
/* Every certificate in a PEM file, or in DER one after the other. There is at least one. */
GPtrArray *certificates_decode(struct bytes content, struct error *err);

/* "sensitive voting", "regular voting", "root", "CA", "AS" */
const char *certificate_kind_name(enum certificate_kind kind);
/* "root certificate "1-ff00:0:110 root"", for messages. */
struct text certificate_text(const certificate *cert);
#define certificate_str(cert) (certificate_text(cert).chars)

bool certificate_equal(const certificate *a, const certificate *b);
bool certificate_has_key(const certificate *cert, const EVP_PKEY *key);
/* By name and signature. */
bool certificate_issued_by(const certificate *cert, const certificate *issuer);

/* The ISD-AS in a name, or 0 if it has none. */
bool name_ia(const X509_NAME *name, isd_as *ia, struct error *err);
/* With a NULL common name, one such as "1-ff00:0:110 root certificate". */
X509_NAME *name_new(isd_as ia, enum certificate_kind kind, const char *common_name,
                    struct error *err);
/* Empty if it has none. */
struct text name_common(const X509_NAME *name);
/* Of the same encoding, which is how the reference compares issuers. */
bool name_identical(const X509_NAME *a, const X509_NAME *b);

/* A certificate and its private key; both borrowed. */
struct credential {
	certificate *cert;
	EVP_PKEY *key;
};

struct certificate_template {
	enum certificate_kind kind;
	const X509_NAME *subject;
	EVP_PKEY *key;
	struct span validity; /* rounded down to seconds */
};

/* Voting and root certificates sign themselves, and take a NULL issuer. */
certificate *certificate_issue(const struct certificate_template *template,
                               const struct credential *issuer, struct error *err);
