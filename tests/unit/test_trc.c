#include "check.h"

#include "pki/files.h"
#include "pki_cast.h"
#include "util/file.h"

#define REAL_TRCS "../shared/data/trc"
#define REGULAR_VOTERS(cast) &(cast)->regular[0], &(cast)->regular[1]
#define SENSITIVE_VOTERS(cast) &(cast)->sensitive[0], &(cast)->sensitive[1]

static void set_votes(trc_payload *payload, uint64_t first, uint64_t second)
{
	g_array_set_size(payload->votes, 0);
	g_array_append_vals(payload->votes, (uint64_t[]){first, second}, 2);
}

static void assert_breaks_rule(const struct cast *cast, const trc_payload *update,
                               const char *words)
{
	struct error err;

	assert_refused(trc_duties(update, &cast->base->payload, &err), err, words);
}

static void a_base_trc_needs_every_voter(void **state)
{
	struct cast *cast = *state;
	const trc *partial = cast_sign(cast, &cast->base->payload, SENSITIVE_VOTERS(cast),
	                               &cast->regular[0], NULL);
	struct error err;

	assert_true(trc_verify(cast->base, NULL, NULL));
	assert_refused(trc_verify(partial, NULL, &err), err, "lacks the proof of possession");
}

static void an_update_needs_a_signature_for_each_vote(void **state)
{
	struct cast *cast = *state;
	g_auto(trc_payload) update;
	struct error err;

	cast_draft(cast->base, &update);
	assert_true(
		trc_verify(cast_sign(cast, &update, REGULAR_VOTERS(cast), NULL), cast->base, NULL));
	assert_refused(
		trc_verify(cast_sign(cast, &update, &cast->regular[0], &cast->regular[0], NULL),
	                   cast->base, &err),
		err, "lacks the vote");
	assert_refused(trc_verify(cast_sign(cast, &update, REGULAR_VOTERS(cast), NULL), NULL, &err),
	               err, "only ISD1-B1-S1 can verify");
}

static void votes_must_be_a_quorum_of_distinct_voters_of_one_kind(void **state)
{
	struct cast *cast = *state;
	g_auto(trc_payload) update;

	cast_draft(cast->base, &update);
	g_array_set_size(update.votes, 1);
	assert_breaks_rule(cast, &update, "below the quorum");
	set_votes(&update, REGULAR_0, REGULAR_0);
	assert_breaks_rule(cast, &update, "votes twice");
	set_votes(&update, REGULAR_0, SENSITIVE_1);
	assert_breaks_rule(cast, &update, "mixes");
	set_votes(&update, REGULAR_0, ROOT);
	assert_breaks_rule(cast, &update, "no voting certificate");
	set_votes(&update, REGULAR_0, ROOT + 1);
	assert_breaks_rule(cast, &update, "no voting certificate");
}

static void an_update_continues_its_series(void **state)
{
	struct cast *cast = *state;
	g_auto(trc_payload) update;

	cast_draft(cast->base, &update);
	update.no_trust_reset = true;
	assert_breaks_rule(cast, &update, "noTrustReset");
	FOR_EACH(id, ((struct trc_id[]){{1, 1, 3}, {1, 1, 1}, {1, 2, 2}, {2, 1, 2}}), 4) {
		update.id = *id;
		assert_breaks_rule(cast, &update, "does not follow");
	}
}

static void only_sensitive_votes_change_who_decides(void **state)
{
	struct cast *cast = *state;
	struct credential rekeyed = cast_authority(cast, CERTIFICATE_SENSITIVE, CORE_IA, NULL);
	struct credential stranger = cast_authority(cast, CERTIFICATE_ROOT, LEAF_IA, NULL);

	for (int change = 0; change < 6; change++) {
		g_auto(trc_payload) update;

		cast_draft(cast->base, &update);
		if (change == 0 || change == 5)
			update.quorum = 1;
		if (change == 1)
			g_array_append_vals(update.core_ases, (isd_as[]){LEAF_IA}, 1);
		if (change == 2)
			g_array_append_vals(update.authoritative_ases, (isd_as[]){OTHER_CORE_IA},
			                    1);
		if (change == 3)
			payload_replace(&update, SENSITIVE_0, rekeyed.cert);
		if (change == 4)
			payload_replace(&update, ROOT, stranger.cert);
		if (change == 5)
			g_ptr_array_remove_index(update.certificates, REGULAR_1);
		assert_breaks_rule(cast, &update, "needs sensitive votes");
		set_votes(&update, SENSITIVE_0, SENSITIVE_1);
		assert_true(trc_verify(cast_sign(cast, &update, SENSITIVE_VOTERS(cast),
		                                 change == 3 ? &rekeyed : NULL, NULL),
		                       cast->base, NULL));
	}
}

