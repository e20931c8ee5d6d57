/* The fetcher, facing a peer on loopback that the test controls. */
#include "check.h"

#include "folder.h"
#include "pki_cast.h"
#include "rpc_pair.h"
#include "trust/inspector.h"
#include "trust/internal.h"
#include "util/file.h"

struct scene {
	struct pair *pair;
	struct cast *cast;
	trust_store *store;
	trust_fetcher *fetcher;
	const chain *served_chain;
	const trc *served_trc;
	unsigned chain_calls, trc_calls, found, failed;
	struct error error;
};

static void serve_chain(void *arg, struct rpc_request *request)
{
	struct scene *scene = arg;
	Pb__ChainsResponse response = PB__CHAINS_RESPONSE__INIT;
	Pb__Chain only = PB__CHAIN__INIT, *list = &only;

	scene->chain_calls++;
	if (scene->served_chain) {
		only.as_cert = pb_bytes(bytes_of(scene->served_chain->as->der));
		only.ca_cert = pb_bytes(bytes_of(scene->served_chain->ca->der));
		response.chains = &list;
		response.n_chains = 1;
	}
	rpc_reply(request, &response);
}

static void serve_trc(void *arg, struct rpc_request *request)
{
	struct scene *scene = arg;
	Pb__TrcResponse response = PB__TRC_RESPONSE__INIT;

	scene->trc_calls++;
	response.trc = pb_bytes(bytes_of(scene->served_trc->der));
	rpc_reply(request, &response);
}

static int scene_setup(void **state)
{
	struct scene *scene = *state = g_new0(struct scene, 1);

	over_tcp((void **)&scene->pair);
	scene->cast = cast_new(wall_time());
	scene->store = trust_store_new();
	scene->fetcher = trust_fetcher_new(scene->pair->loop, scene->pair->client, scene->store);
	rpc_serve(scene->pair->server, &rpc_chains, RPC_OVER_TCP, serve_chain, scene);
	rpc_serve(scene->pair->server, &rpc_trc, RPC_OVER_TCP, serve_trc, scene);
	return !trust_store_install_trc(scene->store, scene->cast->base, NULL);
}

static int scene_teardown(void **state)
{
	g_autofree struct scene *scene = *state;

	trust_fetcher_free(scene->fetcher);
	trust_store_free(scene->store);
	cast_free(scene->cast);
	return pair_tear_down((void **)&scene->pair);
}

static void tally(struct scene *scene, const char *error)
{
	++*(error ? &scene->failed : &scene->found);
	if (error)
		error_set(&scene->error, "%s", error);
}

static void record(void *arg, chain *certs, const char *error)
{
	assert_true(!certs != !error);
	tally(arg, error);
}

static const chain *new_leaf(struct scene *scene, const struct credential *ca)
{
	struct span validity = {scene->cast->now - HOUR, scene->cast->now + HOUR};

	return cast_member(scene->cast, LEAF_IA, ca, validity, CURVE_P256).chain;
}

static struct trust_wait *start(struct scene *scene, const chain *wanted, uint64_t trc_serial,
                                struct span span)
{
	struct signer_id id = {wanted->as->ia, wanted->as->key_id, 1, trc_serial};

	return trust_fetch(scene->fetcher, &id, span, pair_target(scene->pair), record, scene);
}

static void assert_fetch_fails(struct scene *scene, const chain *wanted, uint64_t trc_serial,
                               const char *words)
{
	scene->failed = 0;
	start(scene, wanted, trc_serial, ANY_TIME);
	RUN_UNTIL(scene->pair, scene->found + scene->failed);
	assert_refused(scene->found, scene->error, words);
}

static void equal_fetches_share_one_call_and_each_gets_its_own_verdict(void **state)
{
	struct scene *scene = *state;
	const chain *leaf = scene->served_chain = new_leaf(scene, &scene->cast->ca);
	struct trust_wait *first = start(scene, leaf, 1, ANY_TIME);

	for (int i = 0; i < 9; i++)
		start(scene, leaf, 1, leaf->as->validity);
	start(scene, leaf, 1, (struct span){0, 1});
	trust_cancel(first);
	assert_int_equal(scene->found + scene->failed, 0);
	RUN_UNTIL(scene->pair, scene->failed);
	assert_int_equal(scene->found, 9);
	assert_int_equal(scene->chain_calls, 1);
}

static void a_trc_update_is_fetched_before_the_chain_under_its_root(void **state)
{
	struct scene *scene = *state;
	struct credential ca;

	scene->served_trc = cast_new_root(scene->cast, scene->cast->now - MINUTE, HOUR, &ca);
	scene->served_chain = new_leaf(scene, &ca);
	assert_fetch_fails(scene, scene->served_chain, 1, "no root");
	start(scene, scene->served_chain, 2, ANY_TIME);
	RUN_UNTIL(scene->pair, scene->found);
	assert_int_equal(trust_store_latest_trc(scene->store, 1, wall_time())->payload.id.serial,
	                 2);
}

