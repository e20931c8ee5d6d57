#include "check.h"

#include "pki/renewal.h"
#include "pki_cast.h"
#include <openssl/err.h>
#include <openssl/x509v3.h>

#define TEXT(literal) ((struct bytes){(const uint8_t *)(literal), sizeof(literal) - 1})
#define THREE_DAYS ((struct span){T0, T0 + 3 * DAY})

static struct member leaf_of(struct cast *cast, const struct credential *ca, struct span validity)
{
	return cast_member(cast, LEAF_IA, ca, validity, CURVE_P256);
}

static struct signer_id id_of(struct member who, uint64_t trc_serial)
{
	return (struct signer_id){who.chain->as->ia, who.chain->as->key_id, 1, trc_serial};
}

static trust_store *store_with_base(const struct cast *cast)
{
	trust_store *store = trust_store_new();

	assert_true(trust_store_install_trc(store, cast->base, NULL));
	return store;
}

static void enrol(trust_store *store, struct member who)
{
	assert_true(trust_store_add_chain(store, who.chain, T0, NULL));
	trust_store_add_key(store, who.key);
}

static bool finds(trust_store *store, struct signer_id id, struct span span, nanos now,
                  struct error *err)
{
	g_autoptr(chain) found = trust_store_find(store, &id, span, now, err);

	return found != NULL;
}

static bool decodes_when_signed(X509 *x509, EVP_PKEY *key, const EVP_MD *hash, struct error *err)
{
	assert_true(X509_sign(x509, key, hash));
	g_autoptr(GBytes) der = der_encode(ASN1_ITEM_rptr(X509), x509);
	g_autoptr(certificate) cert = certificate_decode(bytes_of(der), err);

	return cert != NULL;
}

static void set_extension(X509 *x509, const char *name, const char *value)
{
	int place = X509_get_ext_by_NID(x509, OBJ_txt2nid(name), -1);

	if (place >= 0)
		X509_EXTENSION_free(X509_delete_ext(x509, place));
	if (!value)
		return;
	X509_EXTENSION *extension = X509V3_EXT_nconf(NULL, NULL, name, value);

	assert_true(X509_add_ext(x509, extension, -1));
	X509_EXTENSION_free(extension);
}

static void each_kind_of_certificate_is_held_to_its_profile(void **state)
{
	struct cast *cast = *state;
	const certificate *as = leaf_of(cast, &cast->ca, THREE_DAYS).chain->as;
	const certificate *root = cast->root.cert, *ca = cast->ca.cert,
			  *voter = cast->regular[0].cert;
	const struct {
		const certificate *cert;
		const char *extension, *value, *words;
	} cases[] = {
		{as, "extendedKeyUsage", "serverAuth", "timeStamping"},
		{as, "basicConstraints", "CA:TRUE", "marked as a CA"},
		{as, "authorityKeyIdentifier", NULL, "authority key identifier"},
		{as, "subjectKeyIdentifier", NULL, "subject key identifier"},
		{as, "keyUsage", NULL, "not a control-plane certificate"},
		{as, "1.2.3.4", "critical,DER:05:00", "critical and unknown"},
		{ca, "keyUsage", "keyCertSign,digitalSignature", "digitalSignature"},
		{ca, "basicConstraints", "critical,CA:TRUE,pathlen:1", "path length of 0"},
		{ca, "basicConstraints", "CA:TRUE,pathlen:0", "critical basic constraints"},
		{ca, "extendedKeyUsage", "clientAuth", "clientAuth"},
		{root, "basicConstraints", "critical,CA:TRUE", "path length of 1"},
		{root, "extendedKeyUsage", "1.3.6.1.4.1.55324.1.3.3", "timeStamping"},
		{root, "authorityKeyIdentifier", "DER:30:03:80:01:07", "another key"},
		{voter, "keyUsage", "digitalSignature", "digitalSignature"},
		{voter, "extendedKeyUsage",
	         "timeStamping,1.3.6.1.4.1.55324.1.3.1,1.3.6.1.4.1.55324.1.3.2", "more than one"},
	};
	struct error err;

	FOR_EACH(broken, cases, G_N_ELEMENTS(cases)) {
		g_autoptr(X509) x509 = X509_dup(broken->cert->x509);

		assert_true(decodes_when_signed(x509, cast->ca.key, EVP_sha512(), NULL));
		set_extension(x509, broken->extension, broken->value);
		assert_refused(decodes_when_signed(x509, cast->ca.key, EVP_sha256(), &err), err,
		               broken->words);
	}
}

