/* The gateway's packet handling: frames, reassembly and offloads. */
#include "check.h"

#include "gateway/offload.h"
#include "gateway/outbox.h"
#include "gateway/reassembly.h"
#include <netinet/tcp.h>

#define MSS 1000

static GByteArray *make_packet(int family, uint8_t protocol, size_t len, uint16_t port)
{
	GByteArray *packet = g_byte_array_set_size(g_byte_array_new(), len);
	size_t transport = family == AF_INET ? IPV4_HEADER_LEN : IPV6_HEADER_LEN;
	uint8_t *bytes = packet->data;

	for (size_t i = 0; i < len; i++)
		bytes[i] = i * 7 + i / 256;
	bytes[0] = family == AF_INET ? 0x45 : 0x60;
	bytes[family == AF_INET ? IPV4_PROTOCOL : IPV6_NEXT_HEADER] = protocol;
	if (family == AF_INET)
		store16(bytes + IPV4_FRAGMENT, 0);
	ip_set_len(bytes, len);
	if (protocol == IPPROTO_TCP || protocol == IPPROTO_UDP)
		store16(bytes + transport, port);
	if (protocol == IPPROTO_TCP)
		store16(bytes + transport + 12, 8 << 12 | TH_ACK | TH_PUSH);
	return packet;
}

static struct bytes view(const GByteArray *bytes)
{
	return (struct bytes){bytes->data, bytes->len};
}

static GPtrArray *packets_new(void)
{
	return g_ptr_array_new_with_free_func((GDestroyNotify)g_byte_array_unref);
}

static void keep_pieces(void *packets, struct bytes head, struct bytes tail)
{
	GByteArray *packet = g_byte_array_append(g_byte_array_new(), head.data, head.len);

	g_ptr_array_add(packets, g_byte_array_append(packet, tail.data, tail.len));
}

static void keep_packet(void *packets, struct bytes packet)
{
	keep_pieces(packets, packet, (struct bytes){0});
}

static void assert_same_packets(const GPtrArray *a, const GPtrArray *b)
{
	assert_int_equal(a->len, b->len);
	for (size_t i = 0; i < a->len; i++)
		assert_true(bytes_equal(view(a->pdata[i]), view(b->pdata[i])));
}

/* Frames */

struct far_end {
	struct reassembly reassembly;
	struct scion_addr sender;
	nanos now;
	GPtrArray *packets;
	uint64_t discards[DISCARD_REASONS];
};

static int open_far_end(void **state)
{
	*state = g_memdup2(&(struct far_end){.packets = packets_new()}, sizeof(struct far_end));
	return 0;
}

static int close_far_end(void **state)
{
	struct far_end *end = *state;

	reassembly_clear(&end->reassembly);
	g_ptr_array_unref(end->packets);
	g_free(end);
	return 0;
}

static void take(struct far_end *end, struct bytes frame)
{
	reassembly_take(&end->reassembly, &end->sender, frame, end->now,
	                &(struct packet_receiver){keep_packet, end->packets, end->discards});
}

/* The frames that an outbox makes of the packets, as they arrive over the loopback device. */
static GPtrArray *frames_of(const GPtrArray *packets, size_t mtu)
{
	struct endpoint address = {{AF_INET, {127, 0, 0, 1}}};
	auto_fd int fd = underlay_open(&address, (struct port_range){0}, NULL);
	struct scion_addr own = scion_addr_of(IA(1, 1), &address);
	struct traffic sent = {0};
	struct stream stream = {.id = 5, .sent = &sent};
	uint64_t unsent = 0;
	g_autoptr(outbox) box = outbox_new(fd, &unsent);
	GPtrArray *frames = packets_new();
	uint8_t wire[MAX_TUNNEL_MTU], again[MAX_TUNNEL_MTU];
	struct scion_packet decoded;
	ssize_t len;

	stream_aim(&stream, &own, &(struct remote){own, .next_hop = address}, mtu);
	FOR_EACH(packet, packets->pdata, packets->len)
		outbox_add(box, &stream, view(*packet), (struct bytes){0});
	outbox_flush(box);
	while ((len = recv(fd, wire, sizeof(wire), 0)) > 0) {
		assert_in_range(len, 1, mtu);
		assert_true(packet_decode((struct bytes){wire, len}, &decoded));
		assert_int_equal(packet_encode(&decoded, again, sizeof(again)), len);
		assert_memory_equal(wire, again, len); /* and so its checksum is right */
		keep_packet(frames, decoded.payload);
	}
	assert_int_equal(frames->len, sent.frames);
	assert_int_equal(unsent, 0);
	return frames;
}

static GPtrArray *equal_packets(size_t count, size_t len)
{
	GPtrArray *packets = packets_new();

	for (size_t i = 0; i < count; i++)
		g_ptr_array_add(packets, make_packet(AF_INET, IPPROTO_UDP, len, i));
	return packets;
}