static void a_lying_peer_gets_nothing_into_the_store(void **state)
{
	struct scene *scene = *state;
	struct cast *cast = scene->cast;
	const chain *wanted = new_leaf(scene, &cast->ca);
	g_auto(trc_payload) update;

	assert_fetch_fails(scene, wanted, 1, "has none");
	scene->served_chain = new_leaf(scene, &cast->ca);
	assert_fetch_fails(scene, wanted, 1, "another than was asked for");
	scene->served_trc = cast->base;
	assert_fetch_fails(scene, wanted, UINT64_MAX, "sent ISD1-B1-S1");
	cast_draft(cast->base, &update);
	scene->served_trc = cast_sign(cast, &update, &cast->regular[0], NULL);
	assert_fetch_fails(scene, wanted, 2, "lacks the vote");
	g_autoptr(GPtrArray) chains = trust_store_chains(scene->store, 0, NULL, ANY_TIME);
	g_autoptr(GPtrArray) trcs = trust_store_trcs(scene->store);

	assert_true(chains->len == 0 && trcs->len == 1 && scene->trc_calls == 2);
}

static void record_update(void *arg, trc *update, const char *error)
{
	tally(arg, error);
}

static void an_update_that_was_cancelled_or_has_waited_too_long_is_passed_over(void **state)
{
	struct scene *scene = *state;
	const trc *base = scene->cast->base;
	struct inspector *inspector = inspector_new(scene->pair->loop);
	struct credential ca;
	struct bytes der = bytes_of(cast_new_root(scene->cast, scene->cast->now, HOUR, &ca)->der);
	struct supplier from = {CORE_IA, 1};

	inspection_cancel(
		inspect_update(inspector, der, base, from, INT64_MAX, record_update, scene));
	inspect_update(inspector, der, base, from, 0, record_update, scene);
	inspect_update(inspector, der, base, from, INT64_MAX, record_update, scene);
	assert_int_equal(scene->found + scene->failed, 0);
	inspector_free(inspector);
	assert_int_equal(scene->found, 1);
	assert_refused(scene->failed != 1, scene->error, "too many");
}

struct turn {
	char name;
	struct supplier from;
	GString *order;
};

static void note_turn(void *arg, trc *update, const char *error)
{
	struct turn *turn = arg;

	g_string_append_c(turn->order, turn->name);
}

static void interfaces_take_turns_with_their_trcs_and_so_do_the_ases_behind_one(void **state)
{
	struct scene *scene = *state;
	struct inspector *inspector = inspector_new(scene->pair->loop);
	g_autoptr(GString) order = g_string_new(NULL);
	struct turn turns[] = {
		{'a', {CORE_IA, 1}, order},
		{'b', {OTHER_CORE_IA, 1}, order},
		{'c', {LEAF_IA, 1}, order},
		{'d', {CORE_IA, 2}, order},
	};

	for (const char *name = "aaaabbcdd"; *name; name++) {
		struct turn *turn = &turns[*name - 'a'];

		inspect_update(inspector, (struct bytes){}, scene->cast->base, turn->from,
		               INT64_MAX, note_turn, turn);
	}
	inspector_free(inspector);
	assert_string_equal(order->str, "adbdcabaa");
}

static void nothing_is_asked_about_an_isd_without_a_trc(void **state)
{
	struct scene *scene = *state;
	struct signer_id id = {IA(2, 1), {1}, 1, 5};

	trust_fetch(scene->fetcher, &id, ANY_TIME, pair_target(scene->pair), record, scene);
	RUN_UNTIL(scene->pair, scene->failed);
	assert_refused(scene->chain_calls + scene->trc_calls, scene->error, "no TRC of ISD 2");
}

static void the_fetches_from_one_peer_are_bounded(void **state)
{
	struct scene *scene = *state;

	for (isd_as as = 1; as <= 300; as++)
		trust_fetch(scene->fetcher, &(struct signer_id){IA(1, as), {1}, 1, 1}, ANY_TIME,
		            pair_target(scene->pair), record, scene);
	RUN_UNTIL(scene->pair, scene->failed == 300);
	assert_in_range(scene->chain_calls, 1, 256);
}

static void keep_error(void *arg, chain *certs, const char *error)
{
	error_set(arg, "%s", error);
}

