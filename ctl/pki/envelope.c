/*
 * SCION uses one narrow form of CMS, declared here as ASN.1 templates. OpenSSL's own CMS types
 * accept much more, hide the fields that must be checked, and sort sets when encoding, which breaks
 * the signatures of TRCs in use whose attributes are out of order.
 */
#include "pki/envelope.h"
#include <openssl/asn1t.h>
#include <openssl/pkcs7.h>

#define MAX_SIGNATURES 512

typedef struct {
	int32_t version;
	PKCS7_ISSUER_AND_SERIAL *signer;
	X509_ALGOR *digest_algorithm;
	STACK_OF(X509_ATTRIBUTE) * attributes;
	X509_ALGOR *signature_algorithm;
	ASN1_OCTET_STRING *signature;
} signer_info;

DEFINE_STACK_OF(signer_info)

typedef struct {
	ASN1_OBJECT *type;
	ASN1_OCTET_STRING *bytes;
} encapsulated;

typedef struct {
	int32_t version;
	STACK_OF(X509_ALGOR) * digest_algorithms;
	encapsulated *content;
	STACK_OF(ASN1_TYPE) * certificates;
	STACK_OF(signer_info) * signers;
} signed_data;

struct envelope {
	ASN1_OBJECT *type;
	signed_data *data;
};

/* A set that keeps its order. */
#define SET_AS_RECEIVED(type, field, item)                                                       \
	ASN1_EX_TYPE(ASN1_TFLG_SEQUENCE_OF | ASN1_TFLG_IMPTAG | ASN1_TFLG_UNIVERSAL, V_ASN1_SET, \
	             type, field, item)

/* clang-format off */
ASN1_SEQUENCE(signer_info) = {
	ASN1_EMBED(signer_info, version, INT32),
	ASN1_SIMPLE(signer_info, signer, PKCS7_ISSUER_AND_SERIAL),
	ASN1_SIMPLE(signer_info, digest_algorithm, X509_ALGOR),
	ASN1_IMP_SEQUENCE_OF(signer_info, attributes, X509_ATTRIBUTE, 0),
	ASN1_SIMPLE(signer_info, signature_algorithm, X509_ALGOR),
	ASN1_SIMPLE(signer_info, signature, ASN1_OCTET_STRING),
} static_ASN1_SEQUENCE_END(signer_info)

ASN1_SEQUENCE(encapsulated) = {
	ASN1_SIMPLE(encapsulated, type, ASN1_OBJECT),
	ASN1_EXP(encapsulated, bytes, ASN1_OCTET_STRING, 0),
} static_ASN1_SEQUENCE_END(encapsulated)

ASN1_SEQUENCE(signed_data) = {
	ASN1_EMBED(signed_data, version, INT32),
	SET_AS_RECEIVED(signed_data, digest_algorithms, X509_ALGOR),
	ASN1_SIMPLE(signed_data, content, encapsulated),
	ASN1_IMP_SEQUENCE_OF_OPT(signed_data, certificates, ASN1_ANY, 0),
	SET_AS_RECEIVED(signed_data, signers, signer_info),
} static_ASN1_SEQUENCE_END(signed_data)

ASN1_SEQUENCE(envelope) = {
	ASN1_SIMPLE(envelope, type, ASN1_OBJECT),
	ASN1_EXP(envelope, data, signed_data, 0),
} static_ASN1_SEQUENCE_END(envelope)

envelope *envelope_new(struct bytes content)
/* clang-format on */
{
	envelope *self = (envelope *)ASN1_item_new(ASN1_ITEM_rptr(envelope));

	MUST(self && ASN1_OCTET_STRING_set(self->data->content->bytes, content.data, content.len));
	self->type = OBJ_nid2obj(NID_pkcs7_signed);
	self->data->version = 1;
	self->data->content->type = OBJ_nid2obj(NID_pkcs7_data);
	return self;
}

void envelope_free(envelope *self)
{
	ASN1_item_free((ASN1_VALUE *)self, ASN1_ITEM_rptr(envelope));
}

GBytes *envelope_encode(const envelope *self)
{
	return der_encode(ASN1_ITEM_rptr(envelope), self);
}

struct bytes envelope_content(const envelope *self)
{
	return bytes_of_asn1(self->data->content->bytes);
}

size_t envelope_signature_count(const envelope *self)
{
	return sk_signer_info_num(self->data->signers);
}

static const signer_info *signer_at(const envelope *self, size_t index)
{
	return sk_signer_info_value(self->data->signers, index);
}

static int algorithm_nid(const X509_ALGOR *algorithm)
{
	bool plain = !algorithm->parameter || algorithm->parameter->type == V_ASN1_NULL;

	return plain ? OBJ_obj2nid(algorithm->algorithm) : NID_undef;
}

