/*
 * The gateway's two ways in. Pieces are frames, whose packets are joined for the kernel and then
 * cut again, which must give back every byte. Or they are what the TUN device hands over.
 */
#include "fuzz.h"
#include "gateway/offload.h"
#include "gateway/reassembly.h"
#include <endian.h>
#include <netinet/tcp.h>

enum {
	FROM_TUN = 1,
	MEND = 2, /* checksums, without which nothing is joined */
	LATE = 4,
	OTHER_SENDER = 8
};

#define PAYLOAD_LEN 24

struct gateway {
	coalescer *joiner;
	bool mends;
	size_t bytes_in, bytes_out;
};

static bool checksum_holds(const struct ip_packet *packet)
{
	size_t len = packet->len - packet->transport;

	return checksum_fold(ip_pseudo_sum(packet, packet->protocol, len) +
	                     checksum_sum(packet->data + packet->transport, len)) == 0xffff;
}

static void mend(const struct ip_packet *packet)
{
	uint8_t *data = (uint8_t *)packet->data;
	size_t len = packet->len - packet->transport;
	size_t at = packet->transport + (packet->protocol == IPPROTO_TCP ? 16 : 6);

	ip_set_len(data, packet->len);
	if (at + 2 > packet->len)
		return;
	store16(data + at, 0);
	store16(data + at, ~checksum_fold(ip_pseudo_sum(packet, packet->protocol, len) +
	                                  checksum_sum(data + packet->transport, len)));
}

static void on_segment(void *arg, struct bytes head, struct bytes tail)
{
	g_assert_cmpuint(ip_stated_len(head), ==, head.len + tail.len);
	((struct gateway *)arg)->bytes_out += head.len + tail.len;
}

static void on_rejoined(void *arg, struct bytes head, struct bytes tail)
{
	g_autoptr(GByteArray) whole = g_byte_array_new();
	struct ip_packet packet;

	g_byte_array_append(g_byte_array_append(whole, head.data, head.len), tail.data, tail.len);
	g_assert_true(ip_packet_read((struct bytes){whole->data, whole->len}, &packet));
	g_assert_true(checksum_holds(&packet));
	on_segment(arg, head, tail);
}

static void on_bundle(void *arg, const struct virtio_net_hdr *offload, struct bytes bundle)
{
	struct ip_packet packet;

	g_assert_true(ip_packet_read(bundle, &packet));
	g_assert_true(
		offload_split(offload, &packet, offload->gso_type ? on_rejoined : on_segment, arg));
}

static void on_packet(void *arg, struct bytes bytes)
{
	struct gateway *g = arg;
	g_autofree uint8_t *copy = g_memdup2(bytes.data, bytes.len);
	struct ip_packet packet;

	g_assert_cmpuint(ip_stated_len(bytes), ==, bytes.len);
	if (!ip_packet_read((struct bytes){copy, bytes.len}, &packet))
		return;
	if (g->mends)
		mend(&packet);
	g->bytes_in += packet.len;
	coalescer_add(g->joiner, &packet);
}

static void on_split(void *arg, struct bytes head, struct bytes tail)
{
	g_assert_cmpuint(head.len, >=, ip_header_len(head.data[0]));
	checksum_sum(tail.data, tail.len);
	*(bool *)arg = true;
}

static bool read_from_tun(struct bytes piece)
{
	struct virtio_net_hdr offload;
	struct ip_packet packet;
	bool split = false;

	if (piece.len <= sizeof(offload))
		return false;
	memcpy(&offload, piece.data, sizeof(offload));
	if (ip_packet_read(
		    (struct bytes){piece.data + sizeof(offload), piece.len - sizeof(offload)},
		    &packet))
		offload_split(&offload, &packet, on_split, &split);
	return split;
}

static bool test(void *state, struct bytes input)
{
	struct gateway *g = state;
	uint64_t discards[DISCARD_REASONS] = {0};
	struct packet_receiver receiver = {on_packet, g, discards};
	struct reassembly reassembly = {0};
	bool split = false;

	g->bytes_in = g->bytes_out = 0;
	for (nanos now = 0; input.len;) {
		uint8_t flags = take_byte(&input);
		g_autoptr(GBytes) piece = take_piece(&input);
		struct scion_addr sender = {.port = flags & OTHER_SENDER};

		g->mends = flags & MEND;
		now += flags & LATE ? REASSEMBLY_TIME / 2 : 0;
		if (flags & FROM_TUN)
			split |= read_from_tun(bytes_of(piece));
		else
			reassembly_take(&reassembly, &sender, bytes_of(piece), now, &receiver);
	}
	reassembly_clear(&reassembly);
	coalescer_flush(g->joiner);
	g_assert_cmpuint(g->bytes_in, ==, g->bytes_out);
	return split || g->bytes_in;
}

