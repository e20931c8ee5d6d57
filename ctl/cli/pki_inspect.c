/* graft pki inspect: each file becomes a JSON object, printed as it is or as an outline. */
#include "cli/pki.h"
#include "pki/renewal.h"
#include "util/file.h"
#include "util/table.h"

static json_t *describe_name(const X509_NAME *name)
{
	g_autoptr(BIO) out = BIO_new(BIO_s_mem());
	char *text;

	MUST(out);
	(void)X509_NAME_print_ex(out, name, 0, XN_FLAG_SEP_CPLUS_SPC | ASN1_STRFLGS_UTF8_CONVERT);
	MUST(BIO_write(out, "", 1) == 1);
	BIO_get_mem_data(out, &text);
	return json_text(text);
}

static const char *curve_of(const EVP_PKEY *key)
{
	enum curve curve;

	MUST(key_curve(key, &curve));
	return curve_name(curve);
}

/* What a certificate for this key would have as its identifier. */
static json_t *describe_key_id(EVP_PKEY *key)
{
	uint8_t *point = NULL;
	size_t len = EVP_PKEY_get1_encoded_public_key(key, &point);
	g_autofree char *sum = g_compute_checksum_for_data(G_CHECKSUM_SHA1, point, len);

	OPENSSL_free(point);
	return json_string(sum);
}

static json_t *describe_certificate(const certificate *cert)
{
	return json_pack(
		"{ss ss? so ss ss ss ss}", "kind", certificate_kind_name(cert->kind), "isd_as",
		cert->ia ? ia_str(cert->ia) : NULL, "name",
		json_text(name_common(X509_get_subject_name(cert->x509)).chars), "not_before",
		time_str(cert->validity.from), "not_after", time_str(cert->validity.until), "curve",
		curve_of(X509_get0_pubkey(cert->x509)), "key_id", key_id_str(&cert->key_id));
}

static json_t *describe_certificates(const GPtrArray *certs)
{
	json_t *rows = json_array();

	FOR_EACH(cert, (certificate **)certs->pdata, certs->len)
		json_array_append_new(rows, describe_certificate(*cert));
	return rows;
}

static json_t *describe_payload(const trc_payload *payload, struct bytes der, const char *type)
{
	g_autofree char *digest = g_compute_checksum_for_data(G_CHECKSUM_SHA256, der.data, der.len);
	json_t *votes = json_array();

	FOR_EACH(vote, (uint64_t *)payload->votes->data, payload->votes->len)
		json_array_append_new(votes, json_integer(*vote));
	return json_pack("{ss ss so ss ss ss sb sI so so so ss so}", "type", type, "id",
	                 trc_id_str(payload->id), "description", json_text(payload->description),
	                 "not_before", time_str(payload->validity.from), "not_after",
	                 time_str(payload->validity.until), "grace_period",
	                 duration_str(payload->grace_period), "no_trust_reset",
	                 payload->no_trust_reset, "quorum", (json_int_t)payload->quorum, "votes",
	                 votes, "core_ases", ases_json(payload->core_ases), "authoritative_ases",
	                 ases_json(payload->authoritative_ases), "payload_sha256", digest,
	                 "certificates", describe_certificates(payload->certificates));
}

static json_t *inspect_trc(struct bytes content, struct error *err)
{
	g_autoptr(trc) config = trc_decode(content, err);

	if (!config)
		return NULL;
	json_t *about =
		describe_payload(&config->payload, envelope_content(config->envelope), "TRC");
	json_t *signatures = json_array();

	for (size_t i = 0; i < envelope_signature_count(config->envelope); i++)
		json_array_append_new(
			signatures,
			json_pack("{so}", "signer",
		                  json_text(envelope_signer_name(config->envelope, i).chars)));
	json_object_set_new(about, "signatures", signatures);
	return about;
}

static json_t *inspect_payload(struct bytes content, struct error *err)
{
	g_autoptr(GBytes) der = pem_decode_one(content, TRC_PAYLOAD_LABEL, err);
	g_auto(trc_payload) payload;

	trc_payload_init(&payload);
	if (!der || !trc_payload_decode(bytes_of(der), &payload, err))
		return NULL;
	return describe_payload(&payload, bytes_of(der), "TRC payload");
}

static json_t *inspect_certificates(struct bytes content, struct error *err)
{
	g_autoptr(GPtrArray) certs = certificates_decode(content, err);

	if (!certs)
		return NULL;
	const X509 *first = ((certificate *)certs->pdata[0])->x509;

	return json_pack("{ss so so so}", "type", certs->len > 1 ? "chain" : "certificate",
	                 "subject", describe_name(X509_get_subject_name(first)), "issuer",
	                 describe_name(X509_get_issuer_name(first)), "certificates",
	                 describe_certificates(certs));
}

