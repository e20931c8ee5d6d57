/* A whole control service that selects by diversity, between neighbours that fail and misadvise. */
#include "observe.h"

#include "beacon/notice.h"
#include "proto/sibling.pb-c.h"

#define LINKS "1 core 1-20, 2 core 2-20, 3 core 2-40"
#define DIVERSE "core: true\n" BRISK("policy: {selection: diversity}")
#define BY_ONE "2-30 7>7 1-20 1>1 1-10"
#define BY_THREE "2-30 8>8 2-40 3>3 1-10"

static void advise(rig *r, uint16_t interface, struct advice advice)
{
	neighbour_at(r->around, interface)->advice = advice_encode(&advice);
}

static GPtrArray *withdrawn_at(rig *r, uint16_t interface)
{
	return neighbour_at(r->around, interface)->withdrawn;
}

/* Returns when interface 2 has had so many copies, and several rounds have brought no more. */
static void await_exactly(rig *r, size_t count, const char *hops)
{
	AWAIT(r, copies(beacons_at(r, 2), hops) >= count);
	await_rounds(r, 2, 4);
	assert_int_equal(copies(beacons_at(r, 2), hops), count);
}

/* As the neighbour on interface 1 does, but from another port. */
static void feed_from_a_host(rig *r, const char *hops, struct advice advice)
{
	struct neighbour *neighbour = neighbour_at(r->around, 1), service = *neighbour;
	struct rpc_scion_options options = {neighbour->ia, {neighbour->address.ip}};
	g_autoptr(rpc) host = rpc_new(r->loop);

	assert_true(rpc_open_scion(host, &options, NULL));
	neighbour->node = host;
	advise(r, 1, advice);
	rig_feed(r, hops, 0);
	neighbour->node = service.node;
	neighbour->advice = service.advice;
}

static void a_neighbour_that_restarted_is_sent_even_an_old_beacon_again(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);

	rig_feed(r, BY_ONE, 4 * HOUR);
	await_exactly(r, 1, BY_ONE " 2>");
	neighbour_restart(neighbour_at(r->around, 2));
	await_exactly(r, 1, BY_ONE " 2>");
}

static void a_send_that_failed_is_repeated_until_it_succeeds(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);

	neighbour_at(r->around, 2)->failures = 2;
	rig_feed(r, BY_ONE, 0);
	await_exactly(r, 3, BY_ONE " 2>");
}

static void a_beacon_that_was_lost_on_the_way_arrives_in_the_end(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);

	await_rounds(r, 2, 2);
	neighbour_at(r->around, 2)->cut_off = true;
	rig_feed(r, BY_ONE, 0);
	AWAIT(r, copies(beacons_at(r, 3), BY_ONE " 3>"));
	await_rounds(r, 3, 2);
	neighbour_at(r->around, 2)->cut_off = false;
	AWAIT(r, copies(beacons_at(r, 2), BY_ONE " 2>"));
}

static void a_path_is_renewed_before_it_lapses_and_no_sooner(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);

	rig_feed(r, BY_ONE, 5 * HOUR);
	await_exactly(r, 1, BY_ONE " 2>");
	rig_feed(r, BY_ONE, HOUR);
	await_exactly(r, 2, BY_ONE " 2>");
	rig_feed(r, BY_ONE, 0);
	await_exactly(r, 2, BY_ONE " 2>");
}

static void a_failed_link_is_withdrawn_only_from_those_who_advise_and_comes_back(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);

	advise(r, 2, (struct advice){ADVICE_KEPT, .quota = 1});
	rig_feed(r, BY_ONE, 0);
	await_exactly(r, 1, BY_ONE " 2>");
	rig_feed(r, BY_THREE, 0);
	await_exactly(r, 0, BY_THREE " 2>");
	neighbour_at(r->around, 1)->cut_off = true;
	rig_tell_link(r, 1, false);
	await_exactly(r, 1, BY_THREE " 2>");
	AWAIT(r, copies(withdrawn_at(r, 2), BY_ONE " 2>"));
	assert_int_equal(withdrawn_at(r, 2)->len, 1);
	assert_int_equal(withdrawn_at(r, 3)->len, 0);
	rig_tell_link(r, 1, true);
	await_exactly(r, 2, BY_ONE " 2>");
}

