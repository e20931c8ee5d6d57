#include "gateway/offload.h"

#include "wire.h"
#include <netinet/ip.h>
#include <netinet/tcp.h>

enum {
	TCP_SEQUENCE = 4,
	TCP_DATA_OFFSET = 12,
	TCP_FLAGS = 13,
	TCP_CHECKSUM = 16,
	UDP_LENGTH = 4,
	UDP_CHECKSUM = 6,
};

#define MAX_HEADERS_LEN 256
#define MAX_SEGMENTS_JOINED 64 /* the kernel's limit for UDP */
#define BUNDLES 16

/* Where the payload starts; 0 if the transport header is not all there. */
static size_t headers_len(const struct ip_packet *packet)
{
	size_t at = packet->transport, len = UDP_HEADER_LEN;

	if (packet->protocol == IPPROTO_TCP) {
		if (at + TCP_HEADER_LEN > packet->len)
			return 0;
		len = (size_t)(packet->data[at + TCP_DATA_OFFSET] >> 4) * 4;
		if (len < TCP_HEADER_LEN)
			return 0;
	}
	return at + len <= MIN(packet->len, MAX_HEADERS_LEN) ? at + len : 0;
}

static size_t checksum_offset(uint8_t protocol)
{
	return protocol == IPPROTO_TCP ? TCP_CHECKSUM : UDP_CHECKSUM;
}

/* Zero would tell UDP that there is none, and to TCP the two are the same. */
static void put_checksum(uint8_t *field, uint64_t sum)
{
	store16(field, (uint16_t)~checksum_fold(sum) ?: 0xffff);
}

/* The kernel has put the sum of the pseudo-header in the field. */
static bool finish_checksum(const struct virtio_net_hdr *offload, const struct ip_packet *packet)
{
	size_t start = offload->csum_start, field = start + offload->csum_offset;

	if (field + 2 > packet->len)
		return false;
	put_checksum((uint8_t *)packet->data + field,
	             checksum_sum(packet->data + start, packet->len - start));
	return true;
}

/* Makes `head`, a copy of the whole packet's headers, those of the segment with this payload. */
static void fit_headers(const struct ip_packet *whole, uint8_t *head, size_t head_len,
                        struct bytes payload, unsigned index)
{
	uint8_t *transport = head + whole->transport;
	uint8_t *checksum = transport + checksum_offset(whole->protocol);
	size_t offset = payload.data - whole->data - head_len, len = head_len + payload.len;

	if (whole->family == AF_INET)
		store16(head + IPV4_ID, load16(head + IPV4_ID) + index);
	ip_set_len(head, len);
	if (whole->protocol == IPPROTO_UDP) {
		store16(transport + UDP_LENGTH, len - whole->transport);
	} else {
		store32(transport + TCP_SEQUENCE, load32(transport + TCP_SEQUENCE) + offset);
		if (offset + len < whole->len)
			transport[TCP_FLAGS] &= ~(TH_FIN | TH_PUSH);
	}
	store16(checksum, 0);
	put_checksum(checksum, ip_pseudo_sum(whole, whole->protocol, len - whole->transport) +
	                               checksum_sum(transport, head_len - whole->transport) +
	                               checksum_sum(payload.data, payload.len));
}

static bool segment(const struct ip_packet *whole, size_t size, segment_sink *sink, void *arg)
{
	size_t head_len = headers_len(whole);
	uint8_t head[MAX_HEADERS_LEN];
	unsigned index = 0;

	if (head_len == 0 || size == 0)
		return false;
	for (size_t at = head_len; at < whole->len; at += size) {
		struct bytes payload = {whole->data + at, MIN(size, whole->len - at)};

		memcpy(head, whole->data, head_len);
		fit_headers(whole, head, head_len, payload, index++);
		sink(arg, (struct bytes){head, head_len}, payload);
	}
	return true;
}

