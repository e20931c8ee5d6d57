/* Past a limit comes a refusal, within this program's caps on memory and CPU time. */
#include "check.h"

#include "lookup/speculation.h"
#include "rpc/connection.h"
#include "rpc/message.h"
#include "rpc/peer.h"
#include "rpc_pair.h"
#include "segment/segment.h"
#include "stalls.h"
#include <sanitizer/asan_interface.h>
#include <sys/resource.h>

#define CPU_SECONDS 20

const char *__asan_default_options(void) /* NOLINT: the sanitizer's name */
{
	return "hard_rss_limit_mb=512:quarantine_size_mb=16";
}

static GBytes *repeated(const char *part, size_t len, size_t times)
{
	GByteArray *all = g_byte_array_sized_new(len * times);

	while (times-- > 0)
		g_byte_array_append(all, (const uint8_t *)part, len);
	return g_byte_array_free_to_bytes(all);
}

#define REPEATED(literal, times) repeated(literal, sizeof(literal) - 1, times)

/* As a field of under 2 MiB. */
static GBytes *wrapped(uint8_t number, GBytes *content)
{
	struct bytes inner = bytes_of(content);
	uint8_t head[] = {number << 3 | PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED, inner.len | 0x80,
	                  inner.len >> 7 | 0x80, inner.len >> 14};
	GByteArray *field = g_byte_array_append(g_byte_array_new(), head, sizeof(head));

	return g_byte_array_free_to_bytes(g_byte_array_append(field, inner.data, inner.len));
}

static void assert_beacon_refused(GBytes *raw, const char *cause)
{
	struct error err;

	assert_null(segment_parse(bytes_of(raw), FORM_BEACON, &err));
	if (!strstr(err.text, cause))
		fail_msg("\"%s\" does not say \"%s\"", err.text, cause);
}

static void a_beacon_that_is_too_large_or_too_long_is_refused(void **state)
{
	g_autoptr(GBytes) too_long = REPEATED("\x12\0", MAX_AS_ENTRIES + 1);
	g_autoptr(GBytes) far_too_long = REPEATED("\x12\0", MAX_SEGMENT_SIZE / 2);
	g_autoptr(GBytes) too_large = REPEATED("\x12\0", MAX_SEGMENT_SIZE / 2 + 1);

	assert_beacon_refused(too_long, "64 AS entries");
	assert_beacon_refused(far_too_long, "AS entries");
	assert_beacon_refused(too_large, "262144");
}

/* protobuf-c merges the copies of a field in quadratic time, so it must not get to see them. */
static void a_beacon_that_repeats_a_field_is_refused_before_it_is_decoded(void **state)
{
	g_autoptr(GBytes) extensions = REPEATED("\x12\5\xc2\x3e\2\x12\0", MAX_SEGMENT_SIZE / 8);
	g_autoptr(GBytes) beacon = wrapped(2, extensions);

	for (int i = 0; i < 100; i++)
		assert_beacon_refused(beacon, "occurs twice");
}

static void a_request_that_swells_when_decoded_is_refused(void **state)
{
	g_autoptr(GBytes) groups = REPEATED("\x0a\0", MAX_REQUEST_LEN / 2);
	g_autoptr(GBytes) lists = REPEATED("\x12\2\x0a\0", MAX_REQUEST_LEN / 8);
	g_autoptr(GBytes) merged = wrapped(1, lists);
	size_t size = 0;

	assert_null(
		message_unpack(rpc_registration.request, bytes_of(groups), MAX_REQUEST_LEN, &size));
	assert_null(
		message_unpack(rpc_registration.request, bytes_of(merged), MAX_REQUEST_LEN, &size));
}

static void decoding_leaks_nothing_wherever_its_memory_runs_out(void **state)
{
	/* A group with two lists to merge, and an unknown field. */
	g_autoptr(GBytes) encoded = REPEATED("\x0a\x0c\x12\3\x0a\1x\x12\3\x0a\1y\x78\1", 3);
	Pb__SegmentsResponse *reply = NULL;
	size_t slack = 0, size = 0;

	while (!(reply = message_unpack(rpc_segments.response, bytes_of(encoded), slack, &size)))
		assert_in_range(++slack, 0, 4096);
	assert_true(slack > 100);
	assert_int_equal(reply->groups[2]->list->n_segments, 2);
	pb_free(reply);
}

