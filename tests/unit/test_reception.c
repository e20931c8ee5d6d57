#include "check.h"

#include "rig.h"

#define LINKS "1 parent 1-10, 2 parent 1-11, 3 child 1-13, 4 peer 2-21"
#define RECEIVED "control_beaconing_received_beacons_total"
#define DIRECT "1-10 1>1 1-12"

static bool has_problem(rig *r, const char *cause)
{
	return rig_rows(r, TOPIC_DOCTOR, "problems", "cause", cause) > 0;
}

static size_t held(rig *r)
{
	return rig_rows(r, TOPIC_BEACONS, "beacons", NULL, NULL);
}

/* The sender is told the cause, and it is counted and shown. */
static void assert_bytes_refused(rig *r, uint16_t interface, struct bytes beacon, const char *cause)
{
	struct text label = text_of("err_%s", cause);
	double counted = rig_metric(r, RECEIVED, label.chars);
	size_t held_before = held(r);
	struct error refusal = rig_send(r, interface, beacon);

	if (!strstr(refusal.text, cause))
		fail_msg("expected %s, but the answer was '%s'", cause, refusal.text);
	assert_int_equal(rig_metric(r, RECEIVED, label.chars), counted + 1);
	assert_true(rig_rows(r, TOPIC_BEACONS, "beacons_refused", "cause", cause) > 0);
	assert_int_equal(held(r), held_before);
}

static void assert_refused(rig *r, uint16_t interface, const char *hops, nanos age,
                           const char *cause)
{
	auto_segment *beacon = mint_beacon(r->mint, hops, wall_time() - age);

	assert_bytes_refused(r, interface, beacon->raw, cause);
}

static void a_beacon_is_verified_with_chains_from_its_sender_and_kept(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", LINKS, "");

	AWAIT(r, has_problem(r, "no_beacons"));
	rig_feed(r, "1-10 5>5 1-11 2>2 1-12", 0);
	assert_int_equal(rig_rows(r, TOPIC_BEACONS, "beacons", "hops", "1-10 5>5 1-11 2>2"), 1);
	assert_int_equal(rig_metric(r, RECEIVED, "ok_accepted"), 1);
	assert_int_equal(rig_metric(r, "graft_core_ases_reached", NULL), 1);
	assert_int_equal(rig_metric(r, "graft_core_ases", NULL), 2);
	assert_int_equal(rig_metric(r, "graft_beacon_ases_certified_ratio", NULL), 1);
	assert_false(has_problem(r, "no_beacons"));
}

static void a_beacon_with_a_bad_signature_is_refused_and_counted(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", LINKS, "");
	auto_segment *beacon = mint_beacon(r->mint, "1-10 5>5 1-11 2>2 1-12", wall_time());

	FOR_EACH(entry, beacon->entries, beacon->entry_count) {
		g_autoptr(GBytes) forged = tampered(beacon, entry->signature);

		assert_bytes_refused(r, 2, bytes_of(forged), "bad_signature");
	}
	assert_true(has_problem(r, "beacons_forged"));
	assert_string_equal(rig_send(r, 2, beacon->raw).text, "");
	assert_int_equal(held(r), 1);
}

static void a_beacon_under_a_foreign_root_is_untrusted(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", LINKS, "");
	struct mint *impostor = mint_new("1-10", "1-12", 0);
	auto_segment *beacon = mint_beacon(impostor, DIRECT, wall_time());

	r->around->mint = impostor;
	assert_bytes_refused(r, 1, beacon->raw, "untrusted");
	assert_true(has_problem(r, "beacons_untrusted"));
	mint_free(impostor);
}

static void garbage_loops_and_expired_beacons_are_refused(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", LINKS, "");
	auto_segment *terminated = mint_segment(r->mint, DIRECT, wall_time());

	assert_bytes_refused(r, 1, (struct bytes){(const uint8_t *)"\xff\xff", 2}, "malformed");
	assert_bytes_refused(r, 1, terminated->raw, "malformed");
	assert_refused(r, 2, "1-10 1>1 1-12 3>3 1-11 2>2 1-12", 0, "loop");
	assert_refused(r, 2, "1-10 5>5 1-11 6>6 1-13 7>7 1-11 2>2 1-12", 0, "loop");
	assert_refused(r, 1, DIRECT, 6 * HOUR, "expired");
}