bool offload_split(const struct virtio_net_hdr *offload, const struct ip_packet *packet,
                   segment_sink *sink, void *arg)
{
	struct ip_packet whole = *packet;

	if (offload->gso_type == VIRTIO_NET_HDR_GSO_NONE) {
		if (offload->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM &&
		    !finish_checksum(offload, packet))
			return false;
		sink(arg, (struct bytes){packet->data, packet->len}, (struct bytes){0});
		return true;
	}
	/* The kernel knows what lies behind IPv6's extension headers. */
	whole.protocol = offload->gso_type == VIRTIO_NET_HDR_GSO_UDP_L4 ? IPPROTO_UDP : IPPROTO_TCP;
	whole.transport = MAX(packet->transport, offload->csum_start);
	return segment(&whole, offload->gso_size, sink, arg);
}

/* Consecutive packets of one flow: the first, and the payloads of the others. */
struct bundle {
	struct ip_packet packet; /* in `bytes` */
	size_t head_len, segment_size;
	unsigned count;                   /* 0 while it is empty */
	uint8_t pattern[MAX_HEADERS_LEN]; /* what their headers have in common */
	uint8_t bytes[UINT16_MAX];
};

struct coalescer {
	bool joins_udp;
	bundle_sink *sink;
	void *arg;
	struct bundle bundles[BUNDLES]; /* by flow hash */
};

coalescer *coalescer_new(bool joins_udp, bundle_sink *sink, void *arg)
{
	coalescer *self = g_new0(coalescer, 1);

	self->joins_udp = joins_udp;
	self->sink = sink;
	self->arg = arg;
	return self;
}

void coalescer_free(coalescer *self)
{
	g_free(self);
}

/* Gives a bundle the headers of one large packet whose checksum is still to be finished. */
static struct virtio_net_hdr seal(struct bundle *bundle)
{
	const struct ip_packet *packet = &bundle->packet;
	uint8_t *transport = bundle->bytes + packet->transport;
	size_t len = packet->len - packet->transport;

	ip_set_len(bundle->bytes, packet->len);
	if (packet->protocol == IPPROTO_UDP)
		store16(transport + UDP_LENGTH, len);
	store16(transport + checksum_offset(packet->protocol),
	        checksum_fold(ip_pseudo_sum(packet, packet->protocol, len)));
	return (struct virtio_net_hdr){
		.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
		.gso_type = packet->protocol == IPPROTO_UDP ? VIRTIO_NET_HDR_GSO_UDP_L4
	                    : packet->family == AF_INET     ? VIRTIO_NET_HDR_GSO_TCPV4
	                                                    : VIRTIO_NET_HDR_GSO_TCPV6,
		.hdr_len = bundle->head_len,
		.gso_size = bundle->segment_size,
		.csum_start = packet->transport,
		.csum_offset = checksum_offset(packet->protocol),
	};
}

static void release(coalescer *self, struct bundle *bundle)
{
	struct virtio_net_hdr offload = {0};

	if (bundle->count > 1)
		offload = seal(bundle);
	if (bundle->count > 0)
		self->sink(self->arg, &offload, (struct bytes){bundle->bytes, bundle->packet.len});
	bundle->count = 0;
}

/* A bundle gets new checksums, which must not make a damaged packet good. */
static bool is_intact(const struct ip_packet *packet)
{
	size_t len = packet->len - packet->transport;

	if (packet->family == AF_INET &&
	    checksum_fold(checksum_sum(packet->data, packet->transport)) != 0xffff)
		return false;
	return checksum_fold(ip_pseudo_sum(packet, packet->protocol, len) +
	                     checksum_sum(packet->data + packet->transport, len)) == 0xffff;
}

