#include "scion/packet.h"

#include "scion/checksum.h"
#include <endian.h>
#include <netinet/udp.h>

static bool decode_host(struct bytes *rest, uint8_t type, struct host *host)
{
	const void *bytes = bytes_take(rest, HOST_LEN(type));

	*host = (struct host){.type = type};
	if (bytes)
		memcpy(host->bytes, bytes, HOST_LEN(type));
	return bytes;
}

static bool decode_path(struct bytes rest, uint8_t type, struct path *path)
{
	if (type > PATH_EPIC || (type == PATH_EMPTY && rest.len) ||
	    (type == PATH_EPIC && !bytes_take(&rest, sizeof(struct epic_header))))
		return false;
	path->type = type == PATH_EPIC ? PATH_SCION : type;
	path->len = MIN(rest.len, sizeof(path->bytes));
	memcpy(path->bytes, rest.data, path->len);
	return true;
}

static bool decode_header(struct bytes *wire, struct scion_packet *packet)
{
	const struct scion_header *header = bytes_take(wire, sizeof(*header));
	struct bytes rest;

	if (!header || be32toh(header->flow) >> 28 || header->header_words * 4U < sizeof(*header))
		return false;
	rest.len = header->header_words * 4U - sizeof(*header);
	rest.data = bytes_take(wire, rest.len);
	packet->traffic_class = be32toh(header->flow) >> 20;
	packet->flow_id = be32toh(header->flow) & 0xfffff;
	packet->protocol = header->next_header;
	packet->dst = (struct scion_addr){.ia = be64toh(header->dst_ia)};
	packet->src = (struct scion_addr){.ia = be64toh(header->src_ia)};
	return rest.data && decode_host(&rest, header->host_types >> 4, &packet->dst.host) &&
	       decode_host(&rest, header->host_types & 15, &packet->src.host) &&
	       decode_path(rest, header->path_type, &packet->path);
}

static bool skip_extension(struct scion_packet *packet, uint8_t protocol)
{
	const struct extension_header *extension;

	if (packet->protocol != protocol)
		return true;
	extension = bytes_take(&packet->payload, 4);
	if (!extension)
		return false;
	packet->protocol = extension->next_header;
	return bytes_take(&packet->payload, 4 * extension->more_words);
}

static bool decode_udp(struct scion_packet *packet, bool whole)
{
	const void *at = bytes_take(&packet->payload, UDP_HEADER_LEN);
	struct udphdr udp;

	if (!at)
		return false;
	memcpy(&udp, at, sizeof(udp));
	packet->src.port = be16toh(udp.source);
	packet->dst.port = be16toh(udp.dest);
	return !whole || be16toh(udp.len) == UDP_HEADER_LEN + packet->payload.len;
}

static bool decode(struct bytes wire, struct scion_packet *packet, bool whole)
{
	const struct scion_header *header = (const void *)wire.data;

	if (!decode_header(&wire, packet) || (whole && be16toh(header->payload_len) != wire.len))
		return false;
	packet->payload = wire;
	return skip_extension(packet, PROTOCOL_HOP_BY_HOP) &&
	       skip_extension(packet, PROTOCOL_END_TO_END) &&
	       (packet->protocol != PROTOCOL_UDP || decode_udp(packet, whole));
}

bool packet_decode(struct bytes wire, struct scion_packet *packet)
{
	return decode(wire, packet, true);
}

bool packet_decode_quote(struct bytes quote, struct scion_packet *packet)
{
	return decode(quote, packet, false);
}

uint16_t packet_checksum(const struct scion_header *header, uint8_t protocol, struct bytes message)
{
	size_t addresses_len = 2 * sizeof(isd_as) + HOST_LEN(header->host_types >> 4) +
	                       HOST_LEN(header->host_types);
	uint64_t sum = (uint64_t)htobe32(message.len) + htobe32(protocol);

	sum += checksum_sum((const uint8_t *)header + offsetof(struct scion_header, dst_ia),
	                    addresses_len);
	return ~checksum_fold(sum + checksum_sum(message.data, message.len));
}

static size_t scion_header_len(const struct scion_packet *packet)
{
	return sizeof(struct scion_header) + HOST_LEN(packet->dst.host.type) +
	       HOST_LEN(packet->src.host.type) + packet->path.len;
}

size_t packet_header_len(const struct scion_packet *packet)
{
	return scion_header_len(packet) + (packet->protocol == PROTOCOL_UDP ? UDP_HEADER_LEN : 0);
}

static void encode_header(const struct scion_packet *packet, size_t payload_len, uint8_t *out)
{
	struct scion_header header = {
		.flow = htobe32(packet->traffic_class << 20 | (packet->flow_id & 0xfffff)),
		.next_header = packet->protocol,
		.header_words = scion_header_len(packet) / 4,
		.payload_len = htobe16(payload_len),
		.path_type = packet->path.type,
		.host_types = packet->dst.host.type << 4 | packet->src.host.type,
		.dst_ia = htobe64(packet->dst.ia),
		.src_ia = htobe64(packet->src.ia),
	};

	out = mempcpy(out, &header, sizeof(header));
	out = mempcpy(out, packet->dst.host.bytes, HOST_LEN(packet->dst.host.type));
	out = mempcpy(out, packet->src.host.bytes, HOST_LEN(packet->src.host.type));
	memcpy(out, packet->path.bytes, packet->path.len);
}

static void seal_message(const uint8_t *header, uint8_t protocol, uint8_t *message, size_t len,
                         size_t at)
{
	uint16_t checksum;

	message[at] = message[at + 1] = 0;
	checksum = packet_checksum((const void *)header, protocol, (struct bytes){message, len});
	if (checksum == 0 && protocol == PROTOCOL_UDP)
		checksum = 0xffff;
	message[at] = checksum >> 8;
	message[at + 1] = checksum & 0xff;
}

size_t packet_encode(const struct scion_packet *packet, uint8_t *out, size_t size)
{
	size_t len = packet_header_len(packet) + packet->payload.len;
	size_t upper_len = len - scion_header_len(packet);
	uint8_t *upper;

	if (len > size || upper_len > UINT16_MAX)
		return 0;
	upper = out + scion_header_len(packet);
	if (packet->payload.len)
		memmove(out + packet_header_len(packet), packet->payload.data, packet->payload.len);
	encode_header(packet, upper_len, out);
	if (packet->protocol == PROTOCOL_UDP) {
		struct udphdr udp = {.source = htobe16(packet->src.port),
		                     .dest = htobe16(packet->dst.port),
		                     .len = htobe16(upper_len)};

		memcpy(upper, &udp, sizeof(udp));
		seal_message(out, PROTOCOL_UDP, upper, upper_len, offsetof(struct udphdr, check));
	} else if (packet->protocol == PROTOCOL_SCMP && upper_len >= sizeof(struct scmp_header)) {
		seal_message(out, PROTOCOL_SCMP, upper, upper_len,
		             offsetof(struct scmp_header, checksum));
	}
	return len;
}
