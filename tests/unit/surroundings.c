#include "surroundings.h"

#include <stdlib.h>
#include <unistd.h>

static const struct endpoint loopback = {{AF_INET, {127, 0, 0, 1}}};

struct neighbour *neighbour_at(const struct surroundings *all, uint16_t interface)
{
	return g_hash_table_lookup(all->neighbours, GUINT_TO_POINTER(interface));
}

static void send_packet(int fd, const struct scion_packet *packet, const struct endpoint *to)
{
	struct sockaddr_storage address;
	socklen_t address_len = endpoint_to_sockaddr(to, &address);
	uint8_t wire[2048];

	sendto(fd, wire, packet_encode(packet, wire, sizeof(wire)), 0, (struct sockaddr *)&address,
	       address_len);
}

/* Leaves the path as the far router would. */
static void cross(struct path *path)
{
	struct one_hop_path *one_hop = (struct one_hop_path *)path->bytes;
	struct path_fields fields;

	if (path->type == PATH_ONE_HOP) {
		one_hop->hops[1] = (struct hop_field){.exp_time = 63,
		                                      .cons_ingress = one_hop->hops[0].cons_egress};
	} else if (path_decode(path, &fields)) {
		fields.current_hop = fields.hop_count - 1;
		path_encode(&fields, path);
	}
}

static void forward(evutil_socket_t fd, short events, void *arg)
{
	const struct surroundings *all = arg;
	struct scion_packet packet;
	uint8_t wire[2048];

	for (ssize_t len; (len = recv(fd, wire, sizeof(wire), 0)) > 0;) {
		g_assert_true(packet_decode((struct bytes){wire, len}, &packet));

		const isd_as *far = packet.dst.ia == all->ia ? &packet.src.ia : &packet.dst.ia;
		const struct neighbour *neighbour = g_hash_table_lookup(all->by_ia, far);
		struct endpoint to = mint_address(packet.dst.ia);

		if (!neighbour || neighbour->cut_off)
			continue;
		cross(&packet.path);
		host_to_ip(&packet.dst.host, &to.ip);
		to.port = packet.dst.port ?: to.port;
		send_packet(fd, &packet, &to);
	}
}

void surroundings_notify(const struct surroundings *all, int fd, const struct scmp *message)
{
	uint8_t payload[64];
	struct scion_packet packet = {
		.dst = scion_addr_of(all->ia, &all->control),
		.src = scion_addr_of(all->ia, &all->router),
		.protocol = PROTOCOL_SCMP,
		.payload = {payload, scmp_encode(message, payload, sizeof(payload))},
	};

	send_packet(fd, &packet, &all->control);
}

static void serve_chains(void *arg, struct rpc_request *request)
{
	const struct neighbour *neighbour = arg;
	const Pb__ChainsRequest *asked = request->message;
	g_autoptr(GPtrArray) chains =
		trust_store_chains(neighbour->all->mint->trust, asked->isd_as, NULL, ANY_TIME);
	Pb__ChainsResponse response = PB__CHAINS_RESPONSE__INIT;
	Pb__Chain found = PB__CHAIN__INIT, *list = &found;

	if (chains->len > 0) {
		const chain *certs = chains->pdata[0];

		found.as_cert = pb_bytes(bytes_of(certs->as->der));
		found.ca_cert = pb_bytes(bytes_of(certs->ca->der));
		response.chains = &list;
		response.n_chains = 1;
	}
	rpc_reply(request, &response);
}

static const segment *collect(GPtrArray *segments, ProtobufCBinaryData raw, enum segment_form form)
{
	const segment *seg = segment_parse(bytes_of_pb(raw), form, NULL);

	g_assert_nonnull(seg);
	g_ptr_array_add(segments, (void *)seg);
	return seg;
}

static void answer(struct rpc_request *request, enum rpc_status status, const void *response)
{
	if (status == RPC_OK)
		rpc_reply(request, response);
	else
		rpc_refuse(request, status, "not today");
}

static ProtobufCBinaryData advice_of(const struct neighbour *neighbour)
{
	return pb_bytes((struct bytes){neighbour->advice.data, neighbour->advice.len});
}

static void serve_beacon(void *arg, struct rpc_request *request)
{
	struct neighbour *neighbour = arg;
	const Pb__BeaconRequest *message = request->message;
	Pb__BeaconResponse response = PB__BEACON_RESPONSE__INIT;
	struct advice theirs = {0};

	advice_decode(bytes_of_pb(message->advice), &theirs);
	*(neighbour->first_release ? &response.first_advice : &response.advice) =
		advice_of(neighbour);

	GPtrArray *into =
		theirs.flags & ADVICE_WITHDRAWN ? neighbour->withdrawn : neighbour->beacons;
	bool passed_on = collect(into, message->segment, FORM_BEACON)->entry_count > 1;

	if (passed_on)
		advice_decode(bytes_of_pb(neighbour->first_release ? message->first_advice
		                                                   : message->advice),
		              &neighbour->heard);
	if (passed_on && neighbour->unanswered) {
		g_ptr_array_add(neighbour->unanswered, request);
	} else if (passed_on && neighbour->failures) {
		neighbour->failures--;
		answer(request, RPC_RESOURCE_EXHAUSTED, NULL);
	} else {
		answer(request, neighbour->answer, &response);
	}
}

