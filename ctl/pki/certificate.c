/* One table of profiles serves both to check certificates and to issue them. */
#include "pki/certificate.h"
#include <openssl/err.h>
#include <openssl/x509v3.h>

#define SCION_PURPOSE "1.3.6.1.4.1.55324.1.3."
#define SERIAL_BITS 159            /* the most that fits the 20 bytes of RFC 5280 */
#define MAX_CERTIFICATE_SIZE 16384 /* usual ones have under 1,000 bytes */
#define NOT_A_CA (-1)

G_DEFINE_AUTOPTR_CLEANUP_FUNC(BIGNUM, BN_free)
G_DEFINE_AUTOPTR_CLEANUP_FUNC(EXTENDED_KEY_USAGE, EXTENDED_KEY_USAGE_free)
G_DEFINE_AUTOPTR_CLEANUP_FUNC(X509_EXTENSION, X509_EXTENSION_free)

static const struct profile {
	const char *name;
	const char *purpose; /* the extended key usage that marks the kind, if one does */
	uint32_t key_usage;
	int path_len;
	bool self_signed, time_stamping, tls;
} profiles[CERTIFICATE_KINDS] = {
	[CERTIFICATE_SENSITIVE] = {"sensitive voting", SCION_PURPOSE "1", 0, NOT_A_CA,
                                   .self_signed = true, .time_stamping = true},
	[CERTIFICATE_REGULAR] = {"regular voting", SCION_PURPOSE "2", 0, NOT_A_CA,
                                 .self_signed = true, .time_stamping = true},
	[CERTIFICATE_ROOT] = {"root", SCION_PURPOSE "3", KU_KEY_CERT_SIGN, 1, .self_signed = true,
                              .time_stamping = true},
	[CERTIFICATE_CA] = {"CA", NULL, KU_KEY_CERT_SIGN, 0},
	[CERTIFICATE_AS] = {"AS", NULL, KU_DIGITAL_SIGNATURE, NOT_A_CA, .time_stamping = true,
                            .tls = true},
};

const char *certificate_kind_name(enum certificate_kind kind)
{
	return profiles[kind].name;
}

struct text certificate_text(const certificate *cert)
{
	return text_of("%s certificate \"%.70s\"", profiles[cert->kind].name,
	               name_common(X509_get_subject_name(cert->x509)).chars);
}

static bool has_extension(X509 *x509, uint32_t flag)
{
	return X509_get_extension_flags(x509) & flag;
}

static bool is_critical(const X509 *x509, int nid)
{
	return X509_EXTENSION_get_critical(X509_get_ext(x509, X509_get_ext_by_NID(x509, nid, -1)));
}

/* OpenSSL reports every usage for a certificate without the extension. */
static uint32_t key_usage(X509 *x509)
{
	uint32_t usage = has_extension(x509, EXFLAG_KUSAGE) ? X509_get_key_usage(x509) : 0;

	return usage & (KU_DIGITAL_SIGNATURE | KU_KEY_CERT_SIGN);
}

static bool has_purpose(const EXTENDED_KEY_USAGE *purposes, const char *wanted)
{
	char oid[64];

	for (int i = 0; wanted && i < sk_ASN1_OBJECT_num(purposes); i++)
		if (OBJ_obj2txt(oid, sizeof(oid), sk_ASN1_OBJECT_value(purposes, i), true) > 0 &&
		    strcmp(oid, wanted) == 0)
			return true;
	return false;
}

static bool classify(certificate *cert, struct error *err)
{
	g_autoptr(EXTENDED_KEY_USAGE) purposes =
		X509_get_ext_d2i(cert->x509, NID_ext_key_usage, NULL, NULL);
	uint32_t usage = key_usage(cert->x509);
	unsigned marks = 0;

	cert->kind = usage & KU_KEY_CERT_SIGN ? CERTIFICATE_CA : CERTIFICATE_AS;
	for (enum certificate_kind kind = 0; kind < CERTIFICATE_KINDS; kind++) {
		if (has_purpose(purposes, profiles[kind].purpose)) {
			cert->kind = kind;
			marks++;
		}
	}
	if (marks > 1)
		return fail(err, "a certificate has more than one of SCION's key purposes");
	return marks || usage || fail(err, "not a control-plane certificate");
}

