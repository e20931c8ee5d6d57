/* A session with two paths, whose probes go to a border router that the test plays. */
#include "check.h"

#include "gateway/state.h"
#include "world.h"
#include <poll.h>

#define AS_FILE "isd_as: 1-1\ngateways: {g1: {address: 127.0.0.1:1, remotes: {1-2: }}}\n"
#define PATIENCE_MS 30000
#define MAX_PACKET 1500

struct bench {
	world *world;
	as_config *config;
	GPtrArray *paths;
	struct gateway gateway;
	struct remote_as remote;
	struct session *session;
	int router;
	struct endpoint router_address;
};

struct packet {
	uint8_t wire[MAX_PACKET];
	size_t len;
};

static struct packet receive_at_router(const struct bench *b)
{
	struct packet packet;

	assert_int_equal(poll(&(struct pollfd){b->router, POLLIN}, 1, PATIENCE_MS), 1);

	ssize_t len = recv(b->router, packet.wire, sizeof(packet.wire), 0);

	assert_true(len > 0);
	packet.len = len;
	return packet;
}

static struct packet probe_over(const struct bench *b, const struct lane *lane)
{
	probe_lane(b->session, lane, monotonic_time() - MILLISECOND);
	return receive_at_router(b);
}

static struct scion_packet reply_to(const struct packet *probe)
{
	struct scion_packet reply;

	assert_true(packet_decode((struct bytes){probe->wire, probe->len}, &reply));

	struct scion_addr sender = reply.src;

	reply.src = reply.dst;
	reply.dst = sender;
	assert_true(path_reverse(&reply.path));
	return reply;
}

/* Returns when the gateway has read it. No timer is set, so nothing else can have happened. */
static void deliver(const struct bench *b, const struct scion_packet *packet)
{
	struct endpoint gateway = {b->router_address.ip, packet->dst.port};
	struct sockaddr_storage address;
	socklen_t address_len = endpoint_to_sockaddr(&gateway, &address);
	uint8_t wire[MAX_PACKET];
	size_t len = packet_encode(packet, wire, sizeof(wire));

	assert_int_equal(sendto(b->router, wire, len, 0, (struct sockaddr *)&address, address_len),
	                 len);
	event_base_loop(b->gateway.loop, EVLOOP_ONCE);
}

static void answer(const struct bench *b, struct packet probe)
{
	struct scion_packet reply = reply_to(&probe);

	deliver(b, &reply);
}

static void refuse(const struct bench *b, struct packet probe)
{
	struct scmp message = {SCMP_EXTERNAL_INTERFACE_DOWN, .ia = b->config->ia, .interface = 1,
	                       .data = {probe.wire, probe.len}};
	struct scion_packet error = reply_to(&probe);
	uint8_t payload[MAX_PACKET];

	error.protocol = PROTOCOL_SCMP;
	error.payload = (struct bytes){payload, scmp_encode(&message, payload, sizeof(payload))};
	deliver(b, &error);
}

static void find_two_paths(struct bench *b)
{
	world *w = b->world = world_new(1);
	struct world_as *near = world_add(w, 1, true), *far = world_add(w, 1, true);

	world_link(w, near, far, LINK_CORE);
	world_link(w, near, far, LINK_CORE);
	world_beacon(w, wall_time() / SECOND * SECOND);
	b->paths = world_paths(w, near, far, wall_time());
	assert_int_equal(b->paths->len, 2);
	FOR_EACH(path, (full_path **)b->paths->pdata, b->paths->len) {
		(*path)->next_hop = b->router_address;
		g_array_append_vals(b->remote.paths, &(struct known_path){*path}, 1);
	}
}

