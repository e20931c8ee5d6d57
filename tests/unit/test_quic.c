/* What holds for calls over SCION only: loss, resolution, floods and lost peers. */
#include "check.h"

#include "rpc/peer.h"
#include "rpc/port.h"
#include "rpc/quic.h"
#include "rpc_pair.h"
#include "stalls.h"
#include <openssl/x509.h>

#define EGRESS 7

static struct quic *dialled(const struct pair *pair)
{
	return pair->client->dialled.tail->data;
}

static void calls_survive_loss(void **state)
{
	struct pair *pair = *state;

	pair->loss_percent = 10;
	for (int round = 0; round < 5; round++) {
		assert_int_equal(pair_call(pair, 50000).len, 50000);
		rpc_free(pair->client);
		pair->client = pair_new_client(pair, CLIENT_IA);
	}
	assert_true(pair->lost > 10);
}

static void a_neighbour_is_resolved_once_it_is_up(void **state)
{
	struct pair *pair = *state;
	struct outcome outcome;

	pair_stop_server(pair);
	pair_aim_at_neighbour(pair, EGRESS, wall_time());
	pair_start_call(pair, 1, PATIENT, &outcome);
	RUN_UNTIL(pair, pair->relayed >= 3);
	pair_start_server(pair);
	RUN_UNTIL(pair, outcome.done);
	assert_int_equal(outcome.status, RPC_OK);
	assert_int_equal(outcome.peer.addr.port, pair->address.port);
	assert_int_equal(outcome.peer.path.type, PATH_SCION);
	assert_int_equal(pair->interface, SERVER_INTERFACE);
}

static void a_connection_is_kept_for_each_link_until_its_path_expires(void **state)
{
	struct pair *pair = *state;

	pair_aim_at_neighbour(pair, EGRESS, wall_time() - hop_lifetime(63) + 30 * SECOND);
	uint64_t expiring = pair_call(pair, 1).connection;
	pair_aim_at_neighbour(pair, EGRESS, wall_time() - HOUR);
	uint64_t fresh = pair_call(pair, 1).connection;
	assert_int_not_equal(fresh, expiring);
	pair_aim_at_neighbour(pair, EGRESS, wall_time());
	assert_int_equal(pair_call(pair, 1).connection, fresh);
	pair_aim_at_neighbour(pair, EGRESS + 1, wall_time());
	assert_int_not_equal(pair_call(pair, 1).connection, fresh);
	assert_int_equal(pair->client->dialled.length, 2);
}

static void a_time_out_says_what_was_awaited_and_leaves_nothing_behind(void **state)
{
	struct pair *pair = *state;
	struct outcome direct, by_service;

	pair->loss_percent = 100;
	pair_start_call(pair, 1, 300 * MILLISECOND, &direct);
	pair_aim_at_neighbour(pair, EGRESS, wall_time());
	pair_start_call(pair, 1, 300 * MILLISECOND, &by_service);
	RUN_UNTIL(pair, direct.done && by_service.done && !pair->client->dialled.head);
	assert_non_null(strstr(direct.error.text, "no answer to the handshake"));
	assert_non_null(strstr(by_service.error.text, "no answer to service resolution"));
	assert_null(pair->client->port->resolvers[0]);
}

static void crash_server(struct pair *pair)
{
	for (GList *link = pair->server->accepted.head; link; link = link->next)
		((struct quic *)link->data)->leaves_silently = true;
	pair_stop_server(pair);
	pair_start_server(pair);
}

static void a_silent_peer_is_dialled_again(void **state)
{
	struct pair *pair = *state;
	struct outcome outcome;

	pair->holding = true;
	pair_start_call(pair, 1, PATIENT, &outcome);
	RUN_UNTIL(pair, pair->held.head && !dialled(pair)->unanswered_since);
	crash_server(pair);
	RUN_UNTIL(pair, outcome.done);
	assert_int_equal(outcome.status, RPC_OK);
	assert_true(pair->client->count.resent > 0);
}

