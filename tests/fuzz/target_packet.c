/*
 * A datagram as hosts and a router read it: SCION, SCMP, BFD, STUN, a gateway's probe, a service's
 * address, the forwarding core and the reply. The first byte is the link. The second has flags, by
 * which MACs are made right.
 */
#include "fuzz.h"
#include "gateway/probe.h"
#include "router/bfd.h"
#include "router/reply.h"
#include "router/spao.h"
#include "router/stun.h"
#include "rpc/resolve.h"
#include "scion/scmp.h"
#include <arpa/inet.h>
#include <zlib.h>

#define NOW (INT64_C(1800000000) * SECOND)
#define LOCAL_IA IA(1, 1)
#define DOWN_INTERFACE 4

enum {
	SIGN = 1,
	TOO_BIG = 2
};

/* As the forwarder numbers them. */
enum {
	FROM_HOST,
	FROM_SIBLING,
	FROM_PARENT,
	FROM_CHILD,
	FROM_PEER
};

static const char as_file[] =
	"isd_as: 1-1\n"
	"control: {c1: {address: 10.0.0.3:30252}}\n"
	"routers:\n"
	" r1:\n"
	"  address: 10.0.0.1:30042\n"
	"  scmp_authentication: true\n"
	"  interfaces:\n"
	"   1: {to: 1-2, link: parent, local: 192.0.2.1:1, remote: 192.0.2.2:1}\n"
	"   2: {to: 1-3, link: child, local: 192.0.2.1:2, remote: 192.0.2.2:2}\n"
	"   3: {to: 2-4, link: peer, local: 192.0.2.1:3, remote: 192.0.2.2:3, remote_interface: "
	"3}\n"
	"   4: {to: 1-5, link: child, local: 192.0.2.1:4, remote: 192.0.2.2:4}\n"
	" r2:\n"
	"  address: 10.0.0.2:30042\n"
	"  interfaces:\n"
	"   5: {to: 1-6, link: child, local: 192.0.2.1:5, remote: 192.0.2.2:5}\n";

struct router {
	as_config *as;
	struct forwarding_keys keys;
	struct hop_cipher *cipher;
	struct link_board *board;
	forwarder *forwarder;
	uint8_t out[2 * UINT16_MAX];
};

static const struct endpoint host = {{AF_INET, {10, 0, 0, 9}}, 31000};

static void check_scmp(struct router *r, struct bytes wire)
{
	struct scmp message, again;
	struct scion_packet quoted;

	if (!scmp_decode(wire, &message))
		return;
	g_assert_cmpuint(scmp_encode(&message, r->out, sizeof(r->out)), ==, wire.len);
	g_assert_true(scmp_decode((struct bytes){r->out, wire.len}, &again));
	g_assert_cmpstr(scmp_str(&message), ==, scmp_str(&again));
	g_assert_true(bytes_equal(message.data, again.data));
	packet_decode_quote(message.data, &quoted);
}

/* The second packet meets a session that the first has moved on. What it sends, it would accept. */
static void check_bfd(struct router *r, struct bytes wire)
{
	struct bfd_session session, peer;
	struct bfd_packet sent;

	bfd_start(&session, &r->as->bfd, 1, NOW);
	bfd_start(&peer, &r->as->bfd, 2, NOW);
	for (int round = 0; round < 2 && bfd_receive(&session, wire, NOW); round++) {
		if (bfd_transmit(&session, &sent, 0.5, NOW))
			g_assert_true(bfd_receive(
				&peer, (struct bytes){(uint8_t *)&sent, sizeof(sent)}, NOW));
		g_assert_cmpint(bfd_deadline(&session), >, NOW);
	}
}

static void check_path(const struct path *path)
{
	struct path once = *path;
	struct path_fields fields;

	path_arrival_interface(path);
	if (!path_reverse(&once) || !path_decode(path, &fields))
		return;

	struct path plain;

	path_encode(&fields, &plain);
	g_assert_true(path_reverse(&once) && path_equal(&once, &plain));
}

