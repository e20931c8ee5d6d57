#include "check.h"

#include "router/bfd.h"
#include <arpa/inet.h>

#define INTERVAL (200 * MILLISECOND)

static const struct bfd_config usual = {true, 3, INTERVAL, INTERVAL};

struct pair {
	struct bfd_session a, b;
	nanos now;
};

static bool deliver(struct bfd_session *to, struct bfd_packet packet, nanos now)
{
	return bfd_receive(to, (struct bytes){(const uint8_t *)&packet, sizeof(packet)}, now);
}

/* `to` may be NULL, for a packet that is lost. */
static bool step(struct bfd_session *from, struct bfd_session *to, nanos now)
{
	struct bfd_packet packet;

	bfd_expire(from, now);
	if (!bfd_transmit(from, &packet, 1, now))
		return false;
	assert_int_not_equal(packet.state_flags >> BFD_STATE_SHIFT, BFD_ADMIN_DOWN);
	assert_int_equal(packet.state_flags & BFD_POLL, 0);
	assert_true(!to || deliver(to, packet, now));
	return true;
}

/* Wakes only at the deadlines, as the thread does. */
static void run(struct pair *pair, nanos duration, bool b_is_heard)
{
	nanos end = pair->now + duration;

	while (MIN(bfd_deadline(&pair->a), bfd_deadline(&pair->b)) <= end) {
		pair->now = MAX(pair->now, MIN(bfd_deadline(&pair->a), bfd_deadline(&pair->b)));
		step(&pair->a, &pair->b, pair->now);
		step(&pair->b, b_is_heard ? &pair->a : NULL, pair->now);
	}
	pair->now = end;
}

static struct pair started(void)
{
	struct pair pair = {.now = HOUR};

	bfd_start(&pair.a, &usual, 1, pair.now);
	bfd_start(&pair.b, &usual, 2, pair.now);
	run(&pair, 0, true);
	return pair;
}

static struct bfd_packet from_peer(enum bfd_state state)
{
	return (struct bfd_packet){0x20,
	                           state << BFD_STATE_SHIFT,
	                           3,
	                           sizeof(struct bfd_packet),
	                           htonl(2),
	                           htonl(1),
	                           htonl(200000),
	                           htonl(200000)};
}

static void two_sessions_come_up_without_waiting_for_a_timer(void **state)
{
	struct pair pair = started();

	assert_int_equal(pair.a.state, BFD_UP);
	assert_int_equal(pair.b.state, BFD_UP);
}

static void an_idle_session_keeps_its_interval_and_its_state(void **state)
{
	struct pair pair = started();
	struct bfd_session before = pair.a;

	run(&pair, MINUTE, true);
	assert_in_range(pair.a.sent - before.sent, MINUTE / INTERVAL, MINUTE / INTERVAL * 4 / 3);
	assert_int_equal(pair.a.changes, before.changes);
}

static void silence_is_noticed_after_the_detection_time_and_no_sooner(void **state)
{
	struct pair pair = started();

	run(&pair, 3 * INTERVAL - 1, false);
	assert_int_equal(pair.a.state, BFD_UP);
	run(&pair, 1, false);
	assert_int_equal(pair.a.state, BFD_DOWN);
	assert_int_not_equal(pair.b.state, BFD_UP);
	run(&pair, SECOND, true);
	assert_int_equal(pair.a.state, BFD_UP);
}

static void a_restarted_peer_is_up_again_at_once(void **state)
{
	struct pair pair = started();

	bfd_start(&pair.b, &usual, 3, pair.now);
	run(&pair, 0, true);
	assert_int_equal(pair.a.state, BFD_UP);
	assert_int_equal(pair.b.state, BFD_UP);
	assert_int_equal(pair.a.remote_discriminator, 3);
}

static void a_resumed_session_gives_the_peer_a_whole_detection_time(void **state)
{
	struct pair pair = started();

	bfd_resume(&pair.a, 2 * HOUR);
	bfd_expire(&pair.a, 2 * HOUR + 3 * INTERVAL - 1);
	assert_int_equal(pair.a.state, BFD_UP);
	bfd_expire(&pair.a, 2 * HOUR + 3 * INTERVAL);
	assert_int_equal(pair.a.state, BFD_DOWN);
}

static void other_intervals_take_effect_without_a_flap(void **state)
{
	static const nanos intervals[] = {5 * SECOND, 10 * MILLISECOND, SECOND};
	struct pair pair = started();
	uint64_t changes = pair.a.changes + pair.b.changes;

	FOR_EACH(interval, intervals, G_N_ELEMENTS(intervals)) {
		bfd_configure(&pair.a, &(struct bfd_config){true, 1, *interval, *interval},
		              pair.now);
		run(&pair, MINUTE, true);
		assert_int_equal(pair.b.detection_time, MAX(*interval, INTERVAL));
	}
	assert_int_equal(pair.a.changes + pair.b.changes, changes);
}

static void a_poll_is_answered_and_admin_down_is_not_for_ever(void **state)
{
	struct pair pair = started();
	struct bfd_packet packet = from_peer(BFD_ADMIN_DOWN);

	packet.state_flags |= BFD_POLL;
	assert_true(deliver(&pair.a, packet, pair.now));
	assert_true(bfd_transmit(&pair.a, &packet, 0, pair.now));
	assert_int_equal(packet.state_flags, BFD_DOWN << BFD_STATE_SHIFT | BFD_FINAL);
	assert_true(deliver(&pair.a, from_peer(BFD_INIT), pair.now));
	assert_int_equal(pair.a.state, BFD_UP);
}

static void malformed_packets_are_discarded(void **state)
{
	struct bfd_packet bad[7], good = from_peer(BFD_INIT);
	struct bfd_session session;

	FOR_EACH(packet, bad, G_N_ELEMENTS(bad))
		*packet = good;
	bad[0].version_diagnostic = 0x40;
	bad[1].multiplier = 0;
	bad[2].len = 23;
	bad[3].len = 25;
	bad[4].my_discriminator = 0;
	bad[5].your_discriminator = 0;
	bad[6].state_flags |= BFD_AUTHENTICATED;
	bfd_start(&session, &usual, 1, HOUR);
	FOR_EACH(packet, bad, G_N_ELEMENTS(bad))
		assert_false(deliver(&session, *packet, HOUR));
	assert_false(bfd_receive(&session, (struct bytes){(const uint8_t *)&good, 23}, HOUR));
	assert_int_equal(session.state, BFD_DOWN);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(two_sessions_come_up_without_waiting_for_a_timer),
		cmocka_unit_test(an_idle_session_keeps_its_interval_and_its_state),
		cmocka_unit_test(silence_is_noticed_after_the_detection_time_and_no_sooner),
		cmocka_unit_test(a_restarted_peer_is_up_again_at_once),
		cmocka_unit_test(a_resumed_session_gives_the_peer_a_whole_detection_time),
		cmocka_unit_test(other_intervals_take_effect_without_a_flap),
		cmocka_unit_test(a_poll_is_answered_and_admin_down_is_not_for_ever),
		cmocka_unit_test(malformed_packets_are_discarded),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