static void packets_of_any_size_survive_frames_of_any_size(void **state)
{
	struct far_end *end = *state;

	for (size_t mtu = 400; mtu < 1500; mtu += 13) {
		g_autoptr(GPtrArray) packets = packets_new();

		for (size_t i = 0; i < 30; i++)
			g_ptr_array_add(packets,
			                make_packet(i % 2 ? AF_INET : AF_INET6, IPPROTO_ICMP,
			                            i == 9 ? MAX_TUNNEL_MTU : 40 + i * i, 0));

		g_autoptr(GPtrArray) frames = frames_of(packets, mtu);

		g_ptr_array_set_size(end->packets, 0);
		FOR_EACH(frame, frames->pdata, frames->len)
			take(end, view(*frame));
		assert_same_packets(end->packets, packets);
		assert_int_equal(end->reassembly.count, 0);
	}
}

static void a_frame_has_the_documented_header(void **state)
{
	g_autoptr(GPtrArray) packets = equal_packets(2, 1000);
	g_autoptr(GPtrArray) frames = frames_of(packets, 36 + 8 + 16 + 400);
	const char *const headers[] = {
		"\0\0\0\0\0\0\0\5\0\0\0\0\0\0\0\0",
		"\0\0\xff\xff\0\0\0\5\0\0\0\0\0\0\0\1",
		"\0\0\0\xc8\0\0\0\5\0\0\0\0\0\0\0\2",
	};

	assert_int_equal(frames->len, 5);
	for (size_t i = 0; i < G_N_ELEMENTS(headers); i++)
		assert_memory_equal(view(frames->pdata[i]).data, headers[i], 16);
}

static void a_lost_frame_costs_only_its_packets_and_a_repeated_one_nothing(void **state)
{
	struct far_end *end = *state;
	g_autoptr(GPtrArray) packets = equal_packets(3, 1000);
	g_autoptr(GPtrArray) frames = frames_of(packets, 460);
	const size_t order[] = {0, 1, 1, 0, 2, 4, 5, 6, 7};

	FOR_EACH(index, order, G_N_ELEMENTS(order))
		take(end, view(frames->pdata[*index]));
	g_ptr_array_remove_index(packets, 1);
	assert_same_packets(end->packets, packets);
	assert_int_equal(end->discards[DISCARD_TOO_OLD], 2);
	assert_int_equal(end->discards[DISCARD_INCOMPLETE], 1);
}

static void unfinished_packets_are_bounded_in_number_and_time(void **state)
{
	struct far_end *end = *state;
	g_autoptr(GPtrArray) packets = equal_packets(1, 700);
	g_autoptr(GPtrArray) frames = frames_of(packets, 460);

	for (end->sender.port = 1; end->sender.port <= 1000; end->sender.port++)
		take(end, view(frames->pdata[0]));
	assert_int_equal(end->reassembly.count, MAX_UNFINISHED);
	end->sender.port = 1000;
	take(end, view(frames->pdata[1]));
	assert_int_equal(end->packets->len, 1);

	end->sender.port = 999;
	end->now = REASSEMBLY_TIME;
	take(end, view(frames->pdata[1]));
	assert_int_equal(end->packets->len, 1);
	assert_int_equal(end->reassembly.count, 0);
	assert_int_equal(end->discards[DISCARD_INCOMPLETE], 999);
}

static void damaged_frames_yield_only_whole_packets(void **state)
{
	struct far_end *end = *state;
	g_autoptr(GPtrArray) packets = equal_packets(8, 150);
	g_autoptr(GPtrArray) frames = frames_of(packets, 160);
	g_autoptr(GRand) dice = g_rand_new_with_seed(1);

	for (size_t i = 0; i < 100000; i++) {
		struct bytes good = view(frames->pdata[i % frames->len]);
		size_t len = i % 7 ? good.len : (size_t)g_rand_int_range(dice, 1, (int)good.len);
		g_autofree uint8_t *bad = g_memdup2(good.data, len);

		bad[g_rand_int(dice) % len] = g_rand_int(dice);
		take(end, (struct bytes){bad, len});
	}
	FOR_EACH(packet, end->packets->pdata, end->packets->len)
		assert_int_equal(ip_stated_len(view(*packet)), view(*packet).len);
	assert_true(end->packets->len > 0 && end->discards[DISCARD_INVALID_FRAME] > 0 &&
	            end->discards[DISCARD_INVALID_PACKET] > 0);
}

/* Offloads */

static struct ip_packet parsed(const GByteArray *bytes)
{
	struct ip_packet packet;

	assert_true(ip_packet_read(view(bytes), &packet));
	return packet;
}