static bool check_algorithms(X509 *x509, struct error *err)
{
	int signature = X509_get_signature_nid(x509), parameter;
	const X509_ALGOR *algorithm;
	enum curve curve;

	X509_get0_signature(NULL, &algorithm, x509);
	X509_ALGOR_get0(NULL, &parameter, NULL, algorithm);
	if ((signature != NID_ecdsa_with_SHA256 && signature != NID_ecdsa_with_SHA384 &&
	     signature != NID_ecdsa_with_SHA512) ||
	    parameter != V_ASN1_UNDEF)
		return fail(err, "it is not signed with ECDSA and SHA-256, SHA-384 or SHA-512");
	return key_curve(X509_get0_pubkey(x509), &curve) ||
	       fail(err, "its key is not on P-256, P-384 or P-521");
}

static bool check_form(X509 *x509, struct error *err)
{
	const ASN1_BIT_STRING *issuer_id, *subject_id;

	if (X509_get_version(x509) != X509_VERSION_3)
		return fail(err, "it is not of X.509 version 3");
	if (has_extension(x509, EXFLAG_INVALID | EXFLAG_CRITICAL))
		return fail(err, "an extension is malformed, or critical and unknown");
	X509_get0_uids(x509, &issuer_id, &subject_id);
	return (!issuer_id && !subject_id) || fail(err, "it has a unique identifier");
}

static bool check_usage(X509 *x509, const struct profile *profile, struct error *err)
{
	bool restricted = has_extension(x509, EXFLAG_XKUSAGE);
	uint32_t purposes = restricted ? X509_get_extended_key_usage(x509) : 0;

	if (key_usage(x509) != profile->key_usage)
		return fail(err, "digitalSignature or keyCertSign is wrong for its kind");
	if (profile->time_stamping && !(purposes & XKU_TIMESTAMP))
		return fail(err, "it lacks the key purpose timeStamping");
	if (!profile->tls && (purposes & (XKU_SSL_SERVER | XKU_SSL_CLIENT)))
		return fail(err, "it has the key purpose serverAuth or clientAuth");
	return true;
}

static bool check_constraints(X509 *x509, const struct profile *profile, struct error *err)
{
	if (profile->path_len == NOT_A_CA)
		return !has_extension(x509, EXFLAG_CA) || fail(err, "it is marked as a CA");
	if (!has_extension(x509, EXFLAG_CA) || !is_critical(x509, NID_basic_constraints) ||
	    X509_get_pathlen(x509) != profile->path_len)
		return fail(err, "it lacks critical basic constraints with a path length of %d",
		            profile->path_len);
	return true;
}

static bool read_key_id(certificate *cert, const struct profile *profile, struct error *err)
{
	const ASN1_OCTET_STRING *own = X509_get0_subject_key_id(cert->x509);
	const ASN1_OCTET_STRING *authority = X509_get0_authority_key_id(cert->x509);

	if (!own || !key_id_from_bytes(bytes_of_asn1(own), &cert->key_id))
		return fail(err, "it lacks a usable subject key identifier");
	if (!profile->self_signed && !authority)
		return fail(err, "it lacks an authority key identifier");
	if (profile->self_signed && authority && ASN1_OCTET_STRING_cmp(own, authority) != 0)
		return fail(err, "it names another key as its authority");
	return true;
}

static bool read_names(certificate *cert, const struct profile *profile, struct error *err)
{
	const X509_NAME *subject = X509_get_subject_name(cert->x509);
	const X509_NAME *issuer = X509_get_issuer_name(cert->x509);
	bool voting = !profile->key_usage;

	if (X509_NAME_entry_count(subject) == 0 || X509_NAME_entry_count(issuer) == 0)
		return fail(err, "its subject or issuer is empty");
	if (!name_ia(subject, &cert->ia, err) || !name_ia(issuer, &cert->issuer_ia, err))
		return false;
	return voting || (cert->ia && cert->issuer_ia) ||
	       fail(err, "its subject or issuer lacks an ISD-AS");
}

