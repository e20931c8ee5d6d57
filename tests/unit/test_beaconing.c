#include "check.h"

#include "observe.h"
#include "segment/static_info.h"
#include <stdio.h>

#define TRANSIT "1 parent 1-10, 2 parent 1-11, 3 child 1-13, 4 peer 2-21, 5 child 1-14"
#define CORE "1 core 1-20, 2 core 2-20, 3 child 1-11"
#define DIRECT "1-10 1>1 1-12"
#define DETOUR "1-10 7>7 1-11 2>2 1-12"

static void a_new_beacon_is_passed_on_and_registered_at_once(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));

	rig_feed(r, DIRECT, 0);
	AWAIT(r, copies(beacons_at(r, 3), DIRECT " 3>") && copies(beacons_at(r, 5), DIRECT " 5>"));
	AWAIT(r, copies(registered_at(r, 1), DIRECT) && own_segments(r, "up") == 1);
	assert_int_equal(segment_last(latest(beacons_at(r, 3)))->peers[0].ia, IA(2, 21));
	assert_int_equal(segment_last(latest(registered_at(r, 1)))->peers[0].hop.egress, 0);
	rig_feed(r, DETOUR, 0);
	AWAIT(r, copies(beacons_at(r, 3), DETOUR " 3>") && copies(registered_at(r, 1), DETOUR));
	assert_int_equal(beacons_at(r, 1)->len + beacons_at(r, 2)->len + beacons_at(r, 4)->len, 0);
}

static void a_core_as_originates_everywhere_and_propagates_within_the_core(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", CORE, "core: true\n" BRISK(""));

	rig_feed(r, "1-20 1>1 1-10", 0);
	AWAIT(r, copies(beacons_at(r, 2), "1-20 1>1 1-10 2>") && own_segments(r, "core") == 1);
	AWAIT(r,
	      copies(beacons_at(r, 1), "1-10 1>") > 2 && copies(beacons_at(r, 3), "1-10 3>") > 2);
	assert_int_equal(copies(beacons_at(r, 1), "1-10 1>"), beacons_at(r, 1)->len);
	assert_int_equal(copies(beacons_at(r, 3), "1-10 3>"), beacons_at(r, 3)->len);
}

static void at_rest_a_neighbour_gets_one_beacon_a_round_and_after_a_restart_all(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, BRISK(""));

	rig_feed(r, DIRECT, 0);
	rig_feed(r, DETOUR, 0);
	AWAIT(r, copies(beacons_at(r, 3), DETOUR " 3>") && copies(registered_at(r, 1), DETOUR));
	await_rounds(r, 3, 5);
	assert_int_equal(copies(beacons_at(r, 3), DETOUR " 3>"), 1);
	assert_int_equal(copies(registered_at(r, 1), DETOUR), 1);
	neighbour_restart(neighbour_at(r->around, 3));
	neighbour_restart(neighbour_at(r->around, 1));
	AWAIT(r, copies(beacons_at(r, 3), DETOUR " 3>") && copies(registered_at(r, 1), DETOUR));
}

static void a_refreshed_beacon_is_passed_on(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));
	nanos start = wall_time();

	rig_feed(r, DIRECT, HOUR);
	AWAIT(r, beacons_at(r, 3)->len > 0 && registered_at(r, 1)->len > 0);
	rig_feed(r, DIRECT, 0);
	AWAIT(r, latest(beacons_at(r, 3))->timestamp > start - MINUTE);
	AWAIT(r, latest(registered_at(r, 1))->timestamp > start - MINUTE);
}

static void a_dead_neighbour_delays_no_other(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", CORE, "core: true\n" BRISK(""));
	nanos start = monotonic_time();

	neighbour_at(r->around, 1)->cut_off = true;
	await_rounds(r, 2, 3);
	await_rounds(r, 3, 3);
	/* The calls to the dead one have not been cut short for that. */
	assert_in_range(rig_metric(r, "control_beaconing_originated_beacons_total", "err_send"), 0,
	                (monotonic_time() - start) / (5 * SECOND));
	assert_int_equal(beacons_at(r, 1)->len, 0);
	neighbour_at(r->around, 1)->cut_off = false;
	await_rounds(r, 1, 1);
}

