/* A TRC's payload: its ASN.1 form, and the rules that need no predecessor. */
#include "pki/trc.h"
#include <inttypes.h>
#include <openssl/asn1t.h>
#include <openssl/err.h>

#define MAX_QUORUM 255 /* the reference's limit; the draft's is 2047 */
#define MAX_CERTIFICATES 1024
#define MAX_ASES 4096
#define MAX_GRACE_PERIOD (40 * YEAR)

typedef struct {
	uint64_t isd, serial, base;
} asn1_id;

typedef struct {
	ASN1_GENERALIZEDTIME *not_before, *not_after;
} asn1_validity;

typedef struct {
	uint64_t version;
	asn1_id *id;
	asn1_validity *validity;
	uint64_t grace_period;
	ASN1_BOOLEAN no_trust_reset;
	STACK_OF(ASN1_INTEGER) * votes;
	uint64_t quorum;
	/* Any string type has this stack. */
	STACK_OF(ASN1_UTF8STRING) * core_ases, *authoritative_ases;
	ASN1_UTF8STRING *description;
	STACK_OF(ASN1_TYPE) * certificates;
	ASN1_TYPE *localized_descriptions, *description_language;
} asn1_payload;

/* clang-format off */
ASN1_SEQUENCE(asn1_id) = {
	ASN1_EMBED(asn1_id, isd, UINT64),
	ASN1_EMBED(asn1_id, serial, UINT64),
	ASN1_EMBED(asn1_id, base, UINT64),
} static_ASN1_SEQUENCE_END(asn1_id)

ASN1_SEQUENCE(asn1_validity) = {
	ASN1_SIMPLE(asn1_validity, not_before, ASN1_GENERALIZEDTIME),
	ASN1_SIMPLE(asn1_validity, not_after, ASN1_GENERALIZEDTIME),
} static_ASN1_SEQUENCE_END(asn1_validity)

ASN1_SEQUENCE(asn1_payload) = {
	ASN1_EMBED(asn1_payload, version, UINT64),
	ASN1_SIMPLE(asn1_payload, id, asn1_id),
	ASN1_SIMPLE(asn1_payload, validity, asn1_validity),
	ASN1_EMBED(asn1_payload, grace_period, UINT64),
	ASN1_SIMPLE(asn1_payload, no_trust_reset, ASN1_BOOLEAN),
	ASN1_SEQUENCE_OF(asn1_payload, votes, ASN1_INTEGER),
	ASN1_EMBED(asn1_payload, quorum, UINT64),
	ASN1_SEQUENCE_OF(asn1_payload, core_ases, ASN1_PRINTABLESTRING),
	ASN1_SEQUENCE_OF(asn1_payload, authoritative_ases, ASN1_PRINTABLESTRING),
	ASN1_OPT(asn1_payload, description, ASN1_UTF8STRING),
	ASN1_SEQUENCE_OF(asn1_payload, certificates, ASN1_ANY),
	ASN1_EXP_OPT(asn1_payload, localized_descriptions, ASN1_ANY, 0),
	ASN1_EXP_OPT(asn1_payload, description_language, ASN1_ANY, 1),
} static_ASN1_SEQUENCE_END(asn1_payload)

static void asn1_payload_free(asn1_payload *asn1)
/* clang-format on */
{
	ASN1_item_free((ASN1_VALUE *)asn1, ASN1_ITEM_rptr(asn1_payload));
}

G_DEFINE_AUTOPTR_CLEANUP_FUNC(asn1_payload, asn1_payload_free)

struct text trc_id_text(struct trc_id id)
{
	return text_of("ISD%u-B%" PRIu64 "-S%" PRIu64, id.isd, id.base, id.serial);
}

int trc_id_compare(struct trc_id a, struct trc_id b)
{
	if (a.isd != b.isd)
		return a.isd - b.isd;
	if (a.base != b.base)
		return a.base < b.base ? -1 : 1;
	return (a.serial > b.serial) - (a.serial < b.serial);
}

void trc_payload_init(trc_payload *payload)
{
	*payload = (trc_payload){
		.votes = g_array_new(false, false, sizeof(uint64_t)),
		.core_ases = g_array_new(false, false, sizeof(isd_as)),
		.authoritative_ases = g_array_new(false, false, sizeof(isd_as)),
		.certificates = certificates_new(),
	};
}

void trc_payload_clear(trc_payload *payload)
{
	g_array_unref(payload->votes);
	g_array_unref(payload->core_ases);
	g_array_unref(payload->authoritative_ases);
	g_ptr_array_unref(payload->certificates);
	g_free(payload->description);
}

json_t *ases_json(const GArray *ases)
{
	json_t *list = json_array();

	FOR_EACH(ia, (const isd_as *)ases->data, ases->len)
		json_array_append_new(list, json_string(ia_str(*ia)));
	return list;
}

bool ases_contain(const GArray *ases, isd_as ia)
{
	FOR_EACH(member, (const isd_as *)ases->data, ases->len)
		if (*member == ia)
			return true;
	return false;
}