static void a_regular_update_replaces_a_root_only_with_its_old_key(void **state)
{
	struct cast *cast = *state;
	struct credential root = cast_authority(cast, CERTIFICATE_ROOT, CORE_IA, NULL);
	g_auto(trc_payload) update;
	struct error err;

	cast_draft(cast->base, &update);
	payload_replace(&update, ROOT, root.cert);
	assert_refused(trc_verify(cast_sign(cast, &update, REGULAR_VOTERS(cast), &root, NULL),
	                          cast->base, &err),
	               err, "lacks the root acknowledgement");
	assert_true(trc_verify(cast_sign(cast, &update, REGULAR_VOTERS(cast), &cast->root, NULL),
	                       cast->base, NULL));
}

static void a_replaced_voter_votes_and_proves_its_new_key(void **state)
{
	struct cast *cast = *state;
	struct credential rekeyed = cast_authority(cast, CERTIFICATE_REGULAR, OTHER_CORE_IA, NULL);
	g_auto(trc_payload) update;
	trc_payload lenient = cast->base->payload;
	struct error err;

	cast_draft(cast->base, &update);
	payload_replace(&update, REGULAR_1, rekeyed.cert);
	assert_refused(
		trc_verify(cast_sign(cast, &update, REGULAR_VOTERS(cast), NULL), cast->base, &err),
		err, "lacks the proof of possession");
	assert_true(trc_verify(cast_sign(cast, &update, REGULAR_VOTERS(cast), &rekeyed, NULL),
	                       cast->base, NULL));
	lenient.quorum = update.quorum = 1;
	g_array_set_size(update.votes, 1);
	assert_refused(trc_duties(&update, &lenient, &err), err, "replaced without its vote");
}

static void a_strangers_signature_spoils_a_trc(void **state)
{
	struct cast *cast = *state;
	struct credential stranger = cast_authority(cast, CERTIFICATE_REGULAR, LEAF_IA, NULL);
	g_auto(trc_payload) update;
	struct error err;

	cast_draft(cast->base, &update);
	assert_refused(trc_verify(cast_sign(cast, &update, REGULAR_VOTERS(cast), &stranger, NULL),
	                          cast->base, &err),
	               err, "is not valid");
}

static void a_payload_keeps_the_rules_of_its_fields(void **state)
{
	struct cast *cast = *state;
	certificate *foreign = cast_authority(cast, CERTIFICATE_ROOT, IA(2, 1), NULL).cert;
	certificate *namesake = cast_authority(cast, CERTIFICATE_ROOT, CORE_IA, NULL).cert;
	const struct {
		const char *words;
		certificate *extra;
		isd_as core, authoritative;
		uint64_t quorum, base;
		nanos longer;
	} cases[] = {
		{"another ISD", foreign},
		{"same subject", namesake},
		{"same issuer and serial", cast->root.cert},
		{"only voting and root", cast->ca.cert},
		{"listed twice", .core = CORE_IA},
		{"not an AS of ISD 1", .core = IA(1, 0)},
		{"authoritative but not core", .authoritative = LEAF_IA},
		{"with only 2 sensitive", .quorum = 3},
		{"neither a grace period nor votes", .base = 2},
		{"not a valid TRC identifier", .base = 3},
		{"does not cover", .longer = 10 * YEAR},
		{"ends before it begins", .longer = -366 * DAY},
	};
	struct error err;

	FOR_EACH(broken, cases, G_N_ELEMENTS(cases)) {
		g_auto(trc_payload) payload;

		cast_draft(cast->base, &payload);
		if (broken->extra)
			g_ptr_array_add(payload.certificates, certificate_ref(broken->extra));
		g_array_append_vals(payload.core_ases, &broken->core, broken->core != 0);
		g_array_append_vals(payload.authoritative_ases, &broken->authoritative,
		                    broken->authoritative != 0);
		payload.quorum = broken->quorum ?: payload.quorum;
		payload.id.base = broken->base ?: 1;
		payload.validity.until += broken->longer;
		assert_refused(trc_payload_encode(&payload, &err), err, broken->words);
	}
}