#define WINDOW 32

static size_t copies_by_exit(rig *r, unsigned exit)
{
	return copies(beacons_at(r, 2), text_of("2-30 %u>9 1-20 1>1 1-10 2>", exit).chars);
}

static void feed_by_exit(rig *r, unsigned exit, nanos age)
{
	rig_feed(r, text_of("2-30 %u>9 1-20 1>1 1-10", exit).chars, age);
}

/* The feeding comes first, since calls that are left unanswered time out. */
static void what_waits_too_long_for_a_slow_neighbour_gives_way_to_its_refresh(void **state)
{
	g_autoptr(rig) r =
		rig_new(*state, "1-10", CORE, "core: true\n" BRISK("policy: {best_set_size: 40}"));
	g_autoptr(GPtrArray) requests = g_ptr_array_new();
	nanos start = wall_time();
	unsigned waiting = 1;
	size_t old = 0;

	for (unsigned exit = 1; exit <= WINDOW + 1; exit++)
		feed_by_exit(r, exit, HOUR);
	for (unsigned exit = 1; exit <= WINDOW + 1; exit++)
		AWAIT(r, copies_by_exit(r, exit));
	g_ptr_array_set_size(beacons_at(r, 2), 0);
	neighbour_at(r->around, 2)->unanswered = requests;
	rig_tell_link(r, 2, false); /* the next greeting brings it back, and all is sent again */
	AWAIT(r, requests->len == WINDOW);
	while (copies_by_exit(r, waiting))
		waiting++;
	feed_by_exit(r, waiting, 0);
	await_rounds(r, 3, 14);
	neighbour_at(r->around, 2)->unanswered = NULL;
	FOR_EACH(request, requests->pdata, requests->len)
		rpc_reply(*request, NULL);
	AWAIT(r, copies_by_exit(r, waiting));
	FOR_EACH(seg, (const segment **)beacons_at(r, 2)->pdata, beacons_at(r, 2)->len)
		old += (*seg)->timestamp < start - MINUTE;
	assert_int_equal(old, WINDOW);
}

static void a_refused_beacon_is_retried_early_and_reported(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));

	neighbour_at(r->around, 3)->answer = RPC_UNKNOWN;
	rig_feed(r, DIRECT, 0);
	rig_feed(r, DETOUR, 0);
	AWAIT(r, rig_rows(r, TOPIC_DOCTOR, "problems", "cause", "beacons_refused") &&
	                 copies(beacons_at(r, 3), DETOUR " 3>"));
	neighbour_at(r->around, 3)->answer = RPC_OK;
	g_ptr_array_set_size(beacons_at(r, 3), 0);
	AWAIT(r, copies(beacons_at(r, 3), DETOUR " 3>") &&
	                 !rig_rows(r, TOPIC_DOCTOR, "problems", "cause", "beacons_refused"));
}

static void a_link_that_is_down_leaves_beaconing_and_registration_until_it_is_up(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE("policy: {best_set_size: 1}"));

	rig_feed(r, DIRECT, 0);
	rig_feed(r, DETOUR, 0);
	AWAIT(r, copies(beacons_at(r, 3), DIRECT " 3>") && own_segments(r, "up") == 1);
	assert_int_equal(copies(beacons_at(r, 3), DETOUR " 3>"), 0);
	rig_tell_link(r, 1, false);
	AWAIT(r, copies(beacons_at(r, 3), DETOUR " 3>") && copies(registered_at(r, 1), DETOUR));
	AWAIT(r, rig_rows(r, TOPIC_SEGMENTS, "segments", "hops", DETOUR) &&
	                 own_segments(r, "up") == 1);
	g_ptr_array_set_size(beacons_at(r, 3), 0);
	rig_tell_link(r, 1, true);
	AWAIT(r, copies(beacons_at(r, 3), DIRECT " 3>") &&
	                 rig_rows(r, TOPIC_SEGMENTS, "segments", "hops", DIRECT));
}

