/* The sizes of TRCs and renewals, and what a trust store holds: each at its limit and past it. */
#include "check.h"

#include "folder.h"
#include "pki/files.h"
#include "pki/renewal.h"
#include "pki_cast.h"

#define THREE_DAYS ((struct span){T0, T0 + 3 * DAY})

static bool survives_encoding(const trc_payload *payload, struct error *err)
{
	g_autoptr(GBytes) der = trc_payload_encode(payload, err);
	g_auto(trc_payload) decoded;

	trc_payload_init(&decoded);
	return der && trc_payload_decode(bytes_of(der), &decoded, err);
}

static void add_core_as(trc_payload *payload)
{
	g_array_append_vals(payload->core_ases, &(isd_as){IA(1, payload->core_ases->len)}, 1);
}

static void a_trc_has_at_most_4096_core_ases(void **state)
{
	struct cast *cast = *state;
	g_auto(trc_payload) payload;
	struct error err;

	cast_draft(cast->base, &payload);
	while (payload.core_ases->len < 4096)
		add_core_as(&payload);
	assert_true(survives_encoding(&payload, NULL));
	add_core_as(&payload);
	assert_refused(survives_encoding(&payload, &err), err, "1 to 4096 core ASes");
}

static void add_voter(struct cast *cast, trc_payload *payload)
{
	unsigned count = payload->certificates->len;
	enum certificate_kind kind = count % 2 ? CERTIFICATE_SENSITIVE : CERTIFICATE_REGULAR;

	g_ptr_array_add(payload->certificates,
	                certificate_ref(cast_authority(cast, kind, IA(1, count), NULL).cert));
}

static void a_trc_has_at_most_1024_certificates_and_a_quorum_of_255(void **state)
{
	struct cast *cast = *state;
	g_auto(trc_payload) payload;
	struct error err;

	cast_draft(cast->base, &payload);
	while (payload.certificates->len < 1024)
		add_voter(cast, &payload);
	payload.quorum = 256;
	assert_refused(survives_encoding(&payload, &err), err, "quorum must be 1 to 255");
	payload.quorum = 255;
	assert_true(survives_encoding(&payload, NULL));
	add_voter(cast, &payload);
	assert_refused(survives_encoding(&payload, &err), err, "more than 1024 certificates");
}

static bool is_a_trc(const envelope *sealed, struct error *err)
{
	g_autoptr(GBytes) der = envelope_encode(sealed);
	g_autoptr(trc) config = trc_decode(bytes_of(der), err);

	return config != NULL;
}

static void a_trc_has_at_most_512_signatures(void **state)
{
	struct cast *cast = *state;
	g_autoptr(envelope) sealed = envelope_new(envelope_content(cast->base->envelope));
	struct error err;

	for (int i = 0; i < 512; i++)
		envelope_sign(sealed, cast->regular[0], T0);
	assert_true(is_a_trc(sealed, NULL));
	envelope_sign(sealed, cast->regular[0], T0);
	assert_refused(is_a_trc(sealed, &err), err, "more than 512 signatures");
}

/* PEM may be followed by any number of empty lines. */
static GBytes *padded(GBytes *pem, size_t size)
{
	char *text = g_strnfill(size, '\n');

	memcpy(text, bytes_of(pem).data, bytes_of(pem).len);
	return g_bytes_new_take(text, size);
}

static bool loads_at_size(const trc *config, size_t size, struct error *err)
{
	g_autofree char *folder = g_dir_make_tmp("graft-pki-XXXXXX", NULL);
	g_autofree char *path = g_build_filename(folder, "padded.trc", NULL);
	g_autoptr(GBytes) pem = trc_encode(config);

	assert_true(public_create(path, padded(pem, size), NULL));
	g_autoptr(trc) loaded = trc_load(path, err);

	folder_remove(folder);
	return loaded != NULL;
}

static void a_file_has_at_most_1_mib(void **state)
{
	struct cast *cast = *state;
	struct error err;

	assert_true(loads_at_size(cast->base, 1 << 20, NULL));
	assert_refused(loads_at_size(cast->base, (1 << 20) + 1, &err), err, "larger than");
}

static GBytes *renewal_around(GBytes *request, size_t content_size, struct member sender)
{
	g_autoptr(GBytes) content = padded(request, content_size);
	g_autoptr(envelope) sealed = envelope_new(bytes_of(content));

	envelope_add_certificate(sealed, sender.chain->as);
	envelope_add_certificate(sealed, sender.chain->ca);
	envelope_sign(sealed, (struct credential){sender.chain->as, sender.key}, T0);
	return envelope_encode(sealed);
}

/* Signatures differ in length by a byte or two, so it takes a few tries to hit the size. */
static bool opens_at_size(struct member sender, size_t size, struct error *err)
{
	g_autoptr(GBytes) request =
		request_create(X509_get_subject_name(sender.chain->as->x509), sender.key);
	g_autoptr(GBytes) pem = pem_encode(bytes_of(request), REQUEST_LABEL);
	g_autoptr(GBytes) der = NULL;
	g_autoptr(chain) requester = NULL;

	for (size_t content_size = size / 2; !der || g_bytes_get_size(der) != size;) {
		g_bytes_unref(der);
		der = renewal_around(pem, content_size, sender);
		content_size += size - g_bytes_get_size(der);
	}
	g_autoptr(X509_REQ) opened = renewal_open(bytes_of(der), &requester, err);

	return opened != NULL;
}