static void check_round_trip(struct router *r, const struct scion_packet *packet)
{
	size_t len = packet_encode(packet, r->out, sizeof(r->out));
	struct scion_packet again;

	/* These two are extension headers out of order, which would now be in order. */
	if (packet->protocol == PROTOCOL_HOP_BY_HOP || packet->protocol == PROTOCOL_END_TO_END)
		return;
	g_assert_true(packet_decode((struct bytes){r->out, len}, &again));
	g_assert_true(scion_addr_equal(&packet->src, &again.src) &&
	              scion_addr_equal(&packet->dst, &again.dst));
	g_assert_true(path_equal(&packet->path, &again.path));
	g_assert_cmpuint(packet->payload.len, ==, again.payload.len);
}

static bool check_probe(struct bytes payload)
{
	struct probe_data data, again;
	uint8_t wire[MAX_PROBE_LEN];

	if (!probe_decode(payload, &data))
		return false;
	g_assert_cmpuint(payload.len, <=, MAX_PROBE_LEN);
	g_assert_true(!data.token || memmem(payload.data, payload.len, &data, sizeof(data)));
	g_assert_true(probe_decode((struct bytes){wire, probe_encode(&data, wire)}, &again));
	g_assert_cmpmem(&data, sizeof(data), &again, sizeof(again));
	return true;
}

static bool check_resolution(struct bytes payload)
{
	struct endpoint server, again;

	if (!resolution_decode(payload, &server))
		return false;

	g_autoptr(GBytes) wire = resolution_encode(&server);

	g_assert_true(server.ip.family == AF_INET || server.ip.family == AF_INET6);
	g_assert_true(resolution_decode(bytes_of(wire), &again) && endpoint_equal(&server, &again));
	return true;
}

static bool read_as_host(struct router *r, struct bytes wire)
{
	struct scion_packet packet;

	if (!packet_decode(wire, &packet))
		return false;
	scion_addr_text(&packet.src);
	check_path(&packet.path);
	check_round_trip(r, &packet);
	if (packet.protocol == PROTOCOL_SCMP)
		check_scmp(r, packet.payload);
	if (packet.protocol == PROTOCOL_BFD)
		check_bfd(r, packet.payload);
	if (packet.protocol == PROTOCOL_UDP) {
		check_probe(packet.payload);
		check_resolution(packet.payload);
	}
	return true;
}

/* The current hop field, and the one after it as if it began the next segment. */
static void sign_path(struct router *r, struct path *path, bool from_outside)
{
	struct one_hop_path *one_hop = (void *)path->bytes;
	struct path_fields f;

	if (path->type == PATH_ONE_HOP && path->len >= sizeof(*one_hop))
		hop_sign(r->cipher, &one_hop->info, &one_hop->hops[0]);
	if (!path_decode(path, &f))
		return;

	struct info_field *info = &f.infos[f.current_info];
	struct hop_field *hop = &f.hops[f.current_hop];

	hop_sign(r->cipher, info, hop);
	if (from_outside && !(info->flags & (INFO_CONS_DIR | INFO_PEERING)))
		info->accumulator ^= htons(hop->mac[0] << 8 | hop->mac[1]);
	if (f.current_info + 1 < f.info_count && f.current_hop + 1 < f.hop_count)
		hop_sign(r->cipher, info + 1, hop + 1);
	path_encode(&f, path);
}

static void sign(struct router *r, uint8_t *wire, size_t len, bool from_outside)
{
	const struct scion_header *header = (const void *)wire;
	struct scion_packet packet;

	if (!packet_decode_quote((struct bytes){wire, len}, &packet))
		return;

	size_t at = sizeof(*header) + HOST_LEN(packet.dst.host.type) +
	            HOST_LEN(packet.src.host.type) +
	            (header->path_type == PATH_EPIC ? sizeof(struct epic_header) : 0);

	sign_path(r, &packet.path, from_outside);
	memcpy(wire + at, packet.path.bytes, packet.path.len);
}