/* CURVE_COUNT for a hash that goes with none. */
static enum curve hash_of(const X509_ALGOR *digest_algorithm)
{
	enum curve hash = 0;

	while (hash < CURVE_COUNT &&
	       EVP_MD_get_type(curve_hash(hash)) != algorithm_nid(digest_algorithm))
		hash++;
	return hash;
}

static int ecdsa_nid(enum curve hash)
{
	int nid;

	MUST(OBJ_find_sigid_by_algs(&nid, EVP_MD_get_type(curve_hash(hash)), EVP_PKEY_EC));
	return nid;
}

/* A bit for each enum curve. */
static unsigned announced_hashes(const envelope *self)
{
	unsigned hashes = 0;

	for (int i = 0; i < sk_X509_ALGOR_num(self->data->digest_algorithms); i++)
		hashes |= 1U << hash_of(sk_X509_ALGOR_value(self->data->digest_algorithms, i));
	return hashes;
}

static bool check_signers(const envelope *self, struct error *err)
{
	unsigned used = 0;

	if (envelope_signature_count(self) > MAX_SIGNATURES)
		return fail(err, "it has more than %d signatures", MAX_SIGNATURES);
	for (size_t i = 0; i < envelope_signature_count(self); i++) {
		const signer_info *info = signer_at(self, i);
		enum curve hash = hash_of(info->digest_algorithm);
		int algorithm = algorithm_nid(info->signature_algorithm);

		if (info->version != 1 || hash == CURVE_COUNT ||
		    (algorithm != ecdsa_nid(hash) && algorithm != EVP_PKEY_EC))
			return fail(err, "a signature is of an unknown version or algorithm");
		used |= 1U << hash;
	}
	return used == announced_hashes(self) ||
	       fail(err, "its digest algorithms are not those of its signatures");
}

static bool check_envelope(const envelope *self, struct bytes der, struct error *err)
{
	if (!self || OBJ_obj2nid(self->type) != NID_pkcs7_signed || self->data->version != 1 ||
	    OBJ_obj2nid(self->data->content->type) != NID_pkcs7_data)
		return fail(err, "not CMS signed data in the form that SCION uses");
	g_autoptr(GBytes) again = envelope_encode(self);

	if (!bytes_equal(der, bytes_of(again)))
		return fail(err, "the signed data is not in DER");
	return check_signers(self, err);
}

envelope *envelope_decode(struct bytes der, struct error *err)
{
	g_autoptr(envelope) self = der_decode(ASN1_ITEM_rptr(envelope), der);

	return check_envelope(self, der, err) ? g_steal_pointer(&self) : NULL;
}

void envelope_add_certificate(envelope *self, const certificate *cert)
{
	if (!self->data->certificates)
		self->data->certificates = sk_ASN1_TYPE_new_null();
	MUST(sk_ASN1_TYPE_push(self->data->certificates, der_embed(cert->der)) > 0);
}

size_t envelope_certificate_count(const envelope *self)
{
	return self->data->certificates ? sk_ASN1_TYPE_num(self->data->certificates) : 0;
}

certificate *envelope_certificate(const envelope *self, size_t index, struct error *err)
{
	return certificate_decode(der_embedded(sk_ASN1_TYPE_value(self->data->certificates, index)),
	                          err);
}

static int compare_encodings(const signer_info *a, const signer_info *b)
{
	g_autoptr(GBytes) first = der_encode(ASN1_ITEM_rptr(signer_info), a);
	g_autoptr(GBytes) second = der_encode(ASN1_ITEM_rptr(signer_info), b);

	return g_bytes_compare(first, second);
}

/* Takes `info`, and puts it where DER wants it. */
static void add_signer(envelope *self, signer_info *info)
{
	size_t place = 0;

	if (!(announced_hashes(self) & 1U << hash_of(info->digest_algorithm)))
		MUST(sk_X509_ALGOR_push(self->data->digest_algorithms,
		                        X509_ALGOR_dup(info->digest_algorithm)));
	while (place < envelope_signature_count(self) &&
	       compare_encodings(signer_at(self, place), info) < 0)
		place++;
	MUST(sk_signer_info_insert(self->data->signers, info, place));
}

static struct digest content_digest(const envelope *self, enum curve hash)
{
	return digest_of(curve_hash(hash), (struct message_parts){envelope_content(self)});
}

static void add_attribute(signer_info *info, int nid, int type, void *value)
{
	X509_ATTRIBUTE *attribute = X509_ATTRIBUTE_create(nid, type, value);

	MUST(attribute && sk_X509_ATTRIBUTE_push(info->attributes, attribute));
}

