/* How many probes a gateway answers. The test plays the border router that brings them. */
#include "check.h"

#include "gateway/state.h"
#include "proto/gateway.pb-c.h"
#include "still_clock.h"
#include "util/protobuf.h"

#define NOISY IA(1, 2)
#define QUIET IA(1, 3)
#define BATCH 50 /* fits any socket's buffer */

struct bench {
	as_config config;
	struct gateway gateway;
	struct remote_as remotes[2];
	int router;
	struct endpoint router_address;
};

static int set_up(void **state)
{
	const struct endpoint any_port = {{AF_INET, {127, 0, 0, 1}}};
	struct bench *b = *state = g_new(struct bench, 1);

	*b = (struct bench){
		.config.ia = IA(1, 1),
		.gateway = {loop_new(), .as = &b->config, .probe_token = 1,
	                    .remotes = g_hash_table_new(g_int64_hash, g_int64_equal)},
		.remotes = {{&b->gateway, NOISY}, {&b->gateway, QUIET}},
		.router_address = any_port,
	};
	FOR_EACH(remote, b->remotes, G_N_ELEMENTS(b->remotes))
		g_hash_table_insert(b->gateway.remotes, &remote->ia, remote);
	b->router = underlay_open(&b->router_address, (struct port_range){0}, NULL);
	b->gateway.probe_socket = probe_socket_open(&b->gateway, &any_port, NULL);
	return b->router < 0 || !b->gateway.probe_socket;
}

static int tear_down(void **state)
{
	g_autofree struct bench *b = *state;

	scion_socket_close(b->gateway.probe_socket);
	event_base_free(b->gateway.loop);
	g_hash_table_unref(b->gateway.remotes);
	close_fd(&b->router);
	return 0;
}

static void send_probe(const struct bench *b, isd_as from)
{
	struct path_fields arrived = {
		.info_count = 1, .hop_count = 2, .current_hop = 1, .segment_len = {2}};
	Pb__Probe probe = PB__PROBE__INIT;
	Pb__GatewayControl message = PB__GATEWAY_CONTROL__INIT;
	uint8_t payload[16], wire[256];
	struct sockaddr_storage address;

	message.probe = &probe;
	struct scion_packet packet = {
		.dst = *scion_socket_addr(b->gateway.probe_socket),
		.src = scion_addr_of(from, &b->router_address),
		.protocol = PROTOCOL_UDP,
		.payload = {payload, pb__gateway_control__pack(&message, payload)},
	};
	struct endpoint to = {b->router_address.ip, packet.dst.port};
	socklen_t address_len = endpoint_to_sockaddr(&to, &address);

	path_encode(&arrived, &packet.path);
	assert_true(sendto(b->router, wire, packet_encode(&packet, wire, sizeof(wire)), 0,
	                   (struct sockaddr *)&address, address_len) > 0);
}

static isd_as next_answered(const struct bench *b)
{
	struct scion_packet answer;
	uint8_t wire[256];
	ssize_t len;

	while ((len = recv(b->router, wire, sizeof(wire), 0)) < 0)
		event_base_loop(b->gateway.loop, EVLOOP_NONBLOCK);
	assert_true(packet_decode((struct bytes){wire, len}, &answer));
	return answer.dst.ia;
}

/* The other AS's probe ends each batch, and must be answered whatever the noisy one has spent. */
static unsigned answers_to(const struct bench *b, unsigned batches)
{
	unsigned answers = 0;

	while (batches--) {
		for (int i = 0; i < BATCH; i++)
			send_probe(b, NOISY);
		send_probe(b, QUIET);
		while (next_answered(b) == NOISY)
			answers++;
	}
	return answers;
}

static void each_as_has_1000_probes_answered_at_once_and_10000_a_second(void **state)
{
	assert_int_equal(answers_to(*state, 1000 / BATCH + 1), 1000);
	still_time += SECOND / 100;
	assert_int_equal(answers_to(*state, 100 / BATCH + 1), 100);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_as_has_1000_probes_answered_at_once_and_10000_a_second),
	};

	return cmocka_run_group_tests_name("gateway probes", tests, set_up, tear_down);
}