static void serve_registration(void *arg, struct rpc_request *request)
{
	const struct neighbour *neighbour = arg;
	const Pb__SegmentsRegistrationRequest *message = request->message;

	g_assert_true(message->n_groups == 1 && (int)message->groups[0]->type == SEGMENT_DOWN);
	collect(neighbour->registered, message->groups[0]->list->segments[0], FORM_TERMINATED);
	answer(request, neighbour->answer, NULL);
}

void neighbour_restart(struct neighbour *neighbour)
{
	g_clear_pointer(&neighbour->node, rpc_free);
	g_ptr_array_set_size(neighbour->beacons, 0);
	g_ptr_array_set_size(neighbour->registered, 0);
	neighbour->node = rpc_new(neighbour->all->loop);
	g_assert_true(rpc_open_scion(neighbour->node,
	                             &(struct rpc_scion_options){neighbour->ia, neighbour->address},
	                             NULL));
	rpc_serve(neighbour->node, &rpc_chains, RPC_OVER_SCION, serve_chains, neighbour);
	rpc_serve(neighbour->node, &rpc_beacon, RPC_OVER_SCION, serve_beacon, neighbour);
	rpc_serve(neighbour->node, &rpc_registration, RPC_OVER_SCION, serve_registration,
	          neighbour);
}

struct remote neighbour_route(const struct neighbour *neighbour)
{
	const struct surroundings *all = neighbour->all;
	struct remote to = {{all->ia, host_from_service(SERVICE_CONTROL)}, .next_hop = all->router};

	path_one_hop(&to.path, all->mint->cipher, neighbour->interface, 0, wall_time());
	return to;
}

void neighbour_send(struct neighbour *neighbour, const struct remote *to, struct bytes beacon,
                    rpc_callback *done, void *arg)
{
	Pb__BeaconRequest request = PB__BEACON_REQUEST__INIT;

	request.segment = pb_bytes(beacon);
	request.notices = pb_bytes(neighbour->notices);
	*(neighbour->first_release ? &request.first_advice : &request.advice) =
		advice_of(neighbour);
	rpc_call(neighbour->node, (struct rpc_target){.scion = to}, &rpc_beacon, &request,
	         20 * SECOND, done, arg);
}

static void neighbour_start(struct surroundings *all, uint16_t interface, isd_as ia)
{
	struct neighbour *neighbour = g_new(struct neighbour, 1);

	*neighbour = (struct neighbour){all, ia, interface, mint_address(ia)};
	neighbour->beacons = g_ptr_array_new_with_free_func(segment_unref);
	neighbour->registered = g_ptr_array_new_with_free_func(segment_unref);
	neighbour->withdrawn = g_ptr_array_new_with_free_func(segment_unref);
	neighbour_restart(neighbour);
	g_hash_table_insert(all->neighbours, GUINT_TO_POINTER(interface), neighbour);
	g_hash_table_insert(all->by_ia, &neighbour->ia, neighbour);
}

static void neighbour_free(void *arg)
{
	struct neighbour *neighbour = arg;

	rpc_free(neighbour->node);
	g_ptr_array_unref(neighbour->beacons);
	g_ptr_array_unref(neighbour->registered);
	g_ptr_array_unref(neighbour->withdrawn);
	g_free(neighbour);
}

static void add_link(struct surroundings *all, const char *link, GString *file)
{
	g_auto(GStrv) words = g_strsplit(link, " ", 0);
	uint16_t id = strtoul(words[0], NULL, 10);

	if (!neighbour_at(all, id))
		neighbour_start(all, id, ia_of(words[2]));
	g_string_append_printf(file,
	                       "      %u: {link: %s, to: %s, local: '127.0.1.1:%u', remote: "
	                       "'127.0.1.2:%u', remote_interface: %u}\n",
	                       id, words[1], words[2], 40000 + id, 40000 + id, id);
}

char *surroundings_file(struct surroundings *all, const char *links, const char *more)
{
	g_auto(GStrv) list = g_strsplit(links, ", ", 0);
	GString *file = g_string_new(more);

	g_string_append_printf(file, "\nisd_as: %s\ndispatched_ports: all\n", ia_str(all->ia));
	g_string_append_printf(file, "control:\n  c1: {address: '%s'}\n",
	                       endpoint_str(&all->control));
	if (all->sibling.port)
		g_string_append_printf(file, "  c2: {address: '%s'}\n",
		                       endpoint_str(&all->sibling));
	g_string_append_printf(file, "routers:\n  r1:\n    address: '%s'\n    interfaces:\n",
	                       endpoint_str(&all->router));
	for (char **link = list; *link; link++)
		add_link(all, *link, file);
	return g_string_free(file, false);
}

struct surroundings *surroundings_new(struct event_base *loop, const struct mint *mint, isd_as ia)
{
	struct surroundings *all = g_new(struct surroundings, 1);

	*all = (struct surroundings){loop, mint, ia, loopback, mint_address(ia)};
	all->router_fd = underlay_open(&all->router, (struct port_range){0}, NULL);
	all->router_readable = event_new(loop, all->router_fd, EV_READ | EV_PERSIST, forward, all);
	all->neighbours = g_hash_table_new_full(NULL, NULL, NULL, neighbour_free);
	all->by_ia = g_hash_table_new(g_int64_hash, g_int64_equal);
	event_add(all->router_readable, NULL);
	return all;
}

void surroundings_free(struct surroundings *all)
{
	g_hash_table_unref(all->neighbours);
	g_hash_table_unref(all->by_ia);
	event_free(all->router_readable);
	close(all->router_fd);
	g_free(all);
}