static bool check_profile(certificate *cert, struct error *err)
{
	const struct profile *profile = &profiles[cert->kind];
	X509 *x509 = cert->x509;

	if (check_form(x509, err) && check_algorithms(x509, err) &&
	    check_usage(x509, profile, err) && check_constraints(x509, profile, err) &&
	    read_key_id(cert, profile, err) && read_names(cert, profile, err) &&
	    span_from_asn1(X509_get0_notBefore(x509), X509_get0_notAfter(x509), &cert->validity,
	                   err))
		return true;
	return fail_within(err, "%s", certificate_str(cert));
}

certificate *certificate_decode(struct bytes der, struct error *err)
{
	if (der.len > MAX_CERTIFICATE_SIZE) {
		error_set(err, "not a certificate of at most %d bytes", MAX_CERTIFICATE_SIZE);
		return NULL;
	}
	g_autoptr(certificate) cert = g_atomic_rc_box_new0(certificate);

	cert->der = g_bytes_new(der.data, der.len);
	cert->x509 = der_decode(ASN1_ITEM_rptr(X509), der);
	bool valid = (cert->x509 || fail(err, "not an X.509 certificate")) && classify(cert, err) &&
	             check_profile(cert, err);

	ERR_clear_error();
	return valid ? g_steal_pointer(&cert) : NULL;
}

GBytes *certificate_encode(const certificate *cert)
{
	return pem_encode(bytes_of(cert->der), CERTIFICATE_LABEL);
}

certificate *certificate_ref(certificate *cert)
{
	return g_atomic_rc_box_acquire(cert);
}

static void certificate_clear(void *box)
{
	certificate *cert = box;

	X509_free(cert->x509);
	g_bytes_unref(cert->der);
}

void certificate_unref(certificate *cert)
{
	g_atomic_rc_box_release_full(cert, certificate_clear);
}

GPtrArray *certificates_new(void)
{
	return g_ptr_array_new_with_free_func((GDestroyNotify)certificate_unref);
}

/* All of it if it is malformed, for the decoder to refuse. */
static size_t first_item_len(struct bytes der)
{
	const uint8_t *content = der.data;
	int tag, class;
	long len;

	if (der.len && ASN1_get_object(&content, &len, &tag, &class, der.len) == V_ASN1_CONSTRUCTED)
		return content - der.data + len;
	ERR_clear_error();
	return der.len;
}

static bool decode_series(struct bytes der, GPtrArray *certs, struct error *err)
{
	do {
		size_t len = first_item_len(der);
		certificate *cert = certificate_decode((struct bytes){der.data, len}, err);

		if (!cert)
			return false;
		g_ptr_array_add(certs, cert);
		der = (struct bytes){der.data + len, der.len - len};
	} while (der.len);
	return true;
}

GPtrArray *certificates_decode(struct bytes content, struct error *err)
{
	g_autoptr(GPtrArray) blocks = pem_decode(content, CERTIFICATE_LABEL, err);
	g_autoptr(GPtrArray) certs = certificates_new();

	for (unsigned i = 0; blocks && i < blocks->len; i++)
		if (!decode_series(bytes_of(blocks->pdata[i]), certs, err))
			return NULL;
	return blocks ? g_steal_pointer(&certs) : NULL;
}

bool certificate_equal(const certificate *a, const certificate *b)
{
	return g_bytes_equal(a->der, b->der);
}

bool certificate_has_key(const certificate *cert, const EVP_PKEY *key)
{
	return EVP_PKEY_eq(X509_get0_pubkey(cert->x509), key) == 1;
}

bool certificate_issued_by(const certificate *cert, const certificate *issuer)
{
	bool issued = name_identical(X509_get_issuer_name(cert->x509),
	                             X509_get_subject_name(issuer->x509)) &&
	              X509_verify(cert->x509, X509_get0_pubkey(issuer->x509)) == 1;

	ERR_clear_error();
	return issued;
}

