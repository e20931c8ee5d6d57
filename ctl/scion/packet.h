/* SCION packets as hosts read and write them. Routers forward with the core in include/ instead. */
#pragma once

#include "scion/addr.h"
#include "scion/path.h"

struct scion_packet {
	uint8_t traffic_class;
	uint32_t flow_id;
	struct scion_addr dst, src; /* the ports count only for UDP */
	struct path path;           /* of an EPIC packet, the SCION path within */
	uint8_t protocol;           /* what follows the extension headers */
	struct bytes payload;       /* for UDP, after its header; points into the bytes decoded */
};

/* Checks every length, but no checksum: the underlay's covers the packet. */
bool packet_decode(struct bytes wire, struct scion_packet *packet);
/* The same for the quote in an SCMP error, whose payload may be cut short. */
bool packet_decode_quote(struct bytes quote, struct scion_packet *packet);

/* Everything before the payload, the UDP header included. */
size_t packet_header_len(const struct scion_packet *packet);
/* Writes the packet with its UDP or SCMP checksum. Returns its length, or 0 if it does not fit. */
size_t packet_encode(const struct scion_packet *packet, uint8_t *out, size_t size);

/* The checksum of an upper-layer message, in host order. The hosts must follow `header`. */
uint16_t packet_checksum(const struct scion_header *header, uint8_t protocol, struct bytes message);