static void weak_hashes_and_endless_validity_are_refused(void **state)
{
	struct cast *cast = *state;
	g_autoptr(X509) x509 = X509_dup(cast->root.cert->x509);
	struct error err;

	assert_refused(decodes_when_signed(x509, cast->root.key, EVP_sha1(), &err), err, "SHA-256");
	assert_true(ASN1_TIME_set_string(X509_getm_notAfter(x509), "99991231235959Z"));
	assert_refused(decodes_when_signed(x509, cast->root.key, EVP_sha256(), &err), err,
	               "never expires");
}

static void a_certificate_too_large_to_hold_thousands_of_is_refused(void **state)
{
	struct cast *cast = *state;
	g_autoptr(X509) x509 = X509_dup(cast->root.cert->x509);
	g_autofree char *padding = g_strnfill(16384, 'x');
	struct error err;

	set_extension(x509, "nsComment", padding);
	assert_refused(decodes_when_signed(x509, cast->root.key, EVP_sha256(), &err), err,
	               "at most 16384 bytes");
}

static void add_ia(X509_NAME *name, const char *text)
{
	assert_true(X509_NAME_add_entry_by_txt(name, "1.3.6.1.4.1.55324.1.2.1",
	                                       V_ASN1_PRINTABLESTRING, (const uint8_t *)text, -1,
	                                       -1, 0));
}

static void a_name_holds_one_canonical_isd_as(void **state)
{
	const char *const wrong[] = {"1-FF00:0:110", "1-0:0:22f",    "1-0",
	                             "0-559",        "1-ff00_0_110", ""};
	g_autoptr(X509_NAME) name = X509_NAME_new();
	struct error err;
	isd_as ia;

	FOR_EACH(text, wrong, G_N_ELEMENTS(wrong)) {
		g_autoptr(X509_NAME) other = X509_NAME_new();

		add_ia(other, *text);
		assert_refused(name_ia(other, &ia, &err), err, "canonical");
	}
	add_ia(name, "1-559");
	assert_true(name_ia(name, &ia, NULL) && ia == IA(1, 559));
	add_ia(name, "1-559");
	assert_refused(name_ia(name, &ia, &err), err, "more than one");
}

static void a_chain_needs_its_own_ca_and_a_root_of_the_trc(void **state)
{
	struct cast *cast = *state;
	struct credential root = cast_authority(cast, CERTIFICATE_ROOT, CORE_IA, NULL);
	struct credential impostor = cast_authority(cast, CERTIFICATE_CA, CORE_IA, &root);
	chain *forged = leaf_of(cast, &impostor, THREE_DAYS).chain;
	g_autoptr(trust_store) store = store_with_base(cast);
	struct error err;

	assert_refused(chain_new(forged->as, cast->ca.cert, &err), err, "was not issued by");
	assert_refused(chain_new(forged->ca, forged->as, &err), err, "and then a CA");
	assert_refused(trust_store_add_chain(store, forged, T0, &err), err, "no root");
}

static void a_ca_vouches_neither_beyond_its_time_nor_its_isd(void **state)
{
	struct cast *cast = *state;
	const certificate *as = leaf_of(cast, &cast->ca, THREE_DAYS).chain->as;
	g_autoptr(X509_NAME) foreign = name_new(IA(2, 1), CERTIFICATE_AS, NULL, NULL);
	struct error err;

	for (int abroad = 0; abroad < 2; abroad++) {
		g_autoptr(X509) x509 = X509_dup(as->x509);

		assert_true(abroad ? X509_set_subject_name(x509, foreign)
		                   : !!ASN1_TIME_set(X509_getm_notAfter(x509),
		                                     cast->ca.cert->validity.until / SECOND + 1));
		assert_true(X509_sign(x509, cast->ca.key, EVP_sha256()));
		g_autoptr(GBytes) der = der_encode(ASN1_ITEM_rptr(X509), x509);

		assert_refused(chain_decode_pair(bytes_of(der), bytes_of(cast->ca.cert->der), &err),
		               err, abroad ? "leaves its ISD" : "longer than its CA's");
	}
}