static void
a_silent_neighbour_gets_a_live_path_when_all_that_it_has_stop_getting_younger(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);
	const char *spare = "2-30 9>9 1-20 1>1 1-10";

	rig_feed(r, BY_ONE, 10 * MINUTE);
	rig_feed(r, BY_THREE, 10 * MINUTE);
	await_exactly(r, 1, BY_ONE " 2>");
	await_exactly(r, 1, BY_THREE " 2>");
	rig_feed(r, BY_ONE, 5 * MINUTE);
	rig_feed(r, spare, 4 * MINUTE);
	await_exactly(r, 0, text_of("%s 2>", spare).chars);
	rig_feed(r, spare, 0);
	await_exactly(r, 1, text_of("%s 2>", spare).chars);
}

static void withdraw(rig *r, const char *hops)
{
	advise(r, 1, (struct advice){ADVICE_WITHDRAWN});
	rig_feed(r, hops, 0);
	advise(r, 1, (struct advice){0});
}

static void a_withdrawal_is_passed_on_and_holds_until_the_beacon_is_sent_again(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);

	advise(r, 2, (struct advice){ADVICE_KEPT, .quota = 1});
	rig_feed(r, BY_ONE, 0);
	await_exactly(r, 1, BY_ONE " 2>");
	AWAIT(r, own_segments(r, "core") == 1);
	await_rounds(r, 2, 10); /* past the pruning that follows a new segment */
	withdraw(r, BY_ONE);
	AWAIT(r, copies(withdrawn_at(r, 2), BY_ONE " 2>") && own_segments(r, "core") == 0);
	rig_tell_link(r, 1, false);
	rig_tell_link(r, 1, true);
	await_exactly(r, 1, BY_ONE " 2>");
	rig_feed(r, BY_ONE, 0);
	await_exactly(r, 2, BY_ONE " 2>");
	AWAIT(r, own_segments(r, "core") == 1);
}

static void a_withdrawal_that_failed_is_repeated(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);

	advise(r, 2, (struct advice){ADVICE_KEPT});
	rig_feed(r, BY_ONE, 0);
	await_exactly(r, 1, BY_ONE " 2>");
	neighbour_at(r->around, 2)->failures = 2;
	withdraw(r, BY_ONE);
	AWAIT(r, withdrawn_at(r, 2)->len >= 3);
	await_rounds(r, 2, 4);
	assert_int_equal(withdrawn_at(r, 2)->len, 3);
}

static void the_first_release_is_advised_and_heard_but_sent_no_withdrawal(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);
	struct neighbour *old = neighbour_at(r->around, 2);

	old->first_release = true;
	advise(r, 2, (struct advice){ADVICE_KEPT, .quota = 20});
	for (unsigned exit = 4; exit <= 7; exit++) {
		rig_feed(r, text_of("2-30 %u>7 1-20 1>1 1-10", exit).chars, 0);
		await_exactly(r, 1, text_of("2-30 %u>7 1-20 1>1 1-10 2>", exit).chars);
	}
	assert_true(exits_have(&old->heard.exits, 7));
	withdraw(r, BY_ONE);
	await_exactly(r, 1, BY_ONE " 2>");
	assert_int_equal(old->withdrawn->len, 0);
}

static void a_withdrawal_outlasts_a_reload_and_a_restart(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);

	rig_feed(r, BY_ONE, 0);
	await_exactly(r, 1, BY_ONE " 2>");
	withdraw(r, BY_ONE);
	rig_reload(r, LINKS, DIVERSE);
	await_exactly(r, 1, BY_ONE " 2>");
	rig_stop(r);
	rig_start(r);
	await_exactly(r, 1, BY_ONE " 2>");
}

