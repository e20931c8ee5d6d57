#include "check.h"

#include "rpc_pair.h"
#include <arpa/inet.h>
#include <unistd.h>

static const struct endpoint loopback = {{AF_INET, {127, 0, 0, 1}}};

static void complete_one_hop(struct path *path)
{
	struct hop_field second = {.exp_time = 63, .cons_ingress = htons(SERVER_INTERFACE)};

	memcpy(path->bytes + path->len - sizeof(second), &second, sizeof(second));
}

static void advance_to_last_hop(struct path *path)
{
	struct path_fields fields;

	assert_true(path_decode(path, &fields));
	fields.current_hop = fields.hop_count - 1;
	path_encode(&fields, path);
}

static void forward(struct pair *pair, struct scion_packet *packet)
{
	struct endpoint to = {loopback.ip,
	                      packet->dst.port ? packet->dst.port : pair->address.port};
	struct sockaddr_storage address;
	socklen_t address_len = endpoint_to_sockaddr(&to, &address);
	uint8_t wire[2048];

	if (packet->path.type == PATH_ONE_HOP)
		complete_one_hop(&packet->path);
	else if (packet->path.type == PATH_SCION)
		advance_to_last_hop(&packet->path);
	sendto(pair->relay, wire, packet_encode(packet, wire, sizeof(wire)), 0,
	       (struct sockaddr *)&address, address_len);
}

static void on_relay(evutil_socket_t fd, short events, void *arg)
{
	struct pair *pair = arg;
	struct scion_packet packet;
	uint8_t wire[2048];

	for (ssize_t len; (len = recv(fd, wire, sizeof(wire), 0)) > 0; pair->relayed++) {
		assert_true(packet_decode((struct bytes){wire, len}, &packet));
		pair->longest = MAX(pair->longest, packet.payload.len);
		if ((unsigned)g_rand_int_range(pair->random, 0, 100) < pair->loss_percent ||
		    (pair->deaf_to_server && packet.src.ia == SERVER_IA))
			pair->lost++;
		else
			forward(pair, &packet);
	}
}

static uint8_t pattern(size_t offset)
{
	return offset % 251;
}

static void answer(struct rpc_request *request)
{
	const Pb__TrcRequest *asked = request->message;
	Pb__TrcResponse response = PB__TRC_RESPONSE__INIT;
	g_autofree uint8_t *content = g_malloc(asked->base_number);

	for (size_t i = 0; i < asked->base_number; i++)
		content[i] = pattern(i);
	response.trc = (ProtobufCBinaryData){asked->base_number, content};
	if (asked->serial_number)
		rpc_refuse(request, asked->serial_number, "100%% \"refusé\"\n");
	else
		rpc_reply(request, &response);
}

static void on_request(void *arg, struct rpc_request *request)
{
	struct pair *pair = arg;

	pair->served++;
	pair->interface = request->interface;
	assert_true((request->peer == NULL) == (pair->stack == STACK_TCP));
	if (pair->holding)
		g_queue_push_tail(&pair->held, request);
	else
		answer(request);
}

void pair_answer_held(struct pair *pair)
{
	pair->holding = false;
	while (pair->held.head)
		answer(g_queue_pop_head(&pair->held));
}

void pair_start_server(struct pair *pair)
{
	struct rpc_scion_options options = {SERVER_IA, pair->address};

	pair->server = rpc_new(pair->loop);
	assert_true(pair->stack == STACK_TCP ? rpc_listen_tcp(pair->server, &pair->address, NULL)
	                                     : rpc_open_scion(pair->server, &options, NULL));
	rpc_serve(pair->server, &rpc_trc, RPC_OVER_SCION | RPC_OVER_TCP, on_request, pair);
}

void pair_stop_server(struct pair *pair)
{
	pair_answer_held(pair);
	g_clear_pointer(&pair->server, rpc_free);
}

rpc *pair_new_client(struct pair *pair, isd_as ia)
{
	struct rpc_scion_options options = {ia, loopback, .grpc_only = pair->stack == STACK_TUNNEL};
	rpc *client = rpc_new(pair->loop);

	assert_true(rpc_open_scion(client, &options, NULL));
	return client;
}

struct endpoint free_port(int type)
{
	auto_fd int fd = socket(AF_INET, type, 0);
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_sockaddr(&loopback, &address);