static void a_signature_covers_body_and_associated_data_on_every_curve(void **state)
{
	struct cast *cast = *state;
	const struct bytes parts[] = {TEXT("ab"), TEXT("c")}, whole = TEXT("abc"),
			   wrong = TEXT("abd");

	for (enum curve curve = 0; curve < CURVE_COUNT; curve++) {
		struct member who = cast_member(cast, LEAF_IA, &cast->ca, THREE_DAYS, curve);
		g_autoptr(signer) by = signer_new(who.key, who.chain, cast->base->payload.id, T0);
		g_autoptr(GBytes) message = NULL;
		g_autoptr(GBytes) signature = NULL;
		struct signed_header header;

		signer_sign(by, TEXT("body"), parts, 2, T0 + 7, &message, &signature);
		g_autoptr(GBytes) body = signed_decode(bytes_of(message), &header, NULL);
		struct bytes text = bytes_of(message), mark = bytes_of(signature);

		assert_true(bytes_equal(bytes_of(body), TEXT("body")));
		assert_true(header.timestamp == T0 + 7 && header.hash == curve);
		assert_memory_equal(&header.signer, &by->id, sizeof(by->id));
		assert_true(signed_verify(who.chain, &header, text, mark, &whole, 1));
		assert_false(signed_verify(who.chain, &header, text, mark, &wrong, 1));
		text.len--;
		assert_false(signed_verify(who.chain, &header, text, mark, &whole, 1));
	}
}

static void a_chain_is_found_only_while_valid_and_covering(void **state)
{
	struct cast *cast = *state;
	struct member who = leaf_of(cast, &cast->ca, THREE_DAYS);
	g_autoptr(trust_store) store = store_with_base(cast);
	struct signer_id id = id_of(who, 1);
	struct error err;

	assert_refused(finds(store, id, ANY_TIME, T0, &err), err, "no certificate");
	enrol(store, who);
	assert_true(finds(store, id, THREE_DAYS, T0, NULL));
	assert_true(finds(store, id, ANY_TIME, T0 + 3 * DAY, NULL));
	assert_refused(finds(store, id, ANY_TIME, T0 + 3 * DAY + 1, &err), err, "expired");
	assert_refused(finds(store, id, ANY_TIME, T0 - 1, &err), err, "not valid before");
	assert_refused(finds(store, id, (struct span){T0 - 1, T0}, T0, &err), err,
	               "does not cover");
	assert_refused(finds(store, id, ANY_TIME, T0 + 400 * DAY, &err), err, "ISD1-B1-S1 expired");
	assert_refused(finds(store, id_of(who, 2), ANY_TIME, T0, &err), err, "not held");
	id.trc_base = 2;
	assert_refused(finds(store, id, ANY_TIME, T0, &err), err, "another base");
	id.ia = IA(2, 1);
	assert_refused(finds(store, id, ANY_TIME, T0, &err), err, "no TRC of ISD 2");
}

static void an_old_root_counts_until_the_grace_period_ends(void **state)
{
	struct cast *cast = *state;
	struct credential ca;
	trc *update = cast_new_root(cast, T0 + HOUR, HOUR, &ca);
	struct member old = leaf_of(cast, &cast->ca, THREE_DAYS),
		      new = leaf_of(cast, &ca, THREE_DAYS);
	g_autoptr(trust_store) store = store_with_base(cast);

	enrol(store, old);
	assert_true(trust_store_update_trc(store, update, NULL));
	assert_true(trust_store_add_chain(store, new.chain, T0, NULL));
	g_autoptr(signer) before = trust_store_signer(store, LEAF_IA, T0, T0, NULL);
	g_autoptr(signer) during = trust_store_signer(store, LEAF_IA, T0, T0 + HOUR, NULL);

	assert_true(before->id.trc_serial == 1 && before->validity.until == T0 + 3 * DAY);
	assert_true(during->id.trc_serial == 2 && during->validity.until == T0 + 2 * HOUR);
	assert_false(finds(store, id_of(new, 2), ANY_TIME, T0, NULL));
	assert_true(finds(store, id_of(new, 2), ANY_TIME, T0 + HOUR, NULL));
	assert_true(finds(store, id_of(old, 1), ANY_TIME, T0 + 2 * HOUR, NULL));
	assert_false(finds(store, id_of(old, 1), ANY_TIME, T0 + 2 * HOUR + 1, NULL));
	assert_null(trust_store_signer(store, LEAF_IA, T0, T0 + 2 * HOUR + 1, NULL));
}