static void assert_exhausted(struct outcome outcome, const char *cause)
{
	assert_int_equal(outcome.status, RPC_RESOURCE_EXHAUSTED);
	assert_non_null(strstr(outcome.error.text, cause));
}

static void a_reply_past_the_limit_is_refused(void **state)
{
	struct pair *pair = *state;

	assert_exhausted(pair_call(pair, MAX_RESPONSE_LEN), "the reply is longer than");
	assert_int_equal(pair->client->reply_bytes, 0);
	assert_int_equal(pair_call(pair, 1).len, 1);
}

static void while_others_send_us_long_replies_a_peer_keeps_its_share(void **state)
{
	struct pair *pair = *state;

	pair->client->reply_bytes = MAX_TOTAL_BYTES;
	assert_int_equal(pair_call(pair, SHARE_OF_REPLY_BYTES / 2).status, RPC_OK);
	assert_exhausted(pair_call(pair, SHARE_OF_REPLY_BYTES), "replies are under way");
	assert_int_equal(pair->client->reply_bytes, MAX_TOTAL_BYTES);
}

static void requests_let_in_together_cannot_all_get_long_replies(void **state)
{
	struct pair *pair = *state;
	struct outcome first, second;

	pair->holding = true;
	pair_start_call(pair, SHARE_OF_BYTES, PATIENT, &first);
	pair_start_call(pair, SHARE_OF_BYTES, PATIENT, &second);
	RUN_UNTIL(pair, pair->held.length == 2);
	pair->server->held_bytes += MAX_TOTAL_BYTES;
	pair_answer_held(pair);
	RUN_UNTIL(pair, first.done && second.done);
	assert_int_equal(first.len, SHARE_OF_BYTES);
	assert_exhausted(second, "too many bytes");
}

static void while_others_hold_all_requests_a_peer_keeps_its_share(void **state)
{
	struct pair *pair = *state;
	struct outcome within[RPC_SHARE_OF_REQUESTS];

	pair->server->held_requests = MAX_TOTAL_REQUESTS;
	pair->holding = true;
	FOR_EACH(outcome, within, G_N_ELEMENTS(within))
		pair_start_call(pair, 1, PATIENT, outcome);
	RUN_UNTIL(pair, pair->held.length == RPC_SHARE_OF_REQUESTS);
	assert_exhausted(pair_call(pair, 1), "too many requests");
}

static void free_connection(struct connection *conn)
{
	g_free(conn);
}

static struct connection *made_up_connection(rpc *node, bool accepted)
{
	static const struct carrier carrier = {.free = free_connection};
	struct connection *conn = g_new(struct connection, 1);

	connection_init(conn, node, &carrier, accepted);
	return conn;
}

static void connect_from(rpc *node, isd_as ia, uint16_t interface)
{
	struct connection *conn = made_up_connection(node, true);

	conn->interface = interface;
	if (!peer_admit(conn, (struct peer_id){ia, interface}, NULL))
		connection_close(conn, "refused");
}

static void a_neighbour_that_passes_for_many_ases_evicts_only_its_own_connections(void **state)
{
	struct pair *pair = *state;
	const struct peer_id honest = {CLIENT_IA, 1};

	for (int i = 0; i < 3; i++)
		connect_from(pair->server, honest.ia, honest.interface);
	for (int i = 0; i < MAX_ACCEPTED_CONNECTIONS + 50; i++)
		connect_from(pair->server, IA(2, i + 1), 2);
	connect_from(pair->server, honest.ia, honest.interface);

	const struct peer *peer = g_hash_table_lookup(pair->server->peers, &honest);

	assert_int_equal(pair->server->accepted.length, MAX_ACCEPTED_CONNECTIONS);
	assert_int_equal(peer->connections.length, 4);
}