/* Nothing is sent for an ISD without a TRC, so the error shows whether the fetch had room. */
static void fetch_across(struct scene *scene, uint16_t interface, isd_as peer,
                         struct error *outcome)
{
	struct remote remote = {.addr.ia = peer};
	struct path_fields fields = {
		.info_count = 1,
		.hop_count = 2,
		.segment_len = {2},
		.infos = {{.flags = INFO_CONS_DIR}},
		.hops = {{.cons_egress = g_htons(interface)}, {.cons_ingress = g_htons(1)}},
	};

	path_encode(&fields, &remote.path);
	trust_fetch(scene->fetcher, &(struct signer_id){IA(2, 1), {1}, 1, 1}, ANY_TIME,
	            (struct rpc_target){.scion = &remote}, keep_error, outcome);
}

static void a_neighbour_that_poses_as_many_ases_leaves_others_their_fetches(void **state)
{
	struct scene *scene = *state;
	struct error earlier, noisy = {}, quiet = {};

	for (isd_as as = 1; as <= 1024; as++)
		fetch_across(scene, 1, IA(1, as), &earlier);
	fetch_across(scene, 1, CORE_IA, &noisy);
	fetch_across(scene, 2, CORE_IA, &quiet);
	RUN_UNTIL(scene->pair, noisy.text[0] && quiet.text[0]);
	assert_refused(false, noisy, "too many");
	assert_refused(false, quiet, "no TRC of ISD 2");
}

static trust_service *start_control(struct scene *scene, const as_config *config, const char *name,
                                    rpc *node)
{
	struct child_context context = {scene->pair->loop, name, .settings.as = config};
	trust_service *service = trust_service_new(&context, node, NULL);

	assert_true(trust_store_install_trc(trust_service_store(service), scene->cast->base, NULL));
	return service;
}

static void a_control_service_asks_its_sibling_and_is_not_asked_back(void **state)
{
	struct scene *scene = *state;
	struct endpoint second = {{AF_INET, {127, 0, 0, 2}}, scene->pair->address.port};
	g_autofree char *text = g_strdup_printf(
		"isd_as: 1-ff00:0:111\ncontrol: {c1: {address: '%s'}, c2: {address: '%s'}}\n",
		endpoint_str(&scene->pair->address), endpoint_str(&second));
	g_autoptr(GString) mistakes = g_string_new(NULL);
	g_autoptr(as_config) config = config_parse("/graft.yaml", text, mistakes);
	const chain *known = new_leaf(scene, &scene->cast->ca);

	assert_string_equal(mistakes->str, "");
	assert_true(rpc_listen_tcp(scene->pair->client, &second, NULL));
	trust_service *c1 = start_control(scene, config, "c1", scene->pair->server);
	trust_service *c2 = start_control(scene, config, "c2", scene->pair->client);

	/* Were they to wait for each other, the call would time out instead. */
	assert_fetch_fails(scene, known, 1, "has none");
	assert_true(
		trust_store_add_chain(trust_service_store(c2), (chain *)known, wall_time(), NULL));
	start(scene, known, 1, ANY_TIME);
	RUN_UNTIL(scene->pair, scene->found);
	trust_service_free(c1);
	trust_service_free(c2);
}

/* A control service with a state directory, and a pair that a renewal could have brought it. */
struct lone_control {
	as_config *config;
	char *folder;
	trust_service *service;
	struct member renewed;
};

static struct lone_control lone_control_start(struct scene *scene)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	struct span validity = {scene->cast->now, scene->cast->now + 3 * DAY};
	struct lone_control lone = {
		.config = config_parse(
			"/graft.yaml",
			"isd_as: 1-ff00:0:111\ncontrol: {c1: {address: '127.0.0.1:30252'}}\n",
			mistakes),
		.folder = g_dir_make_tmp("graft-trust-XXXXXX", NULL),
		.renewed =
			cast_member(scene->cast, LEAF_IA, &scene->cast->ca, validity, CURVE_P256),
	};

	assert_string_equal(mistakes->str, "");
	lone.service = start_control(scene, lone.config, "c1", scene->pair->server);
	lone.service->state_directory = g_strdup(lone.folder);
	return lone;
}

static void lone_control_stop(struct lone_control *lone)
{
	trust_service_free(lone->service);
	config_free(lone->config);
	folder_remove(lone->folder);
	g_free(lone->folder);
}

static void the_signer_returns_when_a_clock_that_was_ahead_is_put_right(void **state)
{
	struct scene *scene = *state;
	struct lone_control lone = lone_control_start(scene);
	trust_service *service = lone.service;

	archive_own(service, lone.renewed.chain, lone.renewed.key);
	RUN_UNTIL(scene->pair, !worker_backlog(service->worker));
	service_refresh(service);
	assert_non_null(service->signer);

	trust_store_prune(service->store, wall_time() + 30 * DAY);
	service_refresh(service);
	assert_null(service->signer);
	service->refreshed_at += 30 * DAY;
	service_refresh(service);
	assert_non_null(service->signer);
	lone_control_stop(&lone);
}