static void a_neighbour_with_another_isd_as_is_named(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", LINKS, "");

	assert_refused(r, 1, "1-20 1>1 1-12", 0, "wrong_neighbour");
	assert_true(has_problem(r, "wrong_neighbour"));
	rig_feed(r, DIRECT, 0);
	assert_false(has_problem(r, "wrong_neighbour"));
	assert_refused(r, 1, "1-10 1>1 1-13", 0, "wrong_next_as");
	assert_true(has_problem(r, "wrong_neighbour"));
}

static void only_parents_and_core_neighbours_may_send_beacons(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", LINKS, "");

	assert_refused(r, 3, "1-10 5>5 1-13 3>3 1-12", 0, "wrong_link_type");
	assert_refused(r, 4, "2-20 5>5 2-21 4>4 1-12", 0, "wrong_link_type");
	assert_true(has_problem(r, "link_type_mismatch"));
}

static void a_beacon_cannot_be_replayed_over_a_parallel_link(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", LINKS, "");

	assert_refused(r, 1, "1-10 9>1 1-12", 0, "wrong_neighbour");
}

static void a_caller_beyond_the_neighbour_is_refused(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", LINKS, "");
	auto_segment *way = mint_segment(r->mint, "1-10 2>2 1-11 2>2 1-12", wall_time());
	auto_segment *beacon = mint_beacon(r->mint, "1-10 2>2 1-11 2>2 1-12", wall_time());
	struct remote route = {scion_addr_of(IA(1, 12), &r->around->control),
	                       .next_hop = r->around->router};

	segment_path(way, ALONG, &route.path);
	assert_non_null(strstr(rig_send_by(r, 2, &route, beacon->raw).text, "not_a_neighbour"));
	assert_int_equal(rig_metric(r, RECEIVED, "err_not_a_neighbour"), 1);
}

static void core_beacons_do_not_pass_for_those_of_a_parent(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", LINKS, "");

	assert_refused(r, 1, "1-20 5>5 1-10 1>1 1-12", 0, "wrong_hierarchy");
	assert_refused(r, 1, "2-20 5>5 1-10 1>1 1-12", 0, "wrong_hierarchy");
	assert_refused(r, 2, "1-11 2>2 1-12", 0, "wrong_hierarchy");
	rig_feed(r, DIRECT, 0);
	assert_true(has_problem(r, "link_type_mismatch"));
}

static void a_core_as_refuses_beacons_that_left_the_core(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", "1 core 1-20, 2 core 1-11", "core: true");

	AWAIT(r, has_problem(r, "link_type_mismatch"));
	assert_refused(r, 1, "2-20 5>5 2-21 6>6 1-20 1>1 1-10", 0, "wrong_hierarchy");
	rig_feed(r, "2-20 6>6 1-20 1>1 1-10", 0);
}

static void a_clock_slightly_ahead_is_tolerated_and_one_far_ahead_displaces_nothing(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", LINKS, "beaconing: {refresh_interval: 0s}");

	rig_feed(r, DIRECT, MINUTE);
	assert_refused(r, 1, DIRECT, -DAY, "future");
	assert_true(has_problem(r, "clock_skew"));
	rig_feed(r, DIRECT, 0);
	rig_feed(r, DIRECT, -5 * SECOND);
	assert_int_equal(rig_metric(r, RECEIVED, "ok_accepted"), 3);
}

static void a_beacon_is_refused_only_if_no_policy_wants_it(void **state)
{
	g_autoptr(rig) r =
		rig_new(*state, "1-12", LINKS,
	                "beaconing: {policy: {max_hops: 1}, up_registration: {max_hops: 2}}");

	rig_feed(r, "1-10 5>5 1-11 2>2 1-12", 0);
	assert_refused(r, 2, "1-10 6>6 1-13 5>5 1-11 2>2 1-12", 0, "policy");
	assert_true(has_problem(r, "beacons_filtered"));
}