static void assert_change_noticed(const trc *config, const trc *predecessor, size_t offset)
{
	struct bytes der = bytes_of(config->der);
	g_autofree uint8_t *changed = g_memdup2(der.data, der.len);

	changed[offset] ^= 1 << offset % 8;
	g_autoptr(trc) forged = trc_decode((struct bytes){changed, der.len}, NULL);

	if (forged && trc_verify(forged, predecessor, NULL))
		fail_msg("%s verifies with byte %zu changed", trc_id_str(config->payload.id),
		         offset);
}

/* The payload is under one digest, so it is sampled ten times more thinly than the rest. */
static void assert_changes_noticed(const trc *config, const trc *predecessor, size_t stride)
{
	struct bytes der = bytes_of(config->der), payload = envelope_content(config->envelope);
	size_t start = (uint8_t *)memmem(der.data, der.len, payload.data, payload.len) - der.data;

	for (size_t at = config->payload.id.serial % stride; at < der.len; at += stride)
		if (at < start || at >= start + payload.len || at / stride % 10 == 0)
			assert_change_noticed(config, predecessor, at);
}

static int compare_trcs(const void *a, const void *b)
{
	return trc_id_compare((*(trc *const *)a)->payload.id, (*(trc *const *)b)->payload.id);
}

static GPtrArray *real_trcs(void)
{
	g_autoptr(GPtrArray) paths = directory_list(REAL_TRCS, ".trc", NULL);
	struct error err;

	if (!paths || paths->len == 0)
		return NULL;
	GPtrArray *trcs = g_ptr_array_new_with_free_func((GDestroyNotify)trc_unref);

	FOR_EACH(path, (char **)paths->pdata, paths->len) {
		g_ptr_array_add(trcs, trc_load(*path, &err));
		if (!trcs->pdata[trcs->len - 1])
			fail_msg("%s", err.text);
	}
	g_ptr_array_sort(trcs, compare_trcs);
	return trcs;
}

static void assert_quorum_needed(const trc *update, const trc *predecessor)
{
	g_autoptr(GArray) fewer = g_array_copy(update->payload.votes);
	trc_payload payload = update->payload;
	struct error err;

	payload.votes = g_array_set_size(fewer, predecessor->payload.quorum - 1);
	assert_refused(trc_duties(&payload, &predecessor->payload, &err), err, "below the quorum");
}

/* TRC_STRIDE=1 changes every byte around the payloads, which takes minutes. */
static void production_trcs_verify_but_not_with_a_byte_changed_or_too_few_votes(void **state)
{
	GPtrArray *trcs = real_trcs();
	size_t stride = g_ascii_strtoull(g_getenv("TRC_STRIDE") ?: "", NULL, 10) ?: 101;
	struct error err;

	if (!trcs) {
		skip();
		return;
	}
	FOR_EACH(config, (trc **)trcs->pdata, trcs->len) {
		const trc *predecessor = trc_is_base(&(*config)->payload) ? NULL : config[-1];

		if (!trc_verify(*config, predecessor, &err))
			fail_msg("%s: %s", trc_id_str((*config)->payload.id), err.text);
		assert_changes_noticed(*config, predecessor, stride);
		if (predecessor)
			assert_quorum_needed(*config, predecessor);
	}
	g_ptr_array_unref(trcs);
}

static void no_byte_around_a_payload_can_change(void **state)
{
	struct cast *cast = *state;
	g_auto(trc_payload) update;

	cast_draft(cast->base, &update);
	assert_changes_noticed(cast_sign(cast, &update, REGULAR_VOTERS(cast), NULL), cast->base, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_base_trc_needs_every_voter),
		cmocka_unit_test(an_update_needs_a_signature_for_each_vote),
		cmocka_unit_test(votes_must_be_a_quorum_of_distinct_voters_of_one_kind),
		cmocka_unit_test(an_update_continues_its_series),
		cmocka_unit_test(only_sensitive_votes_change_who_decides),
		cmocka_unit_test(a_regular_update_replaces_a_root_only_with_its_old_key),
		cmocka_unit_test(a_replaced_voter_votes_and_proves_its_new_key),
		cmocka_unit_test(a_strangers_signature_spoils_a_trc),
		cmocka_unit_test(a_payload_keeps_the_rules_of_its_fields),
		cmocka_unit_test(
			production_trcs_verify_but_not_with_a_byte_changed_or_too_few_votes),
		cmocka_unit_test(no_byte_around_a_payload_can_change),
	};

	return cmocka_run_group_tests_name("trc", tests, cast_setup, cast_teardown);
}