static void the_network_supplies_no_base_trc_and_no_unvoted_update(void **state)
{
	struct cast *cast = *state;
	g_autoptr(trust_store) store = trust_store_new();
	g_auto(trc_payload) update;
	struct error err;

	assert_refused(trust_store_update_trc(store, cast->base, &err), err, "by hand");
	assert_true(trust_store_install_trc(store, cast->base, NULL));
	cast_draft(cast->base, &update);
	assert_refused(trust_store_update_trc(
			       store, cast_sign(cast, &update, &cast->regular[0], NULL), &err),
	               err, "lacks the vote");
	assert_ptr_equal(trust_store_latest_trc(store, 1, T0), cast->base);
}

static void the_longest_complete_pair_that_covers_the_timestamp_signs(void **state)
{
	struct cast *cast = *state;
	struct member old = leaf_of(cast, &cast->ca, THREE_DAYS);
	struct member new = leaf_of(cast, &cast->ca, (struct span){T0 + HOUR, T0 + 4 * DAY});
	g_autoptr(trust_store) store = store_with_base(cast);
	nanos now = T0 + 2 * HOUR;

	enrol(store, old);
	assert_true(trust_store_add_chain(store, new.chain, now, NULL));
	g_autoptr(signer) keyless = trust_store_signer(store, LEAF_IA, now, now, NULL);

	trust_store_add_key(store, new.key);
	g_autoptr(signer) fresh = trust_store_signer(store, LEAF_IA, now, now, NULL);
	g_autoptr(signer) covering = trust_store_signer(store, LEAF_IA, T0, now, NULL);

	assert_ptr_equal(keyless->chain, old.chain);
	assert_ptr_equal(fresh->chain, new.chain);
	assert_ptr_equal(covering->chain, old.chain);
}

static void one_as_cannot_fill_the_store(void **state)
{
	struct cast *cast = *state;
	g_autoptr(trust_store) store = store_with_base(cast);
	struct member last = {};

	for (int i = 1; i <= 70; i++)
		enrol(store, last = leaf_of(cast, &cast->ca, (struct span){T0, T0 + i * HOUR}));
	g_autoptr(GPtrArray) held = trust_store_chains(store, 0, NULL, ANY_TIME);

	assert_int_equal(held->len, 64);
	trust_store_prune(store, T0 + 70 * HOUR);
	g_autoptr(GPtrArray) left = trust_store_chains(store, 0, NULL, ANY_TIME);

	assert_int_equal(left->len, 1);
	assert_ptr_equal(left->pdata[0], last.chain);
}

static bool opens(struct member sender, EVP_PKEY *signing_key, GBytes *request, struct error *err)
{
	g_autoptr(envelope) sealed = envelope_new(bytes_of(request));
	g_autoptr(chain) requester = NULL;

	envelope_add_certificate(sealed, sender.chain->ca);
	envelope_add_certificate(sealed, sender.chain->as);
	envelope_sign(sealed, (struct credential){sender.chain->as, signing_key}, T0);
	g_autoptr(GBytes) der = envelope_encode(sealed);
	g_autoptr(X509_REQ) opened = renewal_open(bytes_of(der), &requester, err);

	return opened != NULL;
}

static void a_renewal_needs_both_keys_and_the_same_as(void **state)
{
	struct cast *cast = *state;
	struct member leaf = leaf_of(cast, &cast->ca, THREE_DAYS);
	struct member other = cast_member(cast, CORE_IA, &cast->ca, THREE_DAYS, CURVE_P256);
	g_autoptr(EVP_PKEY) key = key_generate(CURVE_P384);
	g_autoptr(GBytes) request =
		request_create(X509_get_subject_name(leaf.chain->as->x509), key);
	struct bytes der = bytes_of(request);
	g_autoptr(GBytes) unproven = g_bytes_new(der.data, der.len);
	struct error err;

	((uint8_t *)bytes_of(unproven).data)[der.len - 1] ^= 1;
	assert_true(opens(leaf, leaf.key, request, NULL));
	assert_refused(opens(leaf, key, request, &err), err, "is not signed by");
	assert_refused(opens(other, other.key, request, &err), err, "asks for a certificate of");
	assert_refused(opens(leaf, leaf.key, unproven, &err), err, "its own key");
}