static void a_peer_is_not_blamed_for_the_time_that_we_were_held_up(void **state)
{
	struct pair *pair = *state;
	struct outcome outcome;

	assert_int_equal(pair_call(pair, 1).status, RPC_OK);
	pair->loss_percent = 100;
	pair_start_call(pair, 1, PATIENT, &outcome);
	RUN_UNTIL(pair, pair->lost > 0 && dialled(pair)->unanswered_since);
	dialled(pair)->unanswered_since -= 10 * SECOND;
	dialled(pair)->wakes_at -= 10 * SECOND;
	connection_flush(&dialled(pair)->base); /* before the timer, which is overdue */
	pair->loss_percent = 0;
	RUN_UNTIL(pair, outcome.done);
	assert_int_equal(pair->client->count.resent, 0);
}

static void a_crashed_peer_resets_the_connection_if_it_has_the_same_key(void **state)
{
	struct pair *pair = *state;
	struct outcome outcome;

	assert_int_equal(pair_call(pair, 1).status, RPC_OK);
	EVP_PKEY *key = pair->server->tls.key;
	X509 *certificate = pair->server->tls.certificate;
	rpc_set_identity(pair->client, key, certificate, NULL); /* keeps them through the crashes */
	for (int crashes = 0; crashes < 2; crashes++) {
		crash_server(pair);
		rpc_set_identity(pair->server, key, certificate, certificate);
		if (crashes == 0)
			connection_close(&dialled(pair)->base, "made under another reset key");
		pair_start_call(pair, 1, PATIENT, &outcome);
		RUN_UNTIL(pair, outcome.done);
		assert_int_equal(outcome.status, RPC_OK);
	}
	assert_int_equal(pair->client->count.resets, 1);
}

static void keys_can_be_updated(void **state)
{
	struct pair *pair = *state;
	uint64_t connection = pair_call(pair, 1).connection;
	nanos deadline = monotonic_time() + PATIENT;

	for (int updates = 0; updates < 2;) {
		assert_true(monotonic_time() < deadline);
		updates +=
			ngtcp2_conn_initiate_key_update(dialled(pair)->conn, monotonic_time()) == 0;
		assert_int_equal(pair_call(pair, 1).connection, connection);
	}
}

static void drop_client(struct pair *pair)
{
	dialled(pair)->leaves_silently = true;
	rpc_free(pair->client);
	pair->client = pair_new_client(pair, CLIENT_IA);
}

static uint64_t handshakes_met(const struct pair *pair)
{
	return pair->server->count.accepted + pair->server->count.retries;
}

static void a_flood_of_handshakes_is_met_with_retry(void **state)
{
	struct pair *pair = *state;

	/* The others are made up, or on a slow machine the first would time out before the last. */
	pair->server->port->unproven = MAX_UNPROVEN_HANDSHAKES - 2;
	pair->deaf_to_server = true;
	for (int i = 0; i < 5; i++) {
		struct outcome never;
		uint64_t before = handshakes_met(pair);

		pair_start_call(pair, 1, PATIENT, &never);
		RUN_UNTIL(pair, handshakes_met(pair) > before);
		drop_client(pair);
	}
	assert_in_range(pair->server->accepted.length, 1, 2);
	assert_true(pair->server->count.retries > 0);
	pair->deaf_to_server = false;
	assert_int_equal(pair_call(pair, 1).status, RPC_OK);
}

/* The connection that the next call will use. It has sent nothing yet. */
static ngtcp2_conn *dial_ahead(struct pair *pair)
{
	struct connection *conn = quic_dial(pair->client->port, &pair->remote, ALPN_HTTP3, NULL);

	conn->route = g_new(struct route, 1);
	route_over_scion(conn->route, &pair->remote);
	g_hash_table_insert(pair->client->pool, conn->route, conn);
	return dialled(pair)->conn;
}

