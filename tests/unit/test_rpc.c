/* What holds for calls on all three stacks. */
#include "check.h"

#include "rpc/http3.h"
#include "rpc_pair.h"
#include "stalls.h"
#include <nghttp2/nghttp2.h>

static void assert_replied(struct outcome outcome, size_t len)
{
	assert_string_equal(outcome.error.text, "");
	assert_int_equal(outcome.status, RPC_OK);
	assert_int_equal(outcome.len, len);
}

static struct outcome call_with(struct pair *pair, const struct rpc_method *method,
                                const void *request)
{
	struct outcome outcome = {0};

	rpc_call(pair->client, pair_target(pair), method, request, PATIENT, outcome_record,
	         &outcome);
	RUN_UNTIL(pair, outcome.done);
	return outcome;
}

static void replies_of_any_size_share_one_connection(void **state)
{
	static const size_t sizes[] = {0, 1, 1200, 16376, 16384, 70000, 5 * MIB};
	struct pair *pair = *state;

	FOR_EACH(size, sizes, G_N_ELEMENTS(sizes))
		assert_replied(pair_call(pair, *size), *size);
	assert_int_equal(pair->server->count.accepted, 1);
	assert_int_equal(((struct connection *)pair->client->dialled.head->data)->http == &http3,
	                 pair->stack == STACK_HTTP3);
	assert_in_range(pair->longest, 0, 1200);
	RUN_UNTIL(pair, pair->server->held_bytes == 0);
}

static void more_calls_than_streams_all_finish(void **state)
{
	struct pair *pair = *state;
	g_autofree struct outcome *outcomes = g_new(struct outcome, 4 * MAX_STREAMS);

	for (size_t i = 0; i < 4 * MAX_STREAMS; i++)
		pair_start_call(pair, i, PATIENT, &outcomes[i]);
	for (size_t i = 0; i < 4 * MAX_STREAMS; i++) {
		RUN_UNTIL(pair, outcomes[i].done);
		assert_replied(outcomes[i], i);
	}
}

static void a_refusal_keeps_its_status_and_text(void **state)
{
	Pb__TrcRequest request = PB__TRC_REQUEST__INIT;

	request.serial_number = RPC_NOT_FOUND;
	struct outcome outcome = call_with(*state, &rpc_trc, &request);
	assert_int_equal(outcome.status, RPC_NOT_FOUND);
	assert_string_equal(outcome.error.text, "100% \"refusé\"\n");
}

static void a_method_is_served_only_on_its_transports(void **state)
{
	struct pair *pair = *state;

	assert_int_equal(call_with(pair, &rpc_chains, NULL).status, RPC_UNIMPLEMENTED);
	rpc_serve(pair->server, &rpc_trc, pair->stack == STACK_TCP ? RPC_OVER_SCION : RPC_OVER_TCP,
	          NULL, NULL);
	assert_replied(pair_call(pair, 1), 1);
	rpc_serve(pair->server, &rpc_trc, pair->stack == STACK_TCP ? RPC_OVER_TCP : RPC_OVER_SCION,
	          NULL, NULL);
	assert_int_equal(pair_call(pair, 1).status, RPC_UNIMPLEMENTED);
}

static void accept_anything(void *arg, struct rpc_request *request)
{
	rpc_reply(request, NULL);
}

static struct outcome send_beacon(struct pair *pair, size_t len)
{
	g_autofree uint8_t *segment = g_malloc0(len);
	Pb__BeaconRequest request = PB__BEACON_REQUEST__INIT;

	request.segment = (ProtobufCBinaryData){len, segment};
	rpc_serve(pair->server, &rpc_beacon, RPC_OVER_SCION | RPC_OVER_TCP, accept_anything, NULL);
	return call_with(pair, &rpc_beacon, &request);
}

static void a_request_past_the_limit_is_refused(void **state)
{
	const size_t tag_and_length = 4;

	assert_int_equal(send_beacon(*state, MAX_REQUEST_LEN - tag_and_length).status, RPC_OK);
	assert_int_equal(send_beacon(*state, MAX_REQUEST_LEN - tag_and_length + 1).status,
	                 RPC_RESOURCE_EXHAUSTED);
	assert_replied(pair_call(*state, 1), 1);
}

static void a_malformed_request_never_reaches_the_handler(void **state)
{
	struct pair *pair = *state;
	const struct rpc_method mistyped = {rpc_trc.path, rpc_beacon.request, rpc_trc.response};
	Pb__BeaconRequest request = PB__BEACON_REQUEST__INIT;

	request.segment = (ProtobufCBinaryData){1, (uint8_t *)"x"};
	assert_int_equal(call_with(pair, &mistyped, &request).status, RPC_INVALID_ARGUMENT);
	assert_int_equal(pair->served, 0);
}

static void a_call_ends_at_its_deadline_which_the_handler_knows(void **state)
{
	struct pair *pair = *state;
	struct outcome outcome;

	pair->holding = true;
	pair_start_call(pair, 1, 3 * PATIENT / 2, &outcome);
	RUN_UNTIL(pair, pair->held.head);
	const struct rpc_request *request = pair->held.head->data;
	assert_in_range(request->deadline - monotonic_time(), DEFAULT_REQUEST_TIMEOUT, 2 * PATIENT);

	struct outcome hurried;
	pair_start_call(pair, 1, 20 * MILLISECOND, &hurried);
	RUN_UNTIL(pair, hurried.done);
	assert_int_equal(hurried.status, RPC_DEADLINE_EXCEEDED);
	pair_answer_held(pair);
	RUN_UNTIL(pair, outcome.done);
	assert_replied(outcome, 1);
}