/* The length of the headers of a packet that may be joined with others, or else 0. */
static size_t joinable_headers(const coalescer *self, const struct ip_packet *packet)
{
	const uint8_t *transport = packet->data + packet->transport;
	bool tcp = packet->protocol == IPPROTO_TCP;
	size_t len = tcp || (packet->protocol == IPPROTO_UDP && self->joins_udp)
	                     ? headers_len(packet)
	                     : 0;

	if (len == 0 || len == packet->len || packet->len > UINT16_MAX)
		return 0;
	if (tcp ? (transport[TCP_FLAGS] & ~TH_PUSH) != TH_ACK
	        : load16(transport + UDP_LENGTH) != packet->len - packet->transport ||
	                    load16(transport + UDP_CHECKSUM) == 0)
		return 0;
	return is_intact(packet) ? len : 0;
}

/* The headers without what differs between segments, as if the packet were the bundle's first. */
static void make_pattern(const struct ip_packet *packet, size_t head_len, size_t bytes_before,
                         unsigned packets_before, uint8_t *pattern)
{
	uint8_t *transport = pattern + packet->transport;

	memcpy(pattern, packet->data, head_len);
	store16(pattern + (packet->family == AF_INET ? IPV4_LENGTH : IPV6_LENGTH), 0);
	if (packet->family == AF_INET) {
		bool id_matters = !(load16(pattern + IPV4_FRAGMENT) & IP_DF);

		store16(pattern + IPV4_CHECKSUM, 0);
		store16(pattern + IPV4_ID,
		        id_matters ? load16(pattern + IPV4_ID) - packets_before : 0);
	}
	store16(transport + checksum_offset(packet->protocol), 0);
	if (packet->protocol == IPPROTO_UDP) {
		store16(transport + UDP_LENGTH, 0);
	} else {
		store32(transport + TCP_SEQUENCE, load32(transport + TCP_SEQUENCE) - bytes_before);
		transport[TCP_FLAGS] &= ~TH_PUSH;
	}
}

static bool extend(struct bundle *bundle, const struct ip_packet *packet, size_t head_len)
{
	size_t len = packet->len - head_len;
	uint8_t pattern[MAX_HEADERS_LEN];

	if (bundle->count == 0 || head_len != bundle->head_len || len > bundle->segment_size ||
	    bundle->packet.len + len > sizeof(bundle->bytes))
		return false;
	make_pattern(packet, head_len, bundle->packet.len - head_len, bundle->count, pattern);
	if (memcmp(pattern, bundle->pattern, head_len) != 0)
		return false;
	memcpy(bundle->bytes + bundle->packet.len, packet->data + head_len, len);
	bundle->packet.len += len;
	bundle->count++;
	return true;
}

static void begin(struct bundle *bundle, const struct ip_packet *packet, size_t head_len)
{
	memcpy(bundle->bytes, packet->data, packet->len);
	ip_packet_read((struct bytes){bundle->bytes, packet->len}, &bundle->packet);
	make_pattern(packet, head_len, 0, 0, bundle->pattern);
	bundle->head_len = head_len;
	bundle->segment_size = packet->len - head_len;
	bundle->count = 1;
}

void coalescer_add(coalescer *self, const struct ip_packet *packet)
{
	struct bundle *bundle = &self->bundles[ip_flow_hash(packet) % BUNDLES];
	size_t head_len = joinable_headers(self, packet), flags = packet->transport + TCP_FLAGS;

	if (head_len == 0) {
		release(self, bundle);
		self->sink(self->arg, &(struct virtio_net_hdr){0},
		           (struct bytes){packet->data, packet->len});
		return;
	}
	if (!extend(bundle, packet, head_len)) {
		release(self, bundle);
		begin(bundle, packet, head_len);
	}

	bool pushed = packet->protocol == IPPROTO_TCP && packet->data[flags] & TH_PUSH;

	if (pushed)
		bundle->bytes[flags] |= TH_PUSH;
	if (pushed || packet->len - head_len < bundle->segment_size ||
	    bundle->count == MAX_SEGMENTS_JOINED)
		release(self, bundle);
}

void coalescer_flush(coalescer *self)
{
	FOR_EACH(bundle, self->bundles, BUNDLES)
		release(self, bundle);
}
