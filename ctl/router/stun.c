#include "router/stun.h"

#include <arpa/inet.h>
#include <zlib.h>

#define COOKIE 0x2112a442
#define FINGERPRINT_MASK 0x5354554e

enum {
	BINDING_REQUEST = 0x0001,
	BINDING_RESPONSE = 0x0101,
	XOR_MAPPED_ADDRESS = 0x0020,
	FINGERPRINT = 0x8028,
};

struct stun_header {
	__be16 type, len;
	__be32 cookie;
	uint8_t transaction[12];
} WIRE;

struct fingerprint {
	__be16 type, len;
	__be32 crc;
} WIRE;

struct response {
	struct stun_header header;
	__be16 type, len;
	__be16 family, port;
	uint8_t ip[16];
} WIRE;

bool stun_recognises(struct bytes datagram)
{
	const struct stun_header *header = (const void *)datagram.data;

	return datagram.len >= sizeof(*header) && ntohl(header->cookie) == COOKIE;
}

static bool is_binding_request(struct bytes request)
{
	const struct stun_header *header = (const void *)request.data;

	if (!stun_recognises(request) || request.len < sizeof(*header) + sizeof(struct fingerprint))
		return false;

	size_t covered = request.len - sizeof(struct fingerprint);
	const struct fingerprint *last = (const void *)(request.data + covered);

	return ntohs(header->type) == BINDING_REQUEST && ntohs(last->type) == FINGERPRINT &&
	       ntohs(last->len) == sizeof(last->crc) &&
	       ntohl(last->crc) == (crc32(0, request.data, covered) ^ FINGERPRINT_MASK);
}

size_t stun_respond(struct bytes request, const struct endpoint *from,
                    uint8_t out[MAX_STUN_RESPONSE_LEN])
{
	struct response *response = (void *)out;
	size_t len = offsetof(struct response, ip) + ip_len(&from->ip);

	if (!is_binding_request(request))
		return 0;
	memcpy(&response->header, request.data, sizeof(response->header));
	response->header.type = htons(BINDING_RESPONSE);
	response->header.len = htons(len - sizeof(response->header));
	response->type = htons(XOR_MAPPED_ADDRESS);
	response->len = htons(len - offsetof(struct response, family));
	response->family = htons(from->ip.family == AF_INET ? 1 : 2);
	response->port = htons(from->port ^ COOKIE >> 16);

	const uint8_t *mask = request.data + offsetof(struct stun_header, cookie);

	for (size_t i = 0; i < ip_len(&from->ip); i++)
		response->ip[i] = from->ip.bytes[i] ^ mask[i];
	return len;
}