static void one_dial_too_many_closes_the_longest_idle_connection(void **state)
{
	struct pair *pair = *state;
	GQueue *dialled = &pair->client->dialled;
	struct connection *busy = made_up_connection(pair->client, false);

	stream_new(busy);
	while (dialled->length < 2048)
		made_up_connection(pair->client, false);

	const struct connection *second_idle = g_queue_peek_nth(dialled, 2);

	assert_int_equal(pair_call(pair, 1).status, RPC_OK);
	assert_int_equal(dialled->length, 2048);
	assert_ptr_equal(g_queue_peek_nth(dialled, 0), busy);
	assert_ptr_equal(g_queue_peek_nth(dialled, 1), second_idle);
}

static void one_dial_too_many_fails_if_no_connection_is_idle(void **state)
{
	struct pair *pair = *state;

	while (pair->client->dialled.length < 2048)
		stream_new(made_up_connection(pair->client, false));

	struct outcome outcome = pair_call(pair, 1);

	assert_int_equal(outcome.status, RPC_UNAVAILABLE);
	assert_non_null(strstr(outcome.error.text, "connections are busy"));
	assert_int_equal(pair->client->dialled.length, 2048);
}

static unsigned speculate(struct speculation *budget, uint16_t host, size_t under_way, nanos now)
{
	const struct ip asker = {AF_INET, {10, 0, host >> 8, host & 255}};
	unsigned allowed = 0;

	while (speculation_allows(budget, &asker, under_way + allowed, now))
		allowed++;
	return allowed;
}

static void a_host_that_scans_for_ases_leaves_each_other_host_its_share(void **state)
{
	struct speculation *budget = speculation_new();
	const unsigned most = COMMON_SPECULATION_BURST + SHARE_OF_SPECULATION_BURST;

	assert_int_equal(speculate(budget, 1, 0, HOUR), most);
	assert_int_equal(speculate(budget, 2, most, HOUR), SHARE_OF_SPECULATION_BURST);
	assert_int_equal(speculate(budget, 1, 0, HOUR + SECOND), 500 + 20);
	assert_int_equal(speculate(budget, 2, 0, HOUR + SECOND), 20);
	assert_int_equal(speculate(budget, 3, 1535, 2 * HOUR), 1);
	speculation_free(budget);
}

static void only_so_many_hosts_have_a_share_at_once(void **state)
{
	struct speculation *budget = speculation_new();
	const size_t past_common = 1024, room_for_one = 1535;

	for (uint16_t host = 0; host < 4096; host++)
		assert_int_equal(speculate(budget, host, room_for_one, HOUR), 1);
	assert_int_equal(speculate(budget, 4096, past_common, HOUR), 0);
	assert_int_equal(speculate(budget, 4096, past_common - 1, HOUR), 1);
	assert_int_equal(speculate(budget, 0, past_common, HOUR), 99);
	assert_int_equal(speculate(budget, 4096, past_common, HOUR + SECOND), 100);
	speculation_free(budget);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_beacon_that_is_too_large_or_too_long_is_refused),
		cmocka_unit_test(a_beacon_that_repeats_a_field_is_refused_before_it_is_decoded),
		cmocka_unit_test(a_request_that_swells_when_decoded_is_refused),
		cmocka_unit_test(decoding_leaks_nothing_wherever_its_memory_runs_out),
		ON(a_reply_past_the_limit_is_refused, over_tcp),
		ON(while_others_send_us_long_replies_a_peer_keeps_its_share, over_http3),
		ON(requests_let_in_together_cannot_all_get_long_replies, over_tcp),
		ON(while_others_hold_all_requests_a_peer_keeps_its_share, over_tcp),
		ON(a_neighbour_that_passes_for_many_ases_evicts_only_its_own_connections, over_tcp),
		ON(one_dial_too_many_closes_the_longest_idle_connection, over_tcp),
		ON(one_dial_too_many_fails_if_no_connection_is_idle, over_tcp),
		cmocka_unit_test(a_host_that_scans_for_ases_leaves_each_other_host_its_share),
		cmocka_unit_test(only_so_many_hosts_have_a_share_at_once),
	};

	setrlimit(RLIMIT_CPU, &(struct rlimit){CPU_SECONDS, CPU_SECONDS});
	return cmocka_run_group_tests_name("limits", tests, NULL, NULL);
}