static void note_success(void *done, const struct rpc_result *result)
{
	assert_int_equal(result->status, RPC_OK);
	*(bool *)done = true;
}

/* As the other control service does with a beacon that came by interface 1. */
static void share(rig *r, const segment *beacon)
{
	static const struct rpc_method method = {"/graft.v1.SiblingService/Beacon",
	                                         &pb__shared_beacon__descriptor,
	                                         &pb__empty__descriptor};
	const struct surroundings *all = r->around;
	struct remote to = {scion_addr_of(all->ia, &all->control), .next_hop = all->control};
	Pb__SharedBeacon message = PB__SHARED_BEACON__INIT;
	g_autoptr(rpc) sibling = rpc_new(r->loop);
	struct {
		bool done;
	} call = {0};

	message.segment = pb_bytes(beacon->raw);
	message.ingress = 1;
	assert_true(rpc_open_scion(sibling, &(struct rpc_scion_options){all->ia, {all->sibling.ip}},
	                           NULL));
	rpc_call(sibling, (struct rpc_target){.scion = &to}, &method, &message, 20 * SECOND,
	         note_success, &call.done);
	AWAIT(r, call.done);
}

static void a_siblings_copy_revives_a_withdrawn_beacon_only_if_it_is_newer(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);
	auto_segment *beacon = mint_beacon(r->mint, BY_ONE, wall_time() - MINUTE);
	auto_segment *newer = mint_beacon(r->mint, BY_ONE, beacon->timestamp + SECOND);

	r->around->sibling = mint_address(IA(1, 99));
	rig_reload(r, LINKS, DIVERSE);
	assert_string_equal(rig_send(r, 1, beacon->raw).text, "");
	withdraw(r, BY_ONE);
	share(r, beacon);
	assert_int_equal(rig_metric(r, "graft_own_segments", NULL), 0);
	share(r, newer);
	assert_int_equal(rig_metric(r, "graft_own_segments", NULL), 1);
}

static void a_host_of_the_neighbour_can_neither_withdraw_nor_advise(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);

	rig_feed(r, BY_ONE, 0);
	await_rounds(r, 1, 2);
	feed_from_a_host(r, BY_ONE, (struct advice){ADVICE_WITHDRAWN});
	assert_int_equal(rig_metric(r, "graft_own_segments", NULL), 1);
	feed_from_a_host(r, BY_ONE, (struct advice){ADVICE_SATED});
	rig_feed(r, BY_THREE, 0);
	AWAIT(r, copies(beacons_at(r, 1), BY_THREE " 1>"));
}

static void a_neighbour_that_keeps_changing_its_epoch_draws_only_a_few_repeats(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);
	nanos start = monotonic_time();

	advise(r, 2, (struct advice){.quota = 1});
	rig_feed(r, BY_ONE, 0);
	await_exactly(r, 1, BY_ONE " 2>");
	for (uint8_t epoch = 1; epoch <= 12; epoch++) {
		advise(r, 2, (struct advice){.epoch = epoch, .quota = 1});
		rig_feed(r, "2-20 2>2 1-10", 0);
		await_rounds(r, 2, 3);
	}
	AWAIT(r, copies(beacons_at(r, 2), BY_ONE " 2>") > 1);
	assert_in_range(copies(beacons_at(r, 2), BY_ONE " 2>"), 2,
	                1 + 4 + (monotonic_time() - start) / (30 * SECOND));
}

/* The neighbour on interface 2 asks, with a beacon of its own, for a path that leaves by 7. */
static void request_exit(rig *r, const char *origin)
{
	g_autoptr(GByteArray) wire = g_byte_array_new();

	notice_encode(&(struct notice){ia_of(origin), .request = {true, 7}}, wire);
	neighbour_at(r->around, 2)->notices = (struct bytes){wire->data, wire->len};
	rig_feed(r, "2-20 2>2 1-10", 0);
	neighbour_at(r->around, 2)->notices = (struct bytes){0};
}

