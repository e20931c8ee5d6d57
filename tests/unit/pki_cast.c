#include "check.h"

#include "pki_cast.h"

static struct credential certify(struct cast *cast, struct certificate_template template, isd_as ia,
                                 const struct credential *issuer)
{
	g_autoptr(X509_NAME) subject = name_new(ia, template.kind, NULL, NULL);
	struct error err;

	template.subject = subject;
	certificate *cert = certificate_issue(&template, issuer, &err);

	if (!cert)
		fail_msg("%s", err.text);
	g_ptr_array_add(cast->certificates, cert);
	g_ptr_array_add(cast->keys, template.key);
	return (struct credential){cert, template.key};
}

struct credential cast_authority(struct cast *cast, enum certificate_kind kind, isd_as ia,
                                 const struct credential *issuer)
{
	struct span validity = {cast->now - DAY, cast->now + 10 * YEAR};

	return certify(
		cast, (struct certificate_template){kind, NULL, key_generate(CURVE_P256), validity},
		ia, issuer);
}

struct member cast_member(struct cast *cast, isd_as ia, const struct credential *ca,
                          struct span validity, enum curve curve)
{
	struct certificate_template template = {CERTIFICATE_AS, NULL, key_generate(curve),
	                                        validity};
	struct credential as = certify(cast, template, ia, ca);
	chain *certs = chain_new(as.cert, ca->cert, NULL);

	assert_non_null(certs);
	g_ptr_array_add(cast->chains, certs);
	return (struct member){certs, as.key};
}

trc *cast_sign(struct cast *cast, const trc_payload *payload, ...)
{
	struct error err;
	g_autoptr(GBytes) content = trc_payload_encode(payload, &err);
	va_list signers;

	if (!content)
		fail_msg("%s", err.text);
	g_autoptr(envelope) sealed = envelope_new(bytes_of(content));

	va_start(signers, payload);
	for (struct credential *by; (by = va_arg(signers, struct credential *));)
		envelope_sign(sealed, *by, cast->now);
	va_end(signers);
	g_autoptr(GBytes) der = envelope_encode(sealed);
	trc *config = trc_decode(bytes_of(der), NULL);

	assert_non_null(config);
	g_ptr_array_add(cast->trcs, config);
	return config;
}

static trc *sign_base(struct cast *cast)
{
	g_auto(trc_payload) payload;

	trc_payload_init(&payload);
	payload.id = (struct trc_id){1, 1, 1};
	payload.validity = (struct span){cast->now - DAY, cast->now + YEAR};
	payload.quorum = 2;
	payload.description = g_strdup("Zürich");
	g_array_append_vals(payload.core_ases, (isd_as[]){CORE_IA, OTHER_CORE_IA}, 2);
	g_array_append_vals(payload.authoritative_ases, (isd_as[]){CORE_IA}, 1);
	FOR_EACH(cert, (certificate **)cast->certificates->pdata, ROOT + 1)
		g_ptr_array_add(payload.certificates, certificate_ref(*cert));
	return cast_sign(cast, &payload, &cast->sensitive[0], &cast->sensitive[1],
	                 &cast->regular[0], &cast->regular[1], NULL);
}

struct cast *cast_new(nanos now)
{
	struct cast *cast = g_new0(struct cast, 1);

	cast->now = whole_seconds(now);
	cast->certificates = certificates_new();
	cast->chains = chains_new();
	cast->keys = g_ptr_array_new_with_free_func((GDestroyNotify)EVP_PKEY_free);
	cast->trcs = g_ptr_array_new_with_free_func((GDestroyNotify)trc_unref);
	cast->sensitive[0] = cast_authority(cast, CERTIFICATE_SENSITIVE, CORE_IA, NULL);
	cast->sensitive[1] = cast_authority(cast, CERTIFICATE_SENSITIVE, OTHER_CORE_IA, NULL);
	cast->regular[0] = cast_authority(cast, CERTIFICATE_REGULAR, CORE_IA, NULL);
	cast->regular[1] = cast_authority(cast, CERTIFICATE_REGULAR, OTHER_CORE_IA, NULL);
	cast->root = cast_authority(cast, CERTIFICATE_ROOT, CORE_IA, NULL);
	cast->ca = cast_authority(cast, CERTIFICATE_CA, CORE_IA, &cast->root);
	cast->base = sign_base(cast);
	return cast;
}

void cast_free(struct cast *cast)
{
	g_ptr_array_unref(cast->certificates);
	g_ptr_array_unref(cast->chains);
	g_ptr_array_unref(cast->keys);
	g_ptr_array_unref(cast->trcs);
	g_free(cast);
}

int cast_setup(void **state)
{
	*state = cast_new(T0);
	return 0;
}

int cast_teardown(void **state)
{
	cast_free(*state);
	return 0;
}

void cast_draft(const trc *previous, trc_payload *payload)
{
	trc_payload_init(payload);
	assert_true(trc_payload_decode(envelope_content(previous->envelope), payload, NULL));
	payload->id.serial++;
	g_array_set_size(payload->votes, 0);
	g_array_append_vals(payload->votes, (uint64_t[]){REGULAR_0, REGULAR_1}, 2);
}

void payload_replace(trc_payload *payload, unsigned index, certificate *cert)
{
	g_ptr_array_remove_index(payload->certificates, index);
	g_ptr_array_insert(payload->certificates, index, certificate_ref(cert));
}

trc *cast_new_root(struct cast *cast, nanos from, nanos grace_period, struct credential *ca)
{
	struct credential root = cast_authority(cast, CERTIFICATE_ROOT, CORE_IA, NULL);
	g_auto(trc_payload) payload;

	*ca = cast_authority(cast, CERTIFICATE_CA, CORE_IA, &root);
	cast_draft(cast->base, &payload);
	payload.validity.from = from;
	payload.grace_period = grace_period;
	payload_replace(&payload, ROOT, root.cert);
	return cast_sign(cast, &payload, &cast->regular[0], &cast->regular[1], &cast->root, NULL);
}