static void a_peering_link_is_announced_only_while_it_is_up(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));

	rig_feed(r, DIRECT, 0);
	AWAIT(r, beacons_at(r, 3)->len > 0);
	for (int up = 0; up <= 1; up++) {
		rig_tell_link(r, 4, up);
		AWAIT(r, segment_last(latest(beacons_at(r, 3)))->peer_count == (size_t)up);
		AWAIT(r,
		      registered_at(r, 1)->len &&
		              segment_last(latest(registered_at(r, 1)))->peer_count == (size_t)up);
	}
}

static void a_flapping_link_causes_no_storm(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));
	unsigned flaps = 100;

	rig_feed(r, DIRECT, 0);
	AWAIT(r, beacons_at(r, 3)->len > 0);
	for (unsigned i = 0; i < 2 * flaps; i++) {
		rig_tell_link(r, 4, i % 2);
		rig_turn(r);
		rig_turn(r);
	}
	AWAIT(r, beacons_at(r, 3)->len > 1);
	assert_in_range(beacons_at(r, 3)->len, 2, flaps / 2);
}

static void only_the_owning_router_is_believed_about_a_link(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));
	struct endpoint elsewhere = {{AF_INET, {127, 0, 0, 2}}},
			other_port = {r->around->router.ip};
	auto_fd int host = underlay_open(&elsewhere, (struct port_range){0}, NULL);
	auto_fd int process = underlay_open(&other_port, (struct port_range){0}, NULL);
	struct scmp down = {SCMP_LINK_NOTICE, LINK_NOTICE_DOWN, .ia = IA(1, 12), .interface = 1};

	rig_feed(r, DIRECT, 0);
	surroundings_notify(r->around, host, &down);
	surroundings_notify(r->around, process, &down);
	rig_feed(r, DETOUR, 0);
	assert_int_equal(rig_metric(r, "graft_own_segments", NULL), 2);
	rig_tell_link(r, 1, false);
	AWAIT(r, rig_metric(r, "graft_own_segments", NULL) == 1);
}

static void each_policy_has_its_own_choice_and_hop_lifetime(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT,
	                           BRISK("propagation: {hop_lifetime: 3h, transit: [{from: 1-11, "
	                                 "to: 1-13, allow: false}]},"
	                                 "down_registration: {hop_lifetime: 90m, max_hops: 1}, "
	                                 "up_registration: {best_set_size: 1}"));

	rig_feed(r, DIRECT, 0);
	rig_feed(r, DETOUR, 0);
	AWAIT(r, copies(beacons_at(r, 5), DETOUR " 5>") && registered_at(r, 1)->len > 0);
	await_rounds(r, 3, 5);
	assert_int_equal(copies(beacons_at(r, 3), DETOUR " 3>"), 0);
	assert_int_equal(copies(registered_at(r, 1), DETOUR), 0);
	assert_int_equal(own_segments(r, "up"), 1);
	assert_int_equal(segment_last(latest(beacons_at(r, 3)))->hop.exp_time, 31);
	assert_int_equal(segment_last(latest(registered_at(r, 1)))->hop.exp_time, 15);
}

static void the_isd_loop_setting_reaches_propagation(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-10", CORE,
	                           "core: true\n" BRISK("propagation: {allow_isd_loops: false}"));
	const char *looping = "2-30 1>1 1-20 1>1 1-10 2>";

	rig_feed(r, "2-30 1>1 1-20 1>1 1-10", 0);
	await_rounds(r, 2, 5);
	assert_int_equal(copies(beacons_at(r, 2), looping), 0);
	rig_reload(r, CORE, "core: true\n" BRISK(""));
	AWAIT(r, copies(beacons_at(r, 2), looping));
}