static void a_renewed_key_that_could_not_be_saved_is_saved_later(void **state)
{
	struct scene *scene = *state;
	struct lone_control lone = lone_control_start(scene);
	trust_service *service = lone.service;
	g_autofree char *obstacle = g_build_filename(lone.folder, "renewed", NULL);

	assert_true(file_create(obstacle, (struct bytes){}, PUBLIC_MODE, NULL));
	archive_own(service, lone.renewed.chain, lone.renewed.key);
	RUN_UNTIL(scene->pair, !worker_backlog(service->worker));
	assert_true(service->archive_failure.text[0]);

	assert_int_equal(remove(obstacle), 0);
	timer_set(service->tick, 0);
	RUN_UNTIL(scene->pair,
	          !service->archive_failure.text[0] && !worker_backlog(service->worker));
	archive_offer_own(service, wall_time());
	service_refresh(service);
	assert_non_null(service->signer);
	lone_control_stop(&lone);
}

static void hold_request(void *held, struct rpc_request *request)
{
	g_queue_push_tail(held, request);
}

struct refusals {
	unsigned all, busy;
};

static void count_refusal(void *arg, const struct rpc_result *result)
{
	struct refusals *refusals = arg;

	refusals->busy += result->status == RPC_RESOURCE_EXHAUSTED;
	refusals->all++;
}

static void a_ca_that_one_interface_keeps_busy_still_hears_another(void **state)
{
	struct scene *scene = *state;
	struct lone_control lone = lone_control_start(scene);
	Pb__ChainRenewalRequest empty = PB__CHAIN_RENEWAL_REQUEST__INIT;
	const unsigned room = 64, sent = room + 2;
	struct refusals refusals = {};
	GQueue held = G_QUEUE_INIT;

	rpc_serve(scene->pair->server, &rpc_renewal, RPC_OVER_TCP, hold_request, &held);
	for (unsigned i = 0; i < sent; i++)
		rpc_call(scene->pair->client, pair_target(scene->pair), &rpc_renewal, &empty,
		         PATIENT, count_refusal, &refusals);
	RUN_UNTIL(scene->pair, held.length == sent);
	((struct rpc_request *)held.tail->data)->interface = 2;
	while (held.head)
		ca_serve(lone.service, g_queue_pop_head(&held));
	RUN_UNTIL(scene->pair, refusals.all == sent);
	assert_int_equal(refusals.busy, 1);
	lone_control_stop(&lone);
}

static void commands_find_a_trc_beside_the_keys_as_the_services_do(void **state)
{
	struct scene *scene = *state;
	g_autofree char *folder = g_dir_make_tmp("graft-trust-XXXXXX", NULL);
	g_autofree char *good = g_build_filename(folder, AS_FOLDER, "good.trc", NULL);
	g_autofree char *bad = g_build_filename(folder, AS_FOLDER, "bad.trc", NULL);
	g_autoptr(trust_store) store = trust_store_new();

	assert_true(public_create(good, trc_encode(scene->cast->base), NULL));
	assert_true(file_create(bad, (struct bytes){}, PUBLIC_MODE, NULL));
	assert_true(trust_store_load(store, folder, false, wall_time(), NULL));
	assert_non_null(trust_store_latest_trc(store, 1, wall_time()));
	folder_remove(folder);
}

#define SCENE(test) cmocka_unit_test_setup_teardown(test, scene_setup, scene_teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCENE(equal_fetches_share_one_call_and_each_gets_its_own_verdict),
		SCENE(a_trc_update_is_fetched_before_the_chain_under_its_root),
		SCENE(a_lying_peer_gets_nothing_into_the_store),
		SCENE(an_update_that_was_cancelled_or_has_waited_too_long_is_passed_over),
		SCENE(interfaces_take_turns_with_their_trcs_and_so_do_the_ases_behind_one),
		SCENE(nothing_is_asked_about_an_isd_without_a_trc),
		SCENE(the_fetches_from_one_peer_are_bounded),
		SCENE(a_neighbour_that_poses_as_many_ases_leaves_others_their_fetches),
		SCENE(a_control_service_asks_its_sibling_and_is_not_asked_back),
		SCENE(the_signer_returns_when_a_clock_that_was_ahead_is_put_right),
		SCENE(a_renewed_key_that_could_not_be_saved_is_saved_later),
		SCENE(a_ca_that_one_interface_keeps_busy_still_hears_another),
		SCENE(commands_find_a_trc_beside_the_keys_as_the_services_do),
	};

	return cmocka_run_group_tests_name("trust", tests, NULL, NULL);
}