static void a_renewal_request_has_at_most_64_kib(void **state)
{
	struct cast *cast = *state;
	struct member leaf = cast_member(cast, LEAF_IA, &cast->ca, THREE_DAYS, CURVE_P256);
	struct error err;

	assert_true(opens_at_size(leaf, 65536, NULL));
	assert_refused(opens_at_size(leaf, 65537, &err), err, "larger than 65536 bytes");
}

/* The store looks only at the identifier of a TRC that it lacks. */
static bool installs(trust_store *store, uint16_t isd, uint64_t serial, struct error *err)
{
	g_autoptr(trc) config = g_atomic_rc_box_new0(trc);

	trc_payload_init(&config->payload);
	config->payload.id = (struct trc_id){isd, 1, serial};
	return trust_store_install_trc(store, config, err);
}

static void an_isd_with_4096_trcs_gets_no_more_and_others_do(void **state)
{
	g_autoptr(trust_store) store = trust_store_new();
	struct error err;

	for (uint64_t serial = 1; serial <= 4096; serial++)
		assert_true(installs(store, 1, serial, NULL));
	assert_refused(installs(store, 1, 4097, &err), err, "4096 TRCs of ISD 1");
	assert_int_equal(trust_store_latest_trc(store, 1, T0)->payload.id.serial, 4096);
	assert_true(installs(store, 2, 1, NULL));
}

/* The same chain under another ISD-AS, since issuing thousands takes long. */
static bool adds_as(trust_store *store, const chain *model, isd_as ia, struct error *err)
{
	g_autoptr(chain) certs = g_atomic_rc_box_new0(chain);

	certs->ca = certificate_ref(model->ca);
	certs->as = g_atomic_rc_box_dup(sizeof(certificate), model->as);
	certs->as->ia = ia;
	certs->verifier = ecdsa_for_verifying(X509_get0_pubkey(model->as->x509));
	X509_up_ref(certs->as->x509);
	g_bytes_ref(certs->as->der);
	return trust_store_add_chain(store, certs, T0, err);
}

static void an_isd_with_8192_chains_takes_those_of_known_ases_only(void **state)
{
	struct cast *cast = *state;
	chain *first = cast_member(cast, LEAF_IA, &cast->ca, THREE_DAYS, CURVE_P256).chain;
	chain *renewed = cast_member(cast, LEAF_IA, &cast->ca, THREE_DAYS, CURVE_P256).chain;
	g_autoptr(trust_store) store = trust_store_new();
	struct error err;

	assert_true(trust_store_install_trc(store, cast->base, NULL));
	for (isd_as as = 1; as <= 8192; as++)
		assert_true(adds_as(store, first, IA(1, as), NULL));
	assert_refused(adds_as(store, first, IA(1, 8193), &err), err, "8192 chains of ISD 1");
	assert_true(adds_as(store, renewed, IA(1, 1), NULL));
	trust_store_prune(store, T0 + 4 * DAY);
	assert_true(adds_as(store, first, IA(1, 8193), NULL));
}

/* Of a kind that is quick to compare. */
static void add_new_keys(trust_store *store, int count)
{
	while (count--) {
		g_autoptr(EVP_PKEY) key = EVP_PKEY_Q_keygen(NULL, NULL, "X25519");

		trust_store_add_key(store, key);
	}
}

static bool signs(trust_store *store, struct member who, struct error *err)
{
	assert_true(trust_store_add_chain(store, who.chain, T0, NULL));
	g_autoptr(signer) by = trust_store_signer(store, who.chain->as->ia, T0, T0, err);

	return by != NULL;
}

static void a_full_store_forgets_the_key_that_was_offered_longest_ago(void **state)
{
	struct cast *cast = *state;
	struct member kept = cast_member(cast, LEAF_IA, &cast->ca, THREE_DAYS, CURVE_P256);
	struct member gone = cast_member(cast, CORE_IA, &cast->ca, THREE_DAYS, CURVE_P256);
	g_autoptr(trust_store) store = trust_store_new();
	struct error err;

	assert_true(trust_store_install_trc(store, cast->base, NULL));
	trust_store_add_key(store, kept.key);
	trust_store_add_key(store, gone.key);
	trust_store_add_key(store, kept.key);
	add_new_keys(store, 2 * MAX_KEY_FILES - 1);
	assert_true(signs(store, kept, NULL));
	assert_refused(signs(store, gone, &err), err, "private key");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_trc_has_at_most_4096_core_ases),
		cmocka_unit_test(a_trc_has_at_most_1024_certificates_and_a_quorum_of_255),
		cmocka_unit_test(a_trc_has_at_most_512_signatures),
		cmocka_unit_test(a_file_has_at_most_1_mib),
		cmocka_unit_test(a_renewal_request_has_at_most_64_kib),
		cmocka_unit_test(an_isd_with_4096_trcs_gets_no_more_and_others_do),
		cmocka_unit_test(an_isd_with_8192_chains_takes_those_of_known_ases_only),
		cmocka_unit_test(a_full_store_forgets_the_key_that_was_offered_longest_ago),
	};

	return cmocka_run_group_tests_name("pki limits", tests, cast_setup, cast_teardown);
}