static void add_to_hello(struct pair *pair, const uint8_t *data, size_t len)
{
	assert_int_equal(ngtcp2_conn_submit_crypto_data(dialled(pair)->conn,
	                                                NGTCP2_ENCRYPTION_LEVEL_INITIAL, data, len),
	                 0);
}

static bool all_is_acknowledged(const struct pair *pair)
{
	ngtcp2_conn_info info;

	ngtcp2_conn_get_conn_info(dialled(pair)->conn, &info);
	return info.bytes_in_flight == 0 && !pair->client->touched.head;
}

static void a_handshake_past_64_kib_is_closed_before_its_time_is_up(void **state)
{
	/* A ClientHello that claims 96 KiB. The real one, of under 1 KiB, becomes a part of it. */
	static const uint8_t start[63 * KIB] = {1, 0x01, 0x80, 0x00}, more[KIB];
	struct pair *pair = *state;
	nanos time_is_up = monotonic_time() + 5 * SECOND;
	struct outcome outcome;

	dial_ahead(pair);
	add_to_hello(pair, start, sizeof(start));
	pair_start_call(pair, 1, PATIENT, &outcome);
	RUN_UNTIL(pair,
	          pair->relayed > sizeof(start) / QUIC_DATAGRAM_LEN && all_is_acknowledged(pair));
	assert_int_equal(pair->client->count.resent, 0);
	add_to_hello(pair, more, sizeof(more));
	connection_touch(&dialled(pair)->base);
	RUN_UNTIL(pair, pair->client->count.resent > 0);
	assert_true(monotonic_time() < time_is_up);
	RUN_UNTIL(pair, outcome.done);
	assert_int_equal(outcome.status, RPC_OK);
	assert_int_equal(pair->server->accepted.length, 1);
}

static void a_client_that_allows_too_few_streams_is_turned_away(void **state)
{
	struct pair *pair = *state;

	((ngtcp2_transport_params *)ngtcp2_conn_get_local_transport_params(dial_ahead(pair)))
		->initial_max_streams_uni = 0;

	struct outcome outcome = pair_call(pair, 1);

	assert_int_equal(outcome.status, RPC_OK);
	assert_true(outcome.connection > 1);
}

static void half_a_priority_update_does_no_harm(void **state)
{
	static const uint8_t type_length_and_stream[] = {0x80, 0x0f, 0x07, 0x00, 4, 0};
	const int64_t control_stream = 2;
	struct pair *pair = *state;
	uint8_t packet[QUIC_DATAGRAM_LEN];
	ngtcp2_ssize taken = 0;

	assert_int_equal(pair_call(pair, 1).status, RPC_OK);

	ngtcp2_ssize len = ngtcp2_conn_write_stream(
		dialled(pair)->conn, NULL, NULL, packet, sizeof(packet), &taken, 0, control_stream,
		type_length_and_stream, sizeof(type_length_and_stream), monotonic_time());

	assert_int_equal(taken, sizeof(type_length_and_stream));
	port_send(pair->client->port, &pair->remote, (struct bytes){packet, len});
	drop_client(pair);
	assert_int_equal(pair_call(pair, 1).status, RPC_OK);
}

static struct connection *newest_accepted(const struct pair *pair)
{
	return pair->server->accepted.tail->data;
}

static void abandon_connections(struct pair *pair, int count)
{
	rpc *own = pair->client;

	for (int i = 0; i < count; i++) {
		pair->client = pair_new_client(pair, CLIENT_IA);
		assert_int_equal(pair_call(pair, 1).status, RPC_OK);
		RUN_UNTIL(pair, pair->server->held_bytes < KIB &&
		                        !dialled(pair)->base.streams.head &&
		                        !newest_accepted(pair)->streams.head);
		dialled(pair)->leaves_silently = true;
		rpc_free(pair->client);
	}
	pair->client = own;
}

