#include "gateway/ip.h"

#include <netinet/ip.h>

size_t ip_stated_len(struct bytes start)
{
	const uint8_t *header = start.data;

	if (start.len >= IPV6_HEADER_LEN && header[0] >> 4 == 6)
		return IPV6_HEADER_LEN + load16(header + IPV6_LENGTH);
	if (start.len >= IPV4_HEADER_LEN && header[0] >> 4 == 4 &&
	    load16(header + IPV4_LENGTH) >= IPV4_HEADER_LEN)
		return load16(header + IPV4_LENGTH);
	return 0;
}

bool ip_packet_read(struct bytes bytes, struct ip_packet *packet)
{
	const uint8_t *header = bytes.data;

	if (bytes.len == 0 || ip_stated_len(bytes) != bytes.len)
		return false;
	if (header[0] >> 4 == 6) {
		*packet = (struct ip_packet){header,
		                             bytes.len,
		                             AF_INET6,
		                             header + IPV6_SOURCE,
		                             header + IPV6_SOURCE + 16,
		                             header[IPV6_NEXT_HEADER],
		                             IPV6_HEADER_LEN};
		return true;
	}

	bool fragment = load16(header + IPV4_FRAGMENT) & (IP_MF | IP_OFFMASK);

	*packet = (struct ip_packet){header,
	                             bytes.len,
	                             AF_INET,
	                             header + IPV4_SOURCE,
	                             header + IPV4_SOURCE + 4,
	                             fragment ? IPPROTO_FRAGMENT : header[IPV4_PROTOCOL],
	                             (size_t)(header[0] & 15) * 4};
	return packet->transport >= IPV4_HEADER_LEN && packet->transport <= bytes.len;
}

static size_t addresses_len(const struct ip_packet *packet)
{
	return 2 * (packet->destination - packet->source);
}

uint32_t ip_flow_hash(const struct ip_packet *packet)
{
	const uint64_t golden = UINT64_C(0x9e3779b97f4a7c15);
	bool has_ports = (packet->protocol == IPPROTO_TCP || packet->protocol == IPPROTO_UDP) &&
	                 packet->transport + 4 <= packet->len;
	uint64_t hash = has_ports ? load32(packet->data + packet->transport) : packet->protocol;

	for (size_t at = 0; at < addresses_len(packet); at += 4)
		hash = hash * golden + load32(packet->source + at);
	return (hash ^ hash >> 32) * golden >> 32;
}

uint64_t ip_pseudo_sum(const struct ip_packet *packet, uint8_t protocol, size_t len)
{
	return checksum_sum(packet->source, addresses_len(packet)) + htons(protocol) + htons(len);
}

void ip_set_len(uint8_t *header, size_t len)
{
	if (header[0] >> 4 == 6) {
		store16(header + IPV6_LENGTH, len - IPV6_HEADER_LEN);
		return;
	}
	store16(header + IPV4_LENGTH, len);
	store16(header + IPV4_CHECKSUM, 0);
	store16(header + IPV4_CHECKSUM,
	        ~checksum_fold(checksum_sum(header, (size_t)(header[0] & 15) * 4)));
}