/* With an interval of an hour, the allowance does not grow back. */
static void notices_past_a_neighbours_burst_are_ignored(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS,
	                           "core: true\n" IDLE("policy: {selection: diversity}"));

	advise(r, 2, (struct advice){ADVICE_KEPT});
	rig_feed(r, BY_ONE, 0);
	AWAIT(r, copies(beacons_at(r, 2), BY_ONE " 2>") == 1);
	for (int i = 0; i < 15; i++)
		request_exit(r, "2-99");
	request_exit(r, "2-30");
	AWAIT(r, copies(beacons_at(r, 2), BY_ONE " 2>") == 2);
	request_exit(r, "2-30");
	/* A third copy would be in the same round as the first of these, at the latest. */
	rig_feed(r, "1-20 1>1 1-10", 0);
	AWAIT(r, copies(beacons_at(r, 2), "1-20 1>1 1-10 2>"));
	rig_feed(r, "2-40 3>3 1-10", 0);
	AWAIT(r, copies(beacons_at(r, 2), "2-40 3>3 1-10 2>"));
	assert_int_equal(copies(beacons_at(r, 2), BY_ONE " 2>"), 2);
}

/* What the neighbour on interface 2 would take for the content of our next greeting. */
static uint32_t next_content(rig *r)
{
	await_rounds(r, 2, 2);
	return latest(beacons_at(r, 2))->content;
}

static void a_new_forwarding_key_is_news_to_those_downstream(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", LINKS, DIVERSE);
	uint32_t before = next_content(r);

	rig_reload(r, LINKS, DIVERSE);
	assert_int_equal(next_content(r), before);
	r->mint->keys.keys[0] = forwarding_key_derive((struct bytes){(uint8_t *)"another", 7});
	rig_reload(r, LINKS, DIVERSE);
	assert_int_not_equal(next_content(r), before);
}

static int set_up(void **state)
{
	*state = mint_new("1-10 1-20 2-20 2-30 2-40", "1-11", 0);
	return 0;
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_neighbour_that_restarted_is_sent_even_an_old_beacon_again),
		cmocka_unit_test(a_send_that_failed_is_repeated_until_it_succeeds),
		cmocka_unit_test(a_beacon_that_was_lost_on_the_way_arrives_in_the_end),
		cmocka_unit_test(a_path_is_renewed_before_it_lapses_and_no_sooner),
		cmocka_unit_test(
			a_failed_link_is_withdrawn_only_from_those_who_advise_and_comes_back),
		cmocka_unit_test(
			a_withdrawal_is_passed_on_and_holds_until_the_beacon_is_sent_again),
		cmocka_unit_test(
			a_silent_neighbour_gets_a_live_path_when_all_that_it_has_stop_getting_younger),
		cmocka_unit_test(a_withdrawal_that_failed_is_repeated),
		cmocka_unit_test(the_first_release_is_advised_and_heard_but_sent_no_withdrawal),
		cmocka_unit_test(a_withdrawal_outlasts_a_reload_and_a_restart),
		cmocka_unit_test(a_siblings_copy_revives_a_withdrawn_beacon_only_if_it_is_newer),
		cmocka_unit_test(a_host_of_the_neighbour_can_neither_withdraw_nor_advise),
		cmocka_unit_test(
			a_neighbour_that_keeps_changing_its_epoch_draws_only_a_few_repeats),
		cmocka_unit_test(notices_past_a_neighbours_burst_are_ignored),
		cmocka_unit_test(a_new_forwarding_key_is_news_to_those_downstream),
	};

	return cmocka_run_group_tests(tests, set_up, mint_tear_down);
}