/* A reply is a packet too, and an error never exceeds the size that every link carries. */
static void check_reply(struct router *r, const struct occasion *occasion)
{
	size_t len = reply_write(occasion, r->out, sizeof(r->out));
	struct bytes wire = {r->out, len};
	struct scion_packet reply;
	struct scmp message;

	if (!len)
		return;
	g_assert_true(packet_decode(wire, &reply) && scmp_decode(reply.payload, &message));
	g_assert_cmpuint(packet_checksum((const void *)r->out, PROTOCOL_SCMP, reply.payload), ==,
	                 0);
	if (SCMP_IS_ERROR(message.type))
		g_assert_true(len <= MAX_SCMP_ERROR_LEN && spao_verify(&reply, wire, NOW));
}

static enum reason route(struct router *r, size_t from, uint8_t flags, struct bytes wire)
{
	const struct link_list *links = forwarder_links(r->forwarder);
	g_autofree uint8_t *packet = g_memdup2(wire.data, wire.len);

	if (flags & SIGN)
		sign(r, packet, wire.len, links->links[from].kind == LINK_EXTERNAL);

	struct verdict verdict = forwarder_judge(r->forwarder, from, packet, wire.len, NOW);
	enum reason reason = verdict.reason;

	g_assert_true(reason < REASON_COUNT && verdict.link < links->count);
	if (reason == REASON_NONE && flags & TOO_BIG)
		forwarder_too_big(&verdict, packet);
	if (verdict.scmp_type || verdict.reason == REASON_NONE || reason == REASON_INGRESS_ALERT ||
	    reason == REASON_EGRESS_ALERT)
		check_reply(r, &(struct occasion){.ia = LOCAL_IA,
		                                  .link = &links->links[from],
		                                  .packet = {packet, wire.len},
		                                  .verdict = &verdict,
		                                  .mtu = MAX_SCMP_ERROR_LEN,
		                                  .now = NOW});
	return reason;
}

static bool test(void *state, struct bytes input)
{
	struct router *r = state;
	size_t from = take_byte(&input) % forwarder_links(r->forwarder)->count;
	uint8_t flags = take_byte(&input), response[MAX_STUN_RESPONSE_LEN];

	if (input.len == 0)
		return false;

	bool decoded = read_as_host(r, input);
	enum reason reason = route(r, from, flags, input);

	return stun_respond(input, &host, response) ||
	       (decoded && (reason == REASON_NONE || reason == REASON_BFD ||
	                    reason == REASON_INGRESS_ALERT || reason == REASON_LINK_DOWN));
}

/* Seeds */

struct passage {
	uint8_t from, info_flags, hop_flags;
	uint8_t current, segment_len[2];
	uint16_t ingress, egress; /* of our hop field */
	uint16_t next_egress;     /* of the one after it */
};

static const struct passage passages[] = {
	{FROM_HOST, INFO_CONS_DIR, 0, 0, {2}, 0, 2},
	{FROM_PARENT, INFO_CONS_DIR, 0, 1, {2}, 1, 0},
	{FROM_PARENT, INFO_CONS_DIR, 0, 1, {3}, 1, 2},
	{FROM_PARENT, INFO_CONS_DIR, 0, 1, {3}, 1, 5},
	{FROM_PARENT, INFO_CONS_DIR, 0, 1, {3}, 1, DOWN_INTERFACE},
	{FROM_PARENT, INFO_CONS_DIR, HOP_INGRESS_ALERT, 1, {3}, 1, 2},
	{FROM_CHILD, 0, 0, 1, {3}, 1, 2},
	{FROM_SIBLING, 0, 0, 1, {3}, 1, 5},
	{FROM_CHILD, 0, 0, 1, {2, 2}, 1, 2, 5},
	{FROM_CHILD, INFO_PEERING, 0, 1, {2, 2}, 3, 2},
};