	assert_true(fd >= 0 && bind(fd, (struct sockaddr *)&address, len) == 0 &&
	            getsockname(fd, (struct sockaddr *)&address, &len) == 0);
	return endpoint_from_sockaddr(&address);
}

static int set_up(void **state, enum stack stack)
{
	struct pair *pair = *state = g_new(struct pair, 1);

	*pair = (struct pair){stack, loop_new(), .remote.next_hop = loopback,
	                      .random = g_rand_new_with_seed(1)};
	pair->relay = underlay_open(&pair->remote.next_hop, (struct port_range){0}, NULL);
	pair->relay_readable =
		event_new(pair->loop, pair->relay, EV_READ | EV_PERSIST, on_relay, pair);
	event_add(pair->relay_readable, NULL);
	pair->client = pair_new_client(pair, CLIENT_IA);
	pair->address = free_port(stack == STACK_TCP ? SOCK_STREAM : SOCK_DGRAM);
	pair->remote.addr = scion_addr_of(SERVER_IA, &pair->address);
	pair_start_server(pair);
	return 0;
}

int over_tcp(void **state)
{
	return set_up(state, STACK_TCP);
}

int over_http3(void **state)
{
	return set_up(state, STACK_HTTP3);
}

int over_tunnel(void **state)
{
	return set_up(state, STACK_TUNNEL);
}

int pair_tear_down(void **state)
{
	struct pair *pair = *state;

	pair_stop_server(pair);
	rpc_free(pair->client);
	event_free(pair->relay_readable);
	close(pair->relay);
	g_rand_free(pair->random);
	event_base_free(pair->loop);
	g_free(pair);
	return 0;
}

void pair_aim_at_neighbour(struct pair *pair, uint16_t egress, nanos timestamp)
{
	struct info_field info = {.flags = INFO_CONS_DIR, .timestamp = htonl(timestamp / SECOND)};
	struct hop_field hop = {.exp_time = 63, .cons_egress = htons(egress)};
	struct path *path = &pair->remote.path;

	pair->remote.addr = (struct scion_addr){SERVER_IA, host_from_service(SERVICE_CONTROL)};
	*path = (struct path){PATH_ONE_HOP, sizeof(info) + 2 * sizeof(hop)};
	memcpy(path->bytes, &info, sizeof(info));
	memcpy(path->bytes + sizeof(info), &hop, sizeof(hop));
}

struct rpc_target pair_target(struct pair *pair)
{
	return pair->stack == STACK_TCP ? (struct rpc_target){.tcp = &pair->address}
	                                : (struct rpc_target){.scion = &pair->remote};
}

void outcome_record(void *outcome, const struct rpc_result *result)
{
	struct outcome *out = outcome;
	const Pb__TrcResponse *response = result->response;
	size_t intact = 0;

	assert_false(out->done);
	*out = (struct outcome){true, result->status, .connection = result->connection};
	if (result->peer)
		out->peer = *result->peer;
	if (result->status != RPC_OK) {
		error_set(&out->error, "%s", result->error);
		return;
	}
	if (response->base.descriptor != rpc_trc.response)
		return;
	while (intact < response->trc.len && response->trc.data[intact] == pattern(intact))
		intact++;
	out->len = intact;
}

struct rpc_call *pair_start_call(struct pair *pair, size_t reply_len, nanos timeout,
                                 struct outcome *outcome)
{
	Pb__TrcRequest request = PB__TRC_REQUEST__INIT;

	*outcome = (struct outcome){0};
	request.base_number = reply_len;
	return rpc_call(pair->client, pair_target(pair), &rpc_trc, &request, timeout,
	                outcome_record, outcome);
}

struct outcome pair_call(struct pair *pair, size_t reply_len)
{
	struct outcome outcome;

	pair_start_call(pair, reply_len, PATIENT, &outcome);
	RUN_UNTIL(pair, outcome.done);
	return outcome;
}

static void wake(void *arg)
{
}

void pair_turn(struct pair *pair, nanos deadline)
{
	struct timer *alarm = timer_new(pair->loop, wake, NULL);

	assert_true(monotonic_time() < deadline);
	timer_set(alarm, LONGEST_TURN);
	event_base_loop(pair->loop, EVLOOP_ONCE);
	timer_free(alarm);
}