certificate *trc_namesake(const trc_payload *payload, const certificate *cert)
{
	FOR_EACH(other, (certificate **)payload->certificates->pdata, payload->certificates->len)
		if ((*other)->kind == cert->kind &&
		    X509_subject_name_cmp((*other)->x509, cert->x509) == 0)
			return *other;
	return NULL;
}

size_t trc_count(const trc_payload *payload, enum certificate_kind kind)
{
	size_t count = 0;

	FOR_EACH(cert, (certificate **)payload->certificates->pdata, payload->certificates->len)
		count += (*cert)->kind == kind;
	return count;
}

static bool check_ases(const GArray *ases, uint16_t isd, const char *role, struct error *err)
{
	const isd_as *all = (const isd_as *)ases->data;

	if (ases->len == 0 || ases->len > MAX_ASES)
		return fail(err, "it must have 1 to %d %s ASes", MAX_ASES, role);
	FOR_EACH(ia, all, ases->len) {
		if (ia_is_wildcard(*ia) || ISD_OF(*ia) != isd)
			return fail(err, "%s is not an AS of ISD %u", ia_str(*ia), isd);
		FOR_EACH(earlier, all, ia - all)
			if (*earlier == *ia)
				return fail(err, "%s is listed twice as %s", ia_str(*ia), role);
	}
	return true;
}

static bool check_certificate(const trc_payload *payload, unsigned index, struct error *err)
{
	certificate **all = (certificate **)payload->certificates->pdata, *cert = all[index];

	if (cert->kind > CERTIFICATE_ROOT)
		return fail(err, "only voting and root certificates belong in a TRC");
	if (cert->ia && ISD_OF(cert->ia) != payload->id.isd)
		return fail(err, "it is of another ISD");
	if (!span_covers(cert->validity, payload->validity))
		return fail(err, "valid only from %s until %s, it does not cover the TRC",
		            time_str(cert->validity.from), time_str(cert->validity.until));
	FOR_EACH(earlier, all, index)
		if (X509_issuer_and_serial_cmp((*earlier)->x509, cert->x509) == 0)
			return fail(err, "another has the same issuer and serial number");
	return trc_namesake(payload, cert) == cert || fail(err, "another has the same subject");
}

static bool check_certificates(const trc_payload *payload, struct error *err)
{
	for (unsigned i = 0; i < payload->certificates->len; i++)
		if (!check_certificate(payload, i, err))
			return fail_within(err, "%s",
			                   certificate_str(payload->certificates->pdata[i]));
	if (payload->quorum < 1 || payload->quorum > MAX_QUORUM)
		return fail(err, "the quorum must be 1 to %d", MAX_QUORUM);
	for (enum certificate_kind kind = 0; kind <= CERTIFICATE_REGULAR; kind++)
		if (trc_count(payload, kind) < payload->quorum)
			return fail(err, "the quorum is %" PRIu64 ", with only %zu %s certificates",
			            payload->quorum, trc_count(payload, kind),
			            certificate_kind_name(kind));
	return true;
}

static bool check_payload(const trc_payload *payload, struct error *err)
{
	struct trc_id id = payload->id;

	if (id.isd == 0 || id.base == 0 || id.serial < id.base)
		return fail(err, "%s is not a valid TRC identifier", trc_id_str(id));
	if (payload->validity.until / SECOND <= payload->validity.from / SECOND)
		return fail(err, "its validity ends before it begins");
	if (trc_is_base(payload) && (payload->grace_period || payload->votes->len))
		return fail(err, "a base TRC has neither a grace period nor votes");
	return check_ases(payload->core_ases, id.isd, "core", err) &&
	       check_ases(payload->authoritative_ases, id.isd, "authoritative", err) &&
	       check_certificates(payload, err);
}

static bool read_votes(const STACK_OF(ASN1_INTEGER) * asn1, GArray *votes, struct error *err)
{
	uint64_t vote;

	for (int i = 0; i < sk_ASN1_INTEGER_num(asn1); i++) {
		if (i == MAX_CERTIFICATES ||
		    !ASN1_INTEGER_get_uint64(&vote, sk_ASN1_INTEGER_value(asn1, i))) {
			ERR_clear_error();
			return fail(err, "its votes are out of range");
		}
		g_array_append_val(votes, vote);
	}
	return true;
}

static bool read_ases(const STACK_OF(ASN1_UTF8STRING) * asn1, uint16_t isd, GArray *ases,
                      struct error *err)
{
	for (int i = 0; i < sk_ASN1_UTF8STRING_num(asn1); i++) {
		struct bytes text = bytes_of_asn1(sk_ASN1_UTF8STRING_value(asn1, i));
		uint64_t as;

		if (!as_parse(text_of("%.*s", (int)text.len, text.data).chars, &as, err))
			return false;
		isd_as ia = IA(isd, as);

		g_array_append_val(ases, ia);
	}
	return true;
}