static struct scion_packet packet_for(const struct passage *way)
{
	struct path_fields f = {.current_hop = way->current,
	                        .info_count = way->segment_len[1] ? 2 : 1,
	                        .hop_count = way->segment_len[0] + way->segment_len[1],
	                        .segment_len = {way->segment_len[0], way->segment_len[1]}};
	struct scion_packet packet = {
		.src = scion_addr_of(way->from == FROM_HOST ? LOCAL_IA : IA(1, 7), &host),
		.dst = scion_addr_of(way->egress ? IA(1, 8) : LOCAL_IA, &host)};

	f.infos[0] = (struct info_field){way->info_flags, .timestamp = htonl(NOW / SECOND)};
	f.infos[1] = f.infos[0];
	f.infos[1].flags |= INFO_CONS_DIR;
	f.hops[way->current] =
		(struct hop_field){way->hop_flags, 63, htons(way->ingress), htons(way->egress)};
	f.hops[way->current + 1] = (struct hop_field){0, 63, htons(1), htons(way->next_egress)};
	path_encode(&f, &packet.path);
	return packet;
}

static void add_seed(GPtrArray *seeds, uint8_t from, struct scion_packet packet, uint8_t protocol,
                     struct bytes payload)
{
	uint8_t seed[2 * MAX_HEADER_LEN] = {from, SIGN};

	packet.protocol = protocol;
	packet.payload = payload;
	g_ptr_array_add(seeds,
	                g_bytes_new(seed, 2 + packet_encode(&packet, seed + 2, sizeof(seed) - 2)));
}

static void add_messages(GPtrArray *seeds, const struct passage *way)
{
	struct scion_packet packet = packet_for(way);
	uint8_t quote[MAX_HEADER_LEN], message[MAX_HEADER_LEN];
	const struct scmp messages[] = {
		{SCMP_ECHO_REQUEST, .identifier = 1},
		{SCMP_TRACEROUTE_REQUEST, .identifier = 1},
		{SCMP_EXTERNAL_INTERFACE_DOWN, .data.data = quote},
	};

	add_seed(seeds, way->from, packet, PROTOCOL_UDP, BYTES("payload"));
	packet.protocol = PROTOCOL_UDP;
	for (size_t i = 0; i < G_N_ELEMENTS(messages); i++) {
		struct scmp scmp = messages[i];

		scmp.data.len = scmp.data.data ? packet_encode(&packet, quote, sizeof(quote)) : 0;
		add_seed(seeds, way->from, packet, PROTOCOL_SCMP,
		         (struct bytes){message, scmp_encode(&scmp, message, sizeof(message))});
	}
}

static void add_authenticated(GPtrArray *seeds, const struct passage *way)
{
	struct scion_packet packet = packet_for(way);
	uint8_t payload[SPAO_HEADER_LEN + 24] = {[SPAO_HEADER_LEN] = SCMP_TRACEROUTE_REQUEST};

	packet.payload =
		(struct bytes){payload + SPAO_HEADER_LEN, sizeof(payload) - SPAO_HEADER_LEN};
	spao_sign(&packet, NOW, payload);
	add_seed(seeds, way->from, packet, PROTOCOL_END_TO_END,
	         (struct bytes){payload, sizeof(payload)});
}

/* Zeroed, EPIC's header is that of a packet sent at the time of its first info field. */
static void add_epic(GPtrArray *seeds, const struct passage *way)
{
	struct scion_packet packet = packet_for(way);
	struct path *path = &packet.path;

	memmove(path->bytes + sizeof(struct epic_header), path->bytes, path->len);
	memset(path->bytes, 0, sizeof(struct epic_header));
	path->len += sizeof(struct epic_header);
	path->type = PATH_EPIC;
	add_seed(seeds, way->from, packet, PROTOCOL_UDP, BYTES("payload"));
}