static void assemble(struct bench *b, const struct endpoint *any_port)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);

	assert_non_null(b->config = config_parse("f", AS_FILE, mistakes));
	b->gateway = (struct gateway){loop_new(),
	                              .as = b->config,
	                              .config = b->config->gateways,
	                              .bound.data = *any_port,
	                              .probe_token = 1,
	                              .remotes = g_hash_table_new(g_int64_hash, g_int64_equal)};
	b->remote =
		(struct remote_as){&b->gateway, IA(1, 2), b->gateway.config->remotes,
	                           path_policy_parse(NULL, NULL, NULL),
	                           .paths = g_array_new(false, false, sizeof(struct known_path))};
	g_hash_table_insert(b->gateway.remotes, &b->remote.ia, &b->remote);
	assert_non_null(b->gateway.probe_socket = probe_socket_open(&b->gateway, any_port, NULL));
	b->session = b->remote.sessions[0] = session_new(
		&b->remote, &(struct gateway_addresses){*any_port, *any_port, *any_port});
	timer_stop(b->session->fetch.timer);
}

/* Both paths answer, and one is in use. */
static int set_up(void **state)
{
	const struct endpoint any_port = {{AF_INET, {127, 0, 0, 1}}};
	struct bench *b = *state = g_new0(struct bench, 1);

	b->router_address = any_port;
	b->router = underlay_open(&b->router_address, (struct port_range){0}, NULL);
	assemble(b, &any_port);
	find_two_paths(b);
	lanes_renew(b->session, monotonic_time() - MILLISECOND);
	for (int i = 0; i < 2; i++)
		answer(b, receive_at_router(b));
	assert_true(b->session->lanes[0]->alive && b->session->lanes[1]->alive);
	assert_int_equal(b->session->in_use_count, 1);
	return 0;
}

static int tear_down(void **state)
{
	struct bench *b = *state;

	session_free(b->session);
	scion_socket_close(b->gateway.probe_socket);
	event_base_free(b->gateway.loop);
	g_hash_table_unref(b->gateway.remotes);
	path_policy_free(b->remote.policy);
	g_array_unref(b->remote.paths);
	g_ptr_array_unref(b->paths);
	world_free(b->world);
	config_free(b->config);
	close_fd(&b->router);
	g_free(b);
	return 0;
}

static struct lane *standby(const struct session *session)
{
	return session->lanes[session->lanes[0]->in_use];
}

static void one_error_for_a_probe_moves_the_traffic_to_another_path(void **state)
{
	const struct bench *b = *state;
	struct lane *first = b->session->in_use[0], *second = standby(b->session);

	refuse(b, probe_over(b, first));
	assert_false(first->alive);
	assert_ptr_equal(b->session->in_use[0], second);
	assert_true(b->session->up);

	answer(b, probe_over(b, first));
	assert_true(first->alive);
	assert_ptr_equal(b->session->in_use[0], second);
}

static void an_error_on_a_standby_path_moves_nothing(void **state)
{
	const struct bench *b = *state;
	struct lane *first = b->session->in_use[0], *second = standby(b->session);

	refuse(b, probe_over(b, second));
	assert_false(second->alive);
	assert_ptr_equal(b->session->in_use[0], first);
}

static void an_error_for_the_probe_of_an_earlier_child_is_ignored(void **state)
{
	struct bench *b = *state;
	struct lane *first = b->session->in_use[0];
	struct packet earlier = probe_over(b, first);

	b->gateway.probe_token++;
	refuse(b, earlier);
	assert_true(first->alive && first->in_use);
}

static void when_all_paths_fail_the_last_is_still_used(void **state)
{
	const struct bench *b = *state;
	struct lane *first = b->session->in_use[0], *second = standby(b->session);

	refuse(b, probe_over(b, first));
	refuse(b, probe_over(b, second));
	assert_false(b->session->up);
	assert_int_equal(b->session->in_use_count, 1);
	assert_ptr_equal(b->session->in_use[0], second);

	answer(b, probe_over(b, first));
	assert_true(b->session->up);
	assert_ptr_equal(b->session->in_use[0], first);
}

#define ON_BENCH(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_BENCH(one_error_for_a_probe_moves_the_traffic_to_another_path),
		ON_BENCH(an_error_on_a_standby_path_moves_nothing),
		ON_BENCH(an_error_for_the_probe_of_an_earlier_child_is_ignored),
		ON_BENCH(when_all_paths_fail_the_last_is_still_used),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