/* Seeds */

/* The packet of one flow that has this index. Returns its length. */
static size_t put_packet(GByteArray *out, bool ipv6, uint8_t protocol, unsigned index)
{
	uint8_t packet[IPV6_HEADER_LEN + TCP_HEADER_LEN + PAYLOAD_LEN] = {ipv6 ? 0x60 : 0x45};
	uint8_t *transport = packet + ip_header_len(packet[0]);
	size_t transport_len = PAYLOAD_LEN + (protocol == IPPROTO_TCP ? TCP_HEADER_LEN : 8);
	size_t len = ip_header_len(packet[0]) + transport_len;

	packet[ipv6 ? IPV6_NEXT_HEADER : IPV4_PROTOCOL] = protocol;
	if (!ipv6)
		store16(packet + IPV4_ID, index);
	if (protocol == IPPROTO_TCP) {
		store32(transport + offsetof(struct tcphdr, seq), index * PAYLOAD_LEN);
		store16(transport + 12, 0x5000 | TH_ACK);
	} else {
		store16(transport + 4, transport_len);
	}
	ip_set_len(packet, len);
	g_byte_array_append(out, packet, len);
	return len;
}

static void put_frame(GByteArray *seed, uint64_t sequence, size_t index, struct bytes content)
{
	struct frame_header header = {.index = htobe16(index), .sequence = htobe64(sequence)};
	g_autoptr(GByteArray) frame = g_byte_array_new();

	g_byte_array_append(frame, (uint8_t *)&header, sizeof(header));
	g_byte_array_append(frame, content.data, content.len);
	g_byte_array_append(seed, &(uint8_t){MEND}, 1);
	put_piece(seed, (struct bytes){frame->data, frame->len});
}

/* Three packets in two frames, which part within the second. */
static GBytes *frames_seed(bool ipv6, uint8_t protocol)
{
	g_autoptr(GByteArray) stream = g_byte_array_new();
	GByteArray *seed = g_byte_array_new();
	size_t len = 0;

	for (unsigned i = 0; i < 3; i++)
		len = put_packet(stream, ipv6, protocol, i);

	size_t cut = 2 * len - PAYLOAD_LEN;

	put_frame(seed, 0, 0, (struct bytes){stream->data, cut});
	put_frame(seed, 1, PAYLOAD_LEN, (struct bytes){stream->data + cut, stream->len - cut});
	return g_byte_array_free_to_bytes(seed);
}

static GBytes *tun_seed(bool ipv6, uint8_t protocol)
{
	struct virtio_net_hdr offload = {.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
	                                 .gso_type = protocol == IPPROTO_UDP
	                                                     ? VIRTIO_NET_HDR_GSO_UDP_L4
	                                                     : VIRTIO_NET_HDR_GSO_TCPV4,
	                                 .gso_size = 10};
	g_autoptr(GByteArray) piece = g_byte_array_new();
	GByteArray *seed = g_byte_array_append(g_byte_array_new(), &(uint8_t){FROM_TUN}, 1);

	g_byte_array_append(piece, (uint8_t *)&offload, sizeof(offload));
	put_packet(piece, ipv6, protocol, 0);
	put_piece(seed, (struct bytes){piece->data, piece->len});
	return g_byte_array_free_to_bytes(seed);
}

static void *set_up(GPtrArray *seeds)
{
	struct gateway *g = g_new0(struct gateway, 1);

	for (int kind = 0; kind < 4; kind++) {
		uint8_t protocol = kind / 2 ? IPPROTO_TCP : IPPROTO_UDP;

		g_ptr_array_add(seeds, frames_seed(kind % 2, protocol));
		g_ptr_array_add(seeds, tun_seed(kind % 2, protocol));
	}
	g->joiner = coalescer_new(true, on_bundle, g);
	return g;
}

static void tear_down(void *state)
{
	coalescer_free(((struct gateway *)state)->joiner);
	g_free(state);
}

const struct target frame_target = {4096, "\xff\xff \x45 \x4f \x60 \x50\x18", set_up, test,
                                    tear_down};