static void cancelled_calls_give_their_streams_back(void **state)
{
	struct pair *pair = *state;
	struct outcome never;

	pair->holding = true;
	rpc_cancel(pair_start_call(pair, 1, PATIENT, &never));
	for (unsigned i = 1; i <= MAX_STREAMS + 10; i++) {
		struct rpc_call *call = pair_start_call(pair, 1, PATIENT, &never);

		RUN_UNTIL(pair, pair->held.length >= i);
		rpc_cancel(call);
	}
	pair_answer_held(pair);
	assert_replied(pair_call(pair, 1), 1);
	assert_false(never.done);
}

static void a_call_outlives_a_restart_of_the_server(void **state)
{
	struct pair *pair = *state;
	struct outcome before = pair_call(pair, 1), after;

	pair->holding = true;
	pair_start_call(pair, 2, PATIENT, &after);
	RUN_UNTIL(pair, pair->held.head);
	pair_stop_server(pair);
	pair_start_server(pair);
	RUN_UNTIL(pair, after.done);
	assert_replied(after, 2);
	assert_int_not_equal(before.connection, after.connection);
}

static void a_caller_that_is_going_away_gets_its_last_reply(void **state)
{
	struct pair *pair = *state;
	struct outcome outcome;

	pair->holding = true;
	pair_start_call(pair, 2, PATIENT, &outcome);
	RUN_UNTIL(pair, pair->held.head);

	struct connection *dialled = pair->client->dialled.head->data;
	const struct connection *accepted = pair->server->accepted.head->data;

	nghttp2_submit_goaway(dialled->session, NGHTTP2_FLAG_NONE, 0, NGHTTP2_NO_ERROR, NULL, 0);
	connection_touch(dialled);
	RUN_UNTIL(pair, accepted->going_away);
	pair_answer_held(pair);
	RUN_UNTIL(pair, outcome.done);
	assert_replied(outcome, 2);
	assert_int_equal(pair->served, 1);
	RUN_UNTIL(pair, !pair->server->accepted.head);
}

static void free_client(void *arg, const struct rpc_result *result)
{
	struct pair *pair = arg;

	rpc_call(pair->client, pair_target(pair), &rpc_trc, NULL, PATIENT, free_client, pair);
	g_clear_pointer(&pair->client, rpc_free);
}

static void a_callback_may_free_the_node(void **state)
{
	struct pair *pair = *state;

	for (int i = 0; i < 3; i++)
		rpc_call(pair->client, pair_target(pair), &rpc_trc, NULL, PATIENT, free_client,
		         pair);
	RUN_UNTIL(pair, !pair->client);
	RUN_UNTIL(pair, pair->server->accepted.length == 0);
	assert_int_equal(g_hash_table_size(pair->server->peers), 0);
}

/*
 * Requests count even when their callers have left, or cancelling would be a way round the limit.
 */
static void a_peer_cannot_pile_up_requests(void **state)
{
	struct pair *pair = *state;
	const struct remote first_way = pair->remote;
	struct rpc_call *calls[MAX_STREAMS / 2];
	struct outcome never;

	pair->holding = true;
	while (pair->held.length < MAX_PEER_REQUESTS) {
		unsigned goal = pair->held.length + G_N_ELEMENTS(calls);

		FOR_EACH(call, calls, G_N_ELEMENTS(calls))
			*call = pair_start_call(pair, 1, PATIENT, &never);
		RUN_UNTIL(pair, pair->held.length >= goal);
		FOR_EACH(call, calls, G_N_ELEMENTS(calls))
			rpc_cancel(*call);
	}
	pair->holding = false;
	assert_int_equal(pair_call(pair, 1).status, RPC_RESOURCE_EXHAUSTED);
	if (pair->stack != STACK_TCP) {
		rpc_free(pair->client);
		pair->client = pair_new_client(pair, IA(2, 0x210));
		pair_aim_at_neighbour(pair, 1, wall_time());
		assert_replied(pair_call(pair, 1), 1);
	}
	pair_answer_held(pair);
	pair->remote = first_way;
	assert_replied(pair_call(pair, 1), 1);
}

#define ON_ALL(test) ON(test, over_tcp), ON(test, over_http3), ON(test, over_tunnel)

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_ALL(replies_of_any_size_share_one_connection),
		ON_ALL(more_calls_than_streams_all_finish),
		ON_ALL(a_refusal_keeps_its_status_and_text),
		ON_ALL(a_method_is_served_only_on_its_transports),
		ON_ALL(a_request_past_the_limit_is_refused),
		ON_ALL(a_malformed_request_never_reaches_the_handler),
		ON_ALL(a_call_ends_at_its_deadline_which_the_handler_knows),
		ON_ALL(cancelled_calls_give_their_streams_back),
		ON_ALL(a_call_outlives_a_restart_of_the_server),
		ON(a_caller_that_is_going_away_gets_its_last_reply, over_tcp),
		ON(a_caller_that_is_going_away_gets_its_last_reply, over_tunnel),
		ON_ALL(a_callback_may_free_the_node),
		ON_ALL(a_peer_cannot_pile_up_requests),
	};

	return cmocka_run_group_tests_name("rpc", tests, NULL, NULL);
}