static void a_response_for_another_key_is_refused(void **state)
{
	struct cast *cast = *state;
	struct member leaf = leaf_of(cast, &cast->ca, THREE_DAYS);
	g_autoptr(signer) by = signer_new(leaf.key, leaf.chain, cast->base->payload.id, T0);
	g_autoptr(GBytes) response = renewal_response(by, leaf.chain, T0);
	g_autoptr(chain) accepted = renewal_accept(bytes_of(response), LEAF_IA, leaf.key, NULL);
	struct error err;

	assert_true(certificate_equal(accepted->as, leaf.chain->as));
	assert_refused(renewal_accept(bytes_of(response), LEAF_IA, cast->ca.key, &err), err,
	               "another AS or key");
	assert_refused(renewal_accept(bytes_of(response), CORE_IA, leaf.key, &err), err,
	               "another AS or key");
}

/* Its signature is the generator's x and the digest, which verifies under that point. */
static void a_request_for_the_point_at_infinity_is_refused(void **state)
{
	static const char request[] =
		"-----BEGIN CERTIFICATE REQUEST-----\n"
		"MIGYMEECAQAwHzEdMBsGCysGAQQBg7AcAQIBDAwxLWZmMDA6MDoxMTEwGTATBgcq\n"
		"hkjOPQIBBggqhkjOPQMBBwMCAACgADAKBggqhkjOPQQDAgNHADBEAiBrF9Hy4SxC\n"
		"R/i85uVjpEDydwN9gS3rM6D0oTlF2JjClgIgBGVldeAf28GRPdYMn9TgcfZndiN2\n"
		"KMebyh3xX4g6MGU=\n"
		"-----END CERTIFICATE REQUEST-----\n";
	struct error err;
	isd_as ia;

	assert_refused(request_decode(TEXT(request), &ia, &err), err, "key is not on P-256");
}

static GBytes *saved_as(GBytes *pem, const char *start, const char *line_end, const char *encoding)
{
	g_autofree char *plain = g_strndup(g_bytes_get_data(pem, NULL), g_bytes_get_size(pem));
	g_autoptr(GString) text = g_string_new(plain);
	size_t len;

	g_string_replace(text, "\n", line_end, 0);
	g_string_prepend(text, start);
	char *saved = g_convert(text->str, text->len, encoding, "UTF-8", NULL, &len, NULL);

	assert_non_null(saved);
	return g_bytes_new_take(saved, len);
}

static void assert_files_hold(GBytes *chain_file, GBytes *key_file, struct member who)
{
	g_autoptr(chain) certs = chain_decode(bytes_of(chain_file), NULL);
	g_autoptr(EVP_PKEY) key = key_decode(bytes_of(key_file), NULL);

	assert_true(certs && certificate_equal(certs->as, who.chain->as));
	assert_true(key && certificate_has_key(who.chain->as, key));
}

static void chains_and_keys_are_read_however_they_were_saved(void **state)
{
	static const struct {
		const char *start, *line_end, *encoding;
	} ways[] = {
		{"", "\r", "UTF-8"},
		{"\ufeff", " \r\n", "UTF-8"},
		{"\ufeff", "\r\n", "UTF-16LE"},
		{"", "\n", "UTF-16BE"},
		{"Z\u00fcrich\n", "\n", "ISO-8859-1"},
	};
	struct cast *cast = *state;
	struct member leaf = leaf_of(cast, &cast->ca, THREE_DAYS);
	g_autoptr(GBytes) chain_pem = chain_encode(leaf.chain);
	g_autoptr(GBytes) key_pem = key_encode(leaf.key);
	g_autoptr(GBytes) chain_der = concatenate(leaf.chain->as->der, leaf.chain->ca->der);
	g_autoptr(GBytes) key_der = pem_decode_one(bytes_of(key_pem), "PRIVATE KEY", NULL);

	assert_files_hold(chain_der, key_der, leaf);
	FOR_EACH(way, ways, G_N_ELEMENTS(ways)) {
		g_autoptr(GBytes) chain_file =
			saved_as(chain_pem, way->start, way->line_end, way->encoding);
		g_autoptr(GBytes) key_file =
			saved_as(key_pem, way->start, way->line_end, way->encoding);

		assert_files_hold(chain_file, key_file, leaf);
	}
}

static void a_key_with_a_changed_bit_is_refused(void **state)
{
	g_autoptr(EVP_PKEY) key = key_generate(CURVE_P256);
	uint8_t der[256], *end = der;
	struct bytes saved = {der, i2d_PrivateKey(key, &end)};
	struct error err;

	der[20] ^= 1; /* within the private half */
	assert_refused(key_decode(saved, &err), err, "damaged");
}

