/* The IP packets inside the tunnel, which lie at any alignment. */
#pragma once

#include "scion/checksum.h"
#include <netinet/in.h>

#define IPV4_HEADER_LEN 20
#define IPV6_HEADER_LEN 40

/* Offsets of fields. */
enum {
	IPV4_LENGTH = 2,
	IPV4_ID = 4,
	IPV4_FRAGMENT = 6,
	IPV4_PROTOCOL = 9,
	IPV4_CHECKSUM = 10,
	IPV4_SOURCE = 12,
	IPV6_LENGTH = 4,
	IPV6_NEXT_HEADER = 6,
	IPV6_SOURCE = 8,
};

/* A view of bytes that belong to another. */
struct ip_packet {
	const uint8_t *data;
	size_t len;
	int family;
	const uint8_t *source, *destination;
	uint8_t protocol; /* IPPROTO_FRAGMENT for any fragment */
	size_t transport; /* the offset of that protocol's header */
};

static inline uint16_t load16(const uint8_t *at)
{
	return at[0] << 8 | at[1];
}

static inline uint32_t load32(const uint8_t *at)
{
	return (uint32_t)load16(at) << 16 | load16(at + 2);
}

static inline void store16(uint8_t *at, uint16_t value)
{
	at[0] = value >> 8;
	at[1] = value & 0xff;
}

static inline void store32(uint8_t *at, uint32_t value)
{
	store16(at, value >> 16);
	store16(at + 2, value & 0xffff);
}

/* That of the fixed header, from its first byte. */
static inline size_t ip_header_len(uint8_t first)
{
	return first >> 4 == 4 ? IPV4_HEADER_LEN : IPV6_HEADER_LEN;
}

/* What the packet that starts here says of its length; 0 unless its fixed header is all there. */
size_t ip_stated_len(struct bytes start);
/* False unless the bytes are exactly one packet. */
bool ip_packet_read(struct bytes bytes, struct ip_packet *packet);
/* Of the addresses, the protocol and the ports. */
uint32_t ip_flow_hash(const struct ip_packet *packet);

/* Of the pseudo-header, to be added to a checksum_sum(). */
uint64_t ip_pseudo_sum(const struct ip_packet *packet, uint8_t protocol, size_t len);
/* Sets the length in an IP header, and in IPv4 the checksum. */
void ip_set_len(uint8_t *header, size_t len);