static bool read_certificates(const STACK_OF(ASN1_TYPE) * asn1, GPtrArray *certs, struct error *err)
{
	if (sk_ASN1_TYPE_num(asn1) > MAX_CERTIFICATES)
		return fail(err, "it has more than %d certificates", MAX_CERTIFICATES);
	for (int i = 0; i < sk_ASN1_TYPE_num(asn1); i++) {
		certificate *cert =
			certificate_decode(der_embedded(sk_ASN1_TYPE_value(asn1, i)), err);

		if (!cert)
			return false;
		g_ptr_array_add(certs, cert);
	}
	return true;
}

bool trc_payload_decode(struct bytes der, trc_payload *payload, struct error *err)
{
	g_autoptr(asn1_payload) asn1 = der_decode(ASN1_ITEM_rptr(asn1_payload), der);

	if (!asn1 || asn1->version != 0 || asn1->id->isd > UINT16_MAX)
		return fail(err, "not a TRC payload of version 1");
	struct bytes text = asn1->description ? bytes_of_asn1(asn1->description) : (struct bytes){};

	payload->id = (struct trc_id){asn1->id->isd, asn1->id->base, asn1->id->serial};
	payload->grace_period = MIN(asn1->grace_period, MAX_GRACE_PERIOD / SECOND) * SECOND;
	payload->no_trust_reset = asn1->no_trust_reset;
	payload->quorum = asn1->quorum;
	payload->description = g_strndup(text.len ? (const char *)text.data : "", text.len);
	return span_from_asn1(asn1->validity->not_before, asn1->validity->not_after,
	                      &payload->validity, err) &&
	       read_votes(asn1->votes, payload->votes, err) &&
	       read_ases(asn1->core_ases, payload->id.isd, payload->core_ases, err) &&
	       read_ases(asn1->authoritative_ases, payload->id.isd, payload->authoritative_ases,
	                 err) &&
	       read_certificates(asn1->certificates, payload->certificates, err) &&
	       check_payload(payload, err);
}

static ASN1_STRING *string_of(int type, const char *text)
{
	ASN1_STRING *string = ASN1_STRING_type_new(type);

	MUST(string && ASN1_STRING_set(string, text, -1));
	return string;
}

static void write_ases(const GArray *ases, STACK_OF(ASN1_UTF8STRING) * asn1)
{
	FOR_EACH(ia, (const isd_as *)ases->data, ases->len)
		MUST(sk_ASN1_UTF8STRING_push(
			asn1, string_of(V_ASN1_PRINTABLESTRING, as_str(AS_OF(*ia)))));
}

static void write_lists(const trc_payload *payload, asn1_payload *asn1)
{
	FOR_EACH(vote, (const uint64_t *)payload->votes->data, payload->votes->len) {
		ASN1_INTEGER *number = ASN1_INTEGER_new();

		MUST(number && ASN1_INTEGER_set_uint64(number, *vote) &&
		     sk_ASN1_INTEGER_push(asn1->votes, number));
	}
	write_ases(payload->core_ases, asn1->core_ases);
	write_ases(payload->authoritative_ases, asn1->authoritative_ases);
	FOR_EACH(cert, (certificate **)payload->certificates->pdata, payload->certificates->len)
		MUST(sk_ASN1_TYPE_push(asn1->certificates, der_embed((*cert)->der)));
}

/* What the draft demands and the reference lets pass: we accept such TRCs, but make none. */
static bool check_own_payload(const trc_payload *payload, struct error *err)
{
	const GArray *authoritative = payload->authoritative_ases;
	const char *description = payload->description ?: "";

	FOR_EACH(ia, (const isd_as *)authoritative->data, authoritative->len)
		if (!ases_contain(payload->core_ases, *ia))
			return fail(err, "%s is authoritative but not core", ia_str(*ia));
	if (!g_utf8_validate(description, -1, NULL) || !*description || strlen(description) > 8192)
		return fail(err, "the description must be 1 to 8192 bytes of UTF-8");
	return trc_count(payload, CERTIFICATE_ROOT) || fail(err, "it has no root certificate");
}

GBytes *trc_payload_encode(const trc_payload *payload, struct error *err)
{
	if (!check_payload(payload, err) || !check_own_payload(payload, err))
		return NULL;
	g_autoptr(asn1_payload) asn1 = (asn1_payload *)ASN1_item_new(ASN1_ITEM_rptr(asn1_payload));

	MUST(asn1 &&
	     ASN1_GENERALIZEDTIME_set(asn1->validity->not_before,
	                              payload->validity.from / SECOND) &&
	     ASN1_GENERALIZEDTIME_set(asn1->validity->not_after, payload->validity.until / SECOND));
	*asn1->id = (asn1_id){payload->id.isd, payload->id.serial, payload->id.base};
	asn1->grace_period = payload->grace_period / SECOND;
	asn1->no_trust_reset = payload->no_trust_reset ? 0xff : 0;
	asn1->quorum = payload->quorum;
	asn1->description = string_of(V_ASN1_UTF8STRING, payload->description);
	write_lists(payload, asn1);
	return der_encode(ASN1_ITEM_rptr(asn1_payload), asn1);
}