static void a_reload_adds_and_removes_links_and_changes_policies_and_entries(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));

	rig_feed(r, DIRECT, 0);
	rig_feed(r, DETOUR, 0);
	AWAIT(r, own_segments(r, "up") == 2);
	rig_reload(r, TRANSIT ", 6 child 1-15",
	           IDLE("note: new, up_registration: {exclude: [1-11]}"));
	AWAIT(r, copies(beacons_at(r, 6), DETOUR " 6>") && own_segments(r, "up") == 1);

	g_autoptr(static_info) info = static_info_read(segment_last(latest(beacons_at(r, 6))));

	assert_string_equal(static_info_note(info), "new");
	rig_reload(r, "2 parent 1-11, 3 child 1-13", IDLE(""));
	AWAIT(r, rig_rows(r, TOPIC_SEGMENTS, "segments", "hops", DETOUR) &&
	                 own_segments(r, "up") == 1);
	assert_int_equal(rig_rows(r, TOPIC_BEACONS, "beacons", NULL, NULL), 1);
}

static void a_core_as_and_a_link_that_have_gone_are_forgotten(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));

	rig_feed(r, DIRECT, 0);
	AWAIT(r, rig_rows(r, TOPIC_BEACONS, "registrations", "core", "1-10") == 1);
	rig_reload(r, TRANSIT, IDLE(""));
	assert_int_equal(rig_rows(r, TOPIC_BEACONS, "registrations", NULL, NULL), 1);
	assert_int_equal(rig_rows(r, TOPIC_BEACONS, "beacons_received", NULL, NULL), 1);
	rig_reload(r, "2 parent 1-11", IDLE(""));
	rig_reload(r, TRANSIT, IDLE(""));
	assert_int_equal(rig_rows(r, TOPIC_BEACONS, "registrations", NULL, NULL), 0);
	assert_int_equal(rig_rows(r, TOPIC_BEACONS, "beacons_received", NULL, NULL), 0);
}

static void a_new_neighbour_does_not_inherit_the_counts_of_its_interface(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));

	rig_feed(r, DIRECT, 0);
	assert_int_equal(rig_rows(r, TOPIC_BEACONS, "beacons_received", NULL, NULL), 1);
	rig_reload(r, "1 parent 1-11", IDLE(""));
	assert_int_equal(rig_rows(r, TOPIC_BEACONS, "beacons_received", NULL, NULL), 0);
}

static void a_new_forwarding_key_is_used_at_once(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));
	struct forwarding_keys *keys = &r->mint->keys;

	rig_feed(r, DIRECT, 0);
	AWAIT(r, beacons_at(r, 3)->len > 0);

	struct hop before = segment_last(latest(beacons_at(r, 3)))->hop;

	*keys = (struct forwarding_keys){
		2, {forwarding_key_derive((struct bytes){before.mac, MAC_LEN}), keys->keys[0]}};
	rig_reload(r, TRANSIT, IDLE(""));
	AWAIT(r, memcmp(segment_last(latest(beacons_at(r, 3)))->hop.mac, before.mac, MAC_LEN) != 0);
	assert_int_equal(rig_rows(r, TOPIC_DOCTOR, "keys", "accepted",
	                          forwarding_key_fingerprint(&keys->keys[1]).chars),
	                 1);
}

static void stored_beacons_are_passed_on_after_a_restart(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));

	rig_feed(r, DETOUR, 0);
	rig_stop(r);
	neighbour_restart(neighbour_at(r->around, 3));
	rig_start(r);
	AWAIT(r, copies(beacons_at(r, 3), DETOUR " 3>"));
}

static void a_stored_beacon_whose_chains_are_gone_is_not_passed_on(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, BRISK(""));
	g_autofree char *archive = g_build_filename(r->state_directory, "chains", NULL);
	g_autofree char *aside = g_build_filename(r->state_directory, "lost", NULL);

	rig_feed(r, DETOUR, 0);
	rig_stop(r);
	assert_int_equal(rename(archive, aside), 0);
	neighbour_restart(neighbour_at(r->around, 3));
	rig_start(r);
	rig_feed(r, DIRECT, 0);
	await_rounds(r, 3, 5);
	assert_int_equal(copies(beacons_at(r, 3), DETOUR " 3>"), 0);
}