static void add_extension(X509 *x509, X509 *issuer, int nid, const char *value)
{
	X509V3_CTX context = {};

	X509V3_set_ctx(&context, issuer, x509, NULL, NULL, 0);
	g_autoptr(X509_EXTENSION) extension = X509V3_EXT_nconf_nid(NULL, &context, nid, value);

	MUST(extension && X509_add_ext(x509, extension, -1));
}

static void add_extensions(X509 *x509, X509 *issuer, const struct profile *profile)
{
	/* The reference finds its own keys by no identifier but this hash. */
	add_extension(x509, issuer, NID_subject_key_identifier, "hash");
	if (!profile->self_signed)
		add_extension(x509, issuer, NID_authority_key_identifier, "keyid:always");
	if (profile->key_usage)
		add_extension(x509, issuer, NID_key_usage,
		              profile->tls ? "critical,digitalSignature" : "critical,keyCertSign");
	if (profile->time_stamping)
		add_extension(
			x509, issuer, NID_ext_key_usage,
			text_of("timeStamping,%s", profile->purpose ?: "serverAuth,clientAuth")
				.chars);
	if (profile->path_len != NOT_A_CA)
		add_extension(x509, issuer, NID_basic_constraints,
		              text_of("critical,CA:TRUE,pathlen:%d", profile->path_len).chars);
}

static X509 *x509_from(const struct certificate_template *template)
{
	g_autoptr(BIGNUM) serial = BN_new();
	X509 *x509 = X509_new();

	MUST(x509 && serial && BN_rand(serial, SERIAL_BITS, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY));
	MUST(X509_set_version(x509, X509_VERSION_3) &&
	     BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(x509)) &&
	     X509_set_subject_name(x509, template->subject) &&
	     X509_set_pubkey(x509, template->key) &&
	     ASN1_TIME_set(X509_getm_notBefore(x509), template->validity.from / SECOND) &&
	     ASN1_TIME_set(X509_getm_notAfter(x509), template->validity.until / SECOND));
	return x509;
}

static bool check_issuer(const struct certificate_template *template,
                         const struct credential *issuer, struct error *err)
{
	enum certificate_kind needed =
		template->kind == CERTIFICATE_AS ? CERTIFICATE_CA : CERTIFICATE_ROOT;
	const certificate *cert = issuer->cert;
	struct span validity = template->validity;
	isd_as ia;

	if (cert->kind != needed)
		return fail(err, "%s certificates are not issued by the %s",
		            profiles[template->kind].name, certificate_str(cert));
	if (!certificate_has_key(cert, issuer->key))
		return fail(err, "the key is not that of the %s", certificate_str(cert));
	if (!name_ia(template->subject, &ia, err))
		return false;
	if (ISD_OF(ia) != ISD_OF(cert->ia))
		return fail(err, "%s is not in the ISD of the %s", ia_str(ia),
		            certificate_str(cert));
	validity.until = whole_seconds(validity.until);
	return span_covers(cert->validity, validity) ||
	       fail(err, "the %s is valid only from %s until %s", certificate_str(cert),
	            time_str(cert->validity.from), time_str(cert->validity.until));
}

certificate *certificate_issue(const struct certificate_template *template,
                               const struct credential *issuer, struct error *err)
{
	if (issuer && !check_issuer(template, issuer, err))
		return NULL;
	g_autoptr(X509) x509 = x509_from(template);
	X509 *parent = issuer ? issuer->cert->x509 : x509;
	EVP_PKEY *key = issuer ? issuer->key : template->key;

	MUST(X509_set_issuer_name(x509, X509_get_subject_name(parent)));
	add_extensions(x509, parent, &profiles[template->kind]);
	MUST(X509_sign(x509, key, key_hash(key)));
	g_autoptr(GBytes) der = der_encode(ASN1_ITEM_rptr(X509), x509);

	return certificate_decode(bytes_of(der), err);
}