static void only_what_would_be_kept_is_verified(void **state)
{
	g_autoptr(rig) r =
		rig_new(*state, "1-12", LINKS,
	                "beaconing: {policy: {best_set_size: 1, candidate_set_size: 1}}");

	rig_feed(r, DIRECT, 5 * SECOND);
	rig_feed(r, DIRECT, 0);
	rig_feed(r, "1-10 5>5 1-11 2>2 1-12", 0);
	assert_int_equal(rig_metric(r, RECEIVED, "ok_redundant"), 1);
	assert_int_equal(rig_metric(r, RECEIVED, "ok_outranked"), 1);
	assert_int_equal(rig_metric(r, "graft_verified_entries_total", NULL), 1);
}

static void count_answer(void *arg, const struct rpc_result *result)
{
	((unsigned *)arg)[result->status]++;
}

/* The flood's chains never come, so its beacons pile up. */
static void hold_request(void *arg, struct rpc_request *request)
{
	g_queue_push_tail(arg, request);
}

static void a_flood_on_one_link_is_shed_and_delays_no_other(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", LINKS, "");
	struct neighbour *flooder = neighbour_at(r->around, 2);
	struct remote route = neighbour_route(flooder);
	auto_segment *beacon = mint_beacon(r->mint, "1-20 5>5 1-11 2>2 1-12", wall_time());
	unsigned answers[RPC_UNAVAILABLE + 1] = {0};
	GQueue fetches = G_QUEUE_INIT;
	nanos patience_ends = monotonic_time() + 5 * SECOND;

	rpc_serve(flooder->node, &rpc_chains, RPC_OVER_SCION, hold_request, &fetches);
	for (unsigned i = 0; i < 50; i++)
		neighbour_send(flooder, &route, beacon->raw, count_answer, answers);
	AWAIT(r, fetches.length > 0);
	rig_feed(r, DIRECT, 0);
	assert_int_equal(answers[RPC_OK], 0);
	assert_true(answers[RPC_RESOURCE_EXHAUSTED] == 0 || monotonic_time() > patience_ends);
	AWAIT(r, answers[RPC_RESOURCE_EXHAUSTED] > 0);
	assert_true(rig_metric(r, RECEIVED, "err_overloaded") > 0);
	assert_true(has_problem(r, "beacons_shed"));
	while (fetches.length > 0)
		rpc_refuse(g_queue_pop_head(&fetches), RPC_UNAVAILABLE, "late");
}

static int set_up(void **state)
{
	*state = mint_new("1-10 1-20 2-20", "1-11 1-12 1-13 2-21", 0);
	return 0;
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_beacon_is_verified_with_chains_from_its_sender_and_kept),
		cmocka_unit_test(a_beacon_with_a_bad_signature_is_refused_and_counted),
		cmocka_unit_test(a_beacon_under_a_foreign_root_is_untrusted),
		cmocka_unit_test(garbage_loops_and_expired_beacons_are_refused),
		cmocka_unit_test(a_neighbour_with_another_isd_as_is_named),
		cmocka_unit_test(only_parents_and_core_neighbours_may_send_beacons),
		cmocka_unit_test(a_beacon_cannot_be_replayed_over_a_parallel_link),
		cmocka_unit_test(a_caller_beyond_the_neighbour_is_refused),
		cmocka_unit_test(core_beacons_do_not_pass_for_those_of_a_parent),
		cmocka_unit_test(a_core_as_refuses_beacons_that_left_the_core),
		cmocka_unit_test(
			a_clock_slightly_ahead_is_tolerated_and_one_far_ahead_displaces_nothing),
		cmocka_unit_test(a_beacon_is_refused_only_if_no_policy_wants_it),
		cmocka_unit_test(only_what_would_be_kept_is_verified),
		cmocka_unit_test(a_flood_on_one_link_is_shed_and_delays_no_other),
	};

	return cmocka_run_group_tests(tests, set_up, mint_tear_down);
}