/* Shortest first, which is their order in DER. */
static void add_attributes(signer_info *info, struct digest digest, nanos now)
{
	ASN1_OCTET_STRING *octets = ASN1_OCTET_STRING_new();
	ASN1_TIME *time = ASN1_TIME_set(NULL, now / SECOND);

	MUST(time && octets && ASN1_OCTET_STRING_set(octets, digest.bytes, digest.len));
	add_attribute(info, NID_pkcs9_contentType, V_ASN1_OBJECT, OBJ_nid2obj(NID_pkcs7_data));
	add_attribute(info, NID_pkcs9_signingTime, ASN1_STRING_type(time), time);
	add_attribute(info, NID_pkcs9_messageDigest, V_ASN1_OCTET_STRING, octets);
}

static GBytes *signed_attributes(const signer_info *info)
{
	return der_encode(ASN1_ITEM_rptr(PKCS7_ATTR_VERIFY), info->attributes);
}

static void set_signature(signer_info *info, EVP_PKEY *key, enum curve hash)
{
	g_autoptr(GBytes) message = signed_attributes(info);
	struct ecdsa *ecdsa = ecdsa_for_signing(key);
	g_autoptr(GBytes) signature =
		ecdsa_sign(ecdsa, hash, (struct message_parts){bytes_of(message)});

	ecdsa_free(ecdsa);
	MUST(ASN1_OCTET_STRING_set(info->signature, bytes_of(signature).data,
	                           bytes_of(signature).len));
}

void envelope_sign(envelope *self, struct credential by, nanos now)
{
	signer_info *info = (signer_info *)ASN1_item_new(ASN1_ITEM_rptr(signer_info));
	enum curve hash;

	MUST(info && key_curve(by.key, &hash));
	MUST(X509_NAME_set(&info->signer->issuer, X509_get_issuer_name(by.cert->x509)) &&
	     ASN1_STRING_copy(info->signer->serial, X509_get0_serialNumber(by.cert->x509)));
	info->version = 1;
	info->digest_algorithm->algorithm = OBJ_nid2obj(EVP_MD_get_type(curve_hash(hash)));
	info->signature_algorithm->algorithm = OBJ_nid2obj(ecdsa_nid(hash));
	add_attributes(info, content_digest(self, hash), now);
	set_signature(info, by.key, hash);
	add_signer(self, info);
}

static bool has_signer(const envelope *self, const signer_info *info)
{
	for (size_t i = 0; i < envelope_signature_count(self); i++)
		if (compare_encodings(signer_at(self, i), info) == 0)
			return true;
	return false;
}

bool envelope_merge(envelope *self, const envelope *other, struct error *err)
{
	if (!bytes_equal(envelope_content(self), envelope_content(other)))
		return fail(err, "it signs another payload");
	for (size_t i = 0; i < envelope_signature_count(other); i++) {
		if (has_signer(self, signer_at(other, i)))
			continue;
		signer_info *copy = ASN1_item_dup(ASN1_ITEM_rptr(signer_info), signer_at(other, i));

		MUST(copy);
		add_signer(self, copy);
	}
	return true;
}

static bool names_certificate(const signer_info *info, const certificate *cert)
{
	return ASN1_INTEGER_cmp(info->signer->serial, X509_get0_serialNumber(cert->x509)) == 0 &&
	       name_identical(info->signer->issuer, X509_get_issuer_name(cert->x509));
}

static bool attests_digest(const signer_info *info, struct digest digest)
{
	int at = X509at_get_attr_by_NID(info->attributes, NID_pkcs9_messageDigest, -1);

	if (at < 0 || X509at_get_attr_by_NID(info->attributes, NID_pkcs9_messageDigest, at) >= 0)
		return false;
	X509_ATTRIBUTE *attribute = X509at_get_attr(info->attributes, at);
	const ASN1_TYPE *value = X509_ATTRIBUTE_get0_type(attribute, 0);

	return X509_ATTRIBUTE_count(attribute) == 1 && value->type == V_ASN1_OCTET_STRING &&
	       bytes_equal(bytes_of_asn1(value->value.octet_string),
	                   (struct bytes){digest.bytes, digest.len});
}

bool envelope_signature_is_by(const envelope *self, size_t index, const certificate *cert)
{
	const signer_info *info = signer_at(self, index);
	enum curve hash = hash_of(info->digest_algorithm);

	if (!names_certificate(info, cert) || !attests_digest(info, content_digest(self, hash)))
		return false;
	g_autoptr(GBytes) message = signed_attributes(info);
	struct ecdsa *ecdsa = ecdsa_for_verifying(X509_get0_pubkey(cert->x509));
	bool valid = ecdsa_verify(ecdsa, hash, (struct message_parts){bytes_of(message)},
	                          bytes_of_asn1(info->signature));

	ecdsa_free(ecdsa);
	return valid;
}

struct text envelope_signer_name(const envelope *self, size_t index)
{
	return name_common(signer_at(self, index)->signer->issuer);
}