/* RFC 1071, word by word. */
static bool checksum_is_right(const struct ip_packet *packet)
{
	uint32_t sum = packet->protocol + packet->len - packet->transport;

	for (const uint8_t *at = packet->source; at < packet->data + packet->len; at++)
		sum += (at - packet->source) % 2 ? *at : *at << 8;
	return sum % 0xffff == 0;
}

static GPtrArray *segments_of(int family, uint8_t protocol, size_t payload, uint16_t port)
{
	size_t transport = family == AF_INET ? IPV4_HEADER_LEN : IPV6_HEADER_LEN;
	size_t len = transport + (protocol == IPPROTO_TCP ? 32 : 8) + payload;
	g_autoptr(GByteArray) large = make_packet(family, protocol, len, port);
	struct ip_packet packet = parsed(large);
	struct virtio_net_hdr offload = {
		.gso_type = protocol == IPPROTO_TCP ? VIRTIO_NET_HDR_GSO_TCPV4
	                                            : VIRTIO_NET_HDR_GSO_UDP_L4,
		.gso_size = MSS,
		.csum_start = transport,
	};
	GPtrArray *segments = packets_new();

	assert_true(offload_split(&offload, &packet, keep_pieces, segments));
	return segments;
}

/* Stands for the kernel, which cuts a bundle up again. */
struct kernel {
	size_t writes;
	GPtrArray *packets;
};

static void write_bundle(void *arg, const struct virtio_net_hdr *offload, struct bytes bytes)
{
	struct kernel *kernel = arg;
	struct ip_packet packet;

	kernel->writes++;
	assert_true(ip_packet_read(bytes, &packet));
	assert_true(offload_split(offload, &packet, keep_pieces, kernel->packets));
}

/* Checks that the kernel ends up with the same packets, and says in how many writes. */
static size_t writes_for(const GPtrArray *segments, bool joins_udp)
{
	g_autoptr(GPtrArray) packets = packets_new();
	struct kernel kernel = {0, packets};
	g_autoptr(coalescer) joiner = coalescer_new(joins_udp, write_bundle, &kernel);

	FOR_EACH(segment, segments->pdata, segments->len) {
		struct ip_packet packet = parsed(*segment);

		coalescer_add(joiner, &packet);
	}
	coalescer_flush(joiner);
	assert_same_packets(packets, segments);
	return kernel.writes;
}

static void large_packets_are_cut_into_valid_segments_and_joined_again(void **state)
{
	for (int kind = 0; kind < 4; kind++) {
		uint8_t protocol = kind & 1 ? IPPROTO_TCP : IPPROTO_UDP;
		g_autoptr(GPtrArray) segments =
			segments_of(kind & 2 ? AF_INET6 : AF_INET, protocol, 20 * MSS + 1, 80);
		struct ip_packet first = parsed(segments->pdata[0]);

		assert_int_equal(segments->len, 21);
		for (size_t i = 0; i < segments->len; i++) {
			struct ip_packet segment = parsed(segments->pdata[i]);
			const uint8_t *header = segment.data + segment.transport;

			assert_true(checksum_is_right(&segment));
			if (protocol == IPPROTO_UDP)
				continue;
			assert_int_equal(load32(header + 4),
			                 load32(first.data + first.transport + 4) + i * MSS);
			assert_int_equal(header[13], i == 20 ? TH_ACK | TH_PUSH : TH_ACK);
		}
		assert_int_equal(writes_for(segments, true), 1);
		assert_int_equal(writes_for(segments, false), protocol == IPPROTO_TCP ? 1 : 21);
	}
}

static void a_damaged_segment_stays_damaged_and_a_gap_stays_a_gap(void **state)
{
	g_autoptr(GPtrArray) segments = segments_of(AF_INET6, IPPROTO_TCP, (size_t)10 * MSS, 80);

	((GByteArray *)segments->pdata[3])->data[500] ^= 1;
	assert_int_equal(writes_for(segments, true), 3);
	g_ptr_array_remove_index(segments, 3);
	assert_int_equal(writes_for(segments, true), 2);
}

int main(void)
{
#define WITH_FAR_END(test) cmocka_unit_test_setup_teardown(test, open_far_end, close_far_end)
	const struct CMUnitTest tests[] = {
		WITH_FAR_END(packets_of_any_size_survive_frames_of_any_size),
		cmocka_unit_test(a_frame_has_the_documented_header),
		WITH_FAR_END(a_lost_frame_costs_only_its_packets_and_a_repeated_one_nothing),
		WITH_FAR_END(unfinished_packets_are_bounded_in_number_and_time),
		WITH_FAR_END(damaged_frames_yield_only_whole_packets),
		cmocka_unit_test(large_packets_are_cut_into_valid_segments_and_joined_again),
		cmocka_unit_test(a_damaged_segment_stays_damaged_and_a_gap_stays_a_gap),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