static void the_metrics_cover_what_was_sent_and_registered(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));
	nanos start = wall_time();

	neighbour_at(r->around, 5)->cut_off = true;
	rig_feed(r, DIRECT, 0);
	AWAIT(r, rig_metric(r, "graft_beaconing_link_served", "1-13") == 1);
	AWAIT(r, rig_metric(r, "graft_registration_served", "1-10") == 1);
	assert_int_equal(rig_metric(r, "graft_beaconing_link_served", "1-14"), 0);
	assert_true(rig_metric(r, "control_beaconing_propagated_beacons_total", "ok_success") > 0);
	assert_true(rig_metric(r, "control_beaconing_registered_segments_total", "ok_success") > 0);
	assert_true(rig_metric(r, "graft_own_segment_timestamp_seconds", NULL) * SECOND >
	            start - MINUTE);
	assert_true(rig_metric(r, "graft_neighbour_clock_offset_seconds", "1-10") < 0);
}

static void doctor_names_a_neighbour_and_a_core_that_do_not_answer(void **state)
{
	g_autoptr(rig) r = rig_new(*state, "1-12", TRANSIT, IDLE(""));

	neighbour_at(r->around, 5)->cut_off = true;
	neighbour_at(r->around, 1)->answer = RPC_INVALID_ARGUMENT;
	rig_feed(r, DIRECT, 0);
	AWAIT(r, rig_rows(r, TOPIC_DOCTOR, "problems", "cause", "registration_failed") == 1);
	AWAIT(r, rig_rows(r, TOPIC_DOCTOR, "problems", "cause", "beacons_unanswered") == 1);
}

static int set_up(void **state)
{
	*state = mint_new("1-10 1-20 2-20 2-30", "1-11 1-12", 0);
	return 0;
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_new_beacon_is_passed_on_and_registered_at_once),
		cmocka_unit_test(a_core_as_originates_everywhere_and_propagates_within_the_core),
		cmocka_unit_test(
			at_rest_a_neighbour_gets_one_beacon_a_round_and_after_a_restart_all),
		cmocka_unit_test(a_refreshed_beacon_is_passed_on),
		cmocka_unit_test(a_dead_neighbour_delays_no_other),
		cmocka_unit_test(what_waits_too_long_for_a_slow_neighbour_gives_way_to_its_refresh),
		cmocka_unit_test(a_refused_beacon_is_retried_early_and_reported),
		cmocka_unit_test(
			a_link_that_is_down_leaves_beaconing_and_registration_until_it_is_up),
		cmocka_unit_test(a_peering_link_is_announced_only_while_it_is_up),
		cmocka_unit_test(a_flapping_link_causes_no_storm),
		cmocka_unit_test(only_the_owning_router_is_believed_about_a_link),
		cmocka_unit_test(each_policy_has_its_own_choice_and_hop_lifetime),
		cmocka_unit_test(the_isd_loop_setting_reaches_propagation),
		cmocka_unit_test(a_reload_adds_and_removes_links_and_changes_policies_and_entries),
		cmocka_unit_test(a_core_as_and_a_link_that_have_gone_are_forgotten),
		cmocka_unit_test(a_new_neighbour_does_not_inherit_the_counts_of_its_interface),
		cmocka_unit_test(a_new_forwarding_key_is_used_at_once),
		cmocka_unit_test(stored_beacons_are_passed_on_after_a_restart),
		cmocka_unit_test(a_stored_beacon_whose_chains_are_gone_is_not_passed_on),
		cmocka_unit_test(the_metrics_cover_what_was_sent_and_registered),
		cmocka_unit_test(doctor_names_a_neighbour_and_a_core_that_do_not_answer),
	};

	return cmocka_run_group_tests(tests, set_up, mint_tear_down);
}