static void add_one_hop(struct router *r, GPtrArray *seeds)
{
	struct scion_packet packet = {.src = scion_addr_of(IA(1, 2), &host),
	                              .dst = {LOCAL_IA, host_from_service(SERVICE_CONTROL)}};
	struct bfd_session session;
	struct bfd_packet bfd;

	bfd_start(&session, &r->as->bfd, 7, NOW);
	bfd_transmit(&session, &bfd, 0, NOW);
	add_seed(seeds, FROM_SIBLING, packet, PROTOCOL_BFD,
	         (struct bytes){(void *)&bfd, sizeof(bfd)});
	path_one_hop(&packet.path, r->cipher, 1, 0, NOW);
	add_seed(seeds, FROM_PARENT, packet, PROTOCOL_BFD,
	         (struct bytes){(void *)&bfd, sizeof(bfd)});
	add_seed(seeds, FROM_PARENT, packet, PROTOCOL_UDP, BYTES("beacon"));
	packet.src.ia = LOCAL_IA;
	packet.dst.ia = IA(1, 2);
	add_seed(seeds, FROM_HOST, packet, PROTOCOL_UDP, BYTES("beacon"));
}

static void add_probe(GPtrArray *seeds, const struct passage *way)
{
	uint8_t wire[MAX_PROBE_LEN];
	struct bytes probe = {wire, probe_encode(&(struct probe_data){1, NOW, 2}, wire)};

	g_assert_true(check_probe(probe));
	add_seed(seeds, way->from, packet_for(way), PROTOCOL_UDP, probe);
}

static void add_resolutions(GPtrArray *seeds, const struct passage *way)
{
	const struct endpoint servers[] = {host, {{AF_INET6, {0x20, 1, 0xd, 0xb8, [15] = 1}}, 1}};

	FOR_EACH(server, servers, G_N_ELEMENTS(servers)) {
		g_autoptr(GBytes) reply = resolution_encode(server);

		g_assert_true(check_resolution(bytes_of(reply)));
		add_seed(seeds, way->from, packet_for(way), PROTOCOL_UDP, bytes_of(reply));
	}
}

static void add_stun(GPtrArray *seeds)
{
	uint32_t request[] = {htonl(0x00010008), htonl(0x2112a442), 1, 2, 3, htonl(0x80280004), 0};
	GByteArray *seed = g_byte_array_append(g_byte_array_new(), (uint8_t[]){FROM_HOST, 0}, 2);

	request[6] = htonl(crc32(0, (uint8_t *)request, 20) ^ 0x5354554e);
	g_byte_array_append(seed, (uint8_t *)request, sizeof(request));
	g_ptr_array_add(seeds, g_byte_array_free_to_bytes(seed));
}

static void take_link_down(struct router *r)
{
	g_autofree struct link_list *links = links_of(r->as, (const char *[]){"r1", NULL});

	g_assert_true(link_board_add(r->board, links, NULL));
	FOR_EACH(link, links->links, links->count)
		if (link->interface && link->interface->id == DOWN_INTERFACE)
			r->board->down[link_board_slot(r->board, link)] = true;
}

static void *set_up(GPtrArray *seeds)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	struct router *r = g_new0(struct router, 1);

	r->as = config_parse("/graft.yaml", as_file, mistakes);
	g_assert_cmpstr(mistakes->str, ==, "");
	r->keys = (struct forwarding_keys){1, {forwarding_key_derive(BYTES("any master key"))}};
	r->cipher = hop_cipher_new(r->keys.keys);
	r->board = link_board_new();
	take_link_down(r);
	r->forwarder = forwarder_new(r->as, r->as->routers, &r->keys, r->board);
	FOR_EACH(way, passages, G_N_ELEMENTS(passages)) {
		add_messages(seeds, way);
		add_authenticated(seeds, way);
	}
	add_epic(seeds, &(struct passage){FROM_PARENT, INFO_CONS_DIR, 0, 1, {4}, 1, 2});
	add_one_hop(r, seeds);
	add_probe(seeds, passages);
	add_resolutions(seeds, passages);
	add_stun(seeds);
	return r;
}

static void tear_down(void *state)
{
	struct router *r = state;

	forwarder_free(r->forwarder);
	link_board_free(r->board);
	hop_cipher_free(r->cipher);
	config_free(r->as);
	g_free(r);
}

const struct target packet_target = {
	2048, "\x11 \xc8 \xc9 \xca \xcb \x21\x12\xa4\x42 QUIC ::ffff:", set_up, test, tear_down};