static void use_rare_form(EVP_PKEY *key)
{
	int common_len = i2d_PUBKEY(key, NULL);

	EVP_PKEY_set_utf8_string_param(key, "encoding", "explicit");
	EVP_PKEY_set_utf8_string_param(key, "point-format", "compressed");
	assert_int_not_equal(i2d_PUBKEY(key, NULL), common_len);
}

static void a_key_saved_in_a_rare_form_is_certified_in_the_common_one(void **state)
{
	g_autoptr(EVP_PKEY) key = key_generate(CURVE_P256);
	int common_len = i2d_PUBKEY(key, NULL);

	use_rare_form(key);
	g_autoptr(GBytes) pem = key_encode(key);
	g_autoptr(EVP_PKEY) loaded = key_decode(bytes_of(pem), NULL);

	assert_int_equal(i2d_PUBKEY(loaded, NULL), common_len);
}

static void a_key_requested_in_a_rare_form_is_certified_in_the_common_one(void **state)
{
	struct cast *cast = *state;
	g_autoptr(X509_NAME) subject = name_new(LEAF_IA, CERTIFICATE_AS, NULL, NULL);
	g_autoptr(EVP_PKEY) key = key_generate(CURVE_P256);
	int common_len = i2d_PUBKEY(key, NULL);

	use_rare_form(key);
	g_autoptr(GBytes) der = request_create(subject, key);
	g_autoptr(X509_REQ) request = request_decode(bytes_of(der), &(isd_as){0}, NULL);
	g_autoptr(chain) issued = request_grant(request, cast->ca, THREE_DAYS, NULL);

	assert_true(certificate_has_key(issued->as, key));
	assert_int_equal(i2d_X509_PUBKEY(X509_get_X509_PUBKEY(issued->as->x509), NULL), common_len);
}

static void a_refusal_leaves_nothing_in_openssls_error_queue(void **state)
{
	static const uint8_t cut_short[20000] = {0x30, 0x82, 0xff, 0xff};
	struct bytes der = {cut_short, sizeof(cut_short)};

	ERR_clear_error();
	assert_true(!certificates_decode(der, NULL) && !ERR_peek_error());
	assert_true(!trc_decode(der, NULL) && !ERR_peek_error());
	assert_true(!key_decode(der, NULL) && !ERR_peek_error());
	assert_true(!request_decode(der, &(isd_as){0}, NULL) && !ERR_peek_error());
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_kind_of_certificate_is_held_to_its_profile),
		cmocka_unit_test(weak_hashes_and_endless_validity_are_refused),
		cmocka_unit_test(a_certificate_too_large_to_hold_thousands_of_is_refused),
		cmocka_unit_test(a_name_holds_one_canonical_isd_as),
		cmocka_unit_test(a_chain_needs_its_own_ca_and_a_root_of_the_trc),
		cmocka_unit_test(a_ca_vouches_neither_beyond_its_time_nor_its_isd),
		cmocka_unit_test(a_signature_covers_body_and_associated_data_on_every_curve),
		cmocka_unit_test(a_chain_is_found_only_while_valid_and_covering),
		cmocka_unit_test(an_old_root_counts_until_the_grace_period_ends),
		cmocka_unit_test(the_network_supplies_no_base_trc_and_no_unvoted_update),
		cmocka_unit_test(the_longest_complete_pair_that_covers_the_timestamp_signs),
		cmocka_unit_test(one_as_cannot_fill_the_store),
		cmocka_unit_test(a_renewal_needs_both_keys_and_the_same_as),
		cmocka_unit_test(a_response_for_another_key_is_refused),
		cmocka_unit_test(a_request_for_the_point_at_infinity_is_refused),
		cmocka_unit_test(chains_and_keys_are_read_however_they_were_saved),
		cmocka_unit_test(a_key_with_a_changed_bit_is_refused),
		cmocka_unit_test(a_key_saved_in_a_rare_form_is_certified_in_the_common_one),
		cmocka_unit_test(a_key_requested_in_a_rare_form_is_certified_in_the_common_one),
		cmocka_unit_test(a_refusal_leaves_nothing_in_openssls_error_queue),
	};

	return cmocka_run_group_tests_name("pki", tests, cast_setup, cast_teardown);
}