static void abandoned_connections_make_room_before_busy_ones(void **state)
{
	struct pair *pair = *state;
	struct outcome slow;

	abandon_connections(pair, MAX_PEER_CONNECTIONS - 1);
	pair->holding = true;
	pair_start_call(pair, 1, 2 * PATIENT, &slow);
	RUN_UNTIL(pair, pair->held.head);
	pair->holding = false;

	/* It is made the least recently used. Had it come first, its call might have timed out. */
	struct connection *busy = newest_accepted(pair);

	g_queue_unlink(&busy->peer->connections, &busy->peer_link);
	g_queue_push_head_link(&busy->peer->connections, &busy->peer_link);
	abandon_connections(pair, 5);
	assert_int_equal(pair->server->accepted.length, MAX_PEER_CONNECTIONS);
	pair_answer_held(pair);
	RUN_UNTIL(pair, slow.done);
	assert_int_equal(slow.status, RPC_OK);
	assert_int_equal(slow.connection, 1);
}

static void record_datagram(void *arg, const struct datagram *datagram)
{
	g_byte_array_append(arg, datagram->payload.data, datagram->payload.len);
}

static void an_unknown_version_is_told_ours_and_noise_is_ignored(void **state)
{
	static const struct socket_handlers handlers = {record_datagram};
	struct pair *pair = *state;
	g_autoptr(GByteArray) reply = g_byte_array_new();
	struct socket_options options = {
		CLIENT_IA, {pair->address.ip}, .handlers = &handlers, .arg = reply};
	g_autoptr(scion_socket) sock = scion_socket_open(pair->loop, &options, NULL);
	uint8_t packet[QUIC_DATAGRAM_LEN] = {0xc0, 0x1a, 0x2a, 0x3a, 0x4a, 1, 'd', 1, 's'};

	scion_send_udp(sock, &pair->remote, (struct bytes){packet, sizeof(packet)}, NULL);
	RUN_UNTIL(pair, reply->len > 0);
	assert_memory_equal(reply->data + 1, "\0\0\0\0\1s\1d\0\0\0\1", 12);

	for (unsigned i = 0; i < 600; i++) {
		unsigned relayed = pair->relayed;

		FOR_EACH(byte, packet, sizeof(packet))
			*byte = g_rand_int(pair->random);
		if (i % 2) /* as an Initial starts */
			memcpy(packet, (uint8_t[]){0xc0, 0, 0, 0, 1, 8}, 6);
		scion_send_udp(sock, &pair->remote,
		               (struct bytes){packet, i % 3 ? sizeof(packet) : i / 3}, NULL);
		RUN_UNTIL(pair, pair->relayed > relayed);
	}
	assert_int_equal(pair_call(pair, 1).status, RPC_OK);
	assert_int_equal(pair->server->accepted.length, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON(calls_survive_loss, over_http3),
		ON(calls_survive_loss, over_tunnel),
		ON(a_neighbour_is_resolved_once_it_is_up, over_http3),
		ON(a_connection_is_kept_for_each_link_until_its_path_expires, over_http3),
		ON(a_time_out_says_what_was_awaited_and_leaves_nothing_behind, over_http3),
		ON(a_silent_peer_is_dialled_again, over_http3),
		ON(a_peer_is_not_blamed_for_the_time_that_we_were_held_up, over_http3),
		ON(a_crashed_peer_resets_the_connection_if_it_has_the_same_key, over_http3),
		ON(keys_can_be_updated, over_http3),
		ON(a_flood_of_handshakes_is_met_with_retry, over_http3),
		ON(a_handshake_past_64_kib_is_closed_before_its_time_is_up, over_http3),
		ON(a_client_that_allows_too_few_streams_is_turned_away, over_http3),
		ON(half_a_priority_update_does_no_harm, over_http3),
		ON(abandoned_connections_make_room_before_busy_ones, over_http3),
		ON(an_unknown_version_is_told_ours_and_noise_is_ignored, over_http3),
	};

	return cmocka_run_group_tests_name("quic", tests, NULL, NULL);
}