static json_t *describe_request(X509_REQ *request, isd_as ia, const char *type)
{
	EVP_PKEY *key = X509_REQ_get0_pubkey(request);

	return json_pack("{ss ss so ss so}", "type", type, "isd_as", ia_str(ia), "subject",
	                 describe_name(X509_REQ_get_subject_name(request)), "curve", curve_of(key),
	                 "key_id", describe_key_id(key));
}

static json_t *inspect_request(struct bytes content, struct error *err)
{
	isd_as ia;
	g_autoptr(X509_REQ) request = request_decode(content, &ia, err);

	return request ? describe_request(request, ia, "request") : NULL;
}

static json_t *inspect_renewal(struct bytes content, struct error *err)
{
	g_autoptr(GBytes) der = pem_decode_one(content, "CMS", err);
	g_autoptr(chain) requester = NULL;
	g_autoptr(X509_REQ) request = der ? renewal_open(bytes_of(der), &requester, err) : NULL;

	return request ? describe_request(request, requester->as->ia, "renewal request") : NULL;
}

static json_t *inspect_key(struct bytes content, struct error *err)
{
	g_autoptr(EVP_PKEY) key = key_decode(content, err);

	return key ? json_pack("{ss ss so}", "type", "private key", "curve", curve_of(key),
	                       "key_id", describe_key_id(key))
	           : NULL;
}

static const struct format {
	const char *label;
	json_t *(*inspect)(struct bytes content, struct error *err);
} formats[] = {
	{TRC_LABEL, inspect_trc},
	{TRC_PAYLOAD_LABEL, inspect_payload},
	{CERTIFICATE_LABEL, inspect_certificates},
	{REQUEST_LABEL, inspect_request},
	{"CMS", inspect_renewal},
	{"PRIVATE KEY", inspect_key},
	{"EC PRIVATE KEY", inspect_key},
	{"EC PARAMETERS", inspect_key},
};

/* DER has no label, so each format is tried. */
static json_t *inspect(const char *path, struct error *err)
{
	g_autoptr(GBytes) content = file_read(path, PKI_MAX_FILE_SIZE, err);
	json_t *about = NULL;

	if (!content)
		return NULL;
	struct text label = pem_label(bytes_of(content));

	error_set(err, "not a valid TRC, payload, certificate, request or unencrypted key");
	FOR_EACH(format, formats, G_N_ELEMENTS(formats))
		if (!about && (!label.chars[0] || strcmp(label.chars, format->label) == 0))
			about = format->inspect(bytes_of(content), label.chars[0] ? err : NULL);
	if (!about) {
		error_prefix(err, "%s", path);
		return NULL;
	}
	json_t *named = json_pack("{so}", "file", json_text(path));

	json_object_update_new(named, about);
	return named;
}

static char *plain_text(json_t *value)
{
	GString *text = g_string_new(json_string_value(value));
	json_t *member;
	size_t i;

	if (json_is_boolean(value))
		g_string_append(text, json_is_true(value) ? "yes" : "no");
	if (json_is_integer(value))
		g_string_append_printf(text, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
	json_array_foreach(value, i, member) {
		g_autofree char *part = plain_text(member);

		g_string_append_printf(text, "%s%s", i ? " " : "", part);
	}
	return g_string_free(text, false);
}

static void print_outline(json_t *about)
{
	const char *key;
	json_t *value;

	json_object_foreach(about, key, value) {
		g_autofree char *text = plain_text(value);

		if (json_is_object(json_array_get(value, 0))) {
			putchar('\n');
			table_print(stdout, value);
		} else {
			pki_say("%-19s %s", key, *text ? text : "-");
		}
	}
}

int pki_inspect(struct invocation *call)
{
	bool json = false;

	cli_parse(
		call,
		(struct cli_option[]){{"json", 0, NULL, "print a JSON array", .flag = &json}, {0}},
		1, -1);
	g_autoptr(json_t) all = json_array();
	int status = EXIT_OK;
	struct error err;

	FOR_EACH(path, call->argv, call->argc) {
		json_t *about = inspect(*path, &err);

		if (!about) {
			status = cli_fail("%s", err.text);
			continue;
		}
		if (!json && json_array_size(all))
			putchar('\n');
		if (!json)
			print_outline(about);
		json_array_append_new(all, about);
	}
	if (json)
		json_print(all);
	return status;
}
