/* The last step in the destination AS: to which address and port of the underlay a packet goes. */
#pragma once

#include "forward/checks.h"

/* Takes the port from `field` bytes into a header, which must be `len` long. */
CORE enum reason port_in(const struct packet *p, struct layer layer, __u32 len, __u32 field)
{
	const loose16 *port = packet_at(p, layer.offset + field);

	REQUIRE(layer.offset + len <= p->len && holds(p, port, sizeof(*port)), NO_PORT);
	p->decision->host.port = *port;
	return REASON_NONE;
}

/* The sender of an echo or traceroute request puts its port in the identifier. */
CORE enum reason port_in_identifier(const struct packet *p, struct layer scmp, bool echo)
{
	return port_in(p, scmp, echo ? SCMP_ECHO_LEN : SCMP_TRACEROUTE_LEN,
	               sizeof(struct scmp_header));
}

/* An error goes to the port from which the packet that it quotes was sent. */
CORE enum reason port_in_quote(const struct packet *p, __u32 offset)
{
	const struct scion_header *quote = packet_at(p, offset);

	REQUIRE(holds(p, quote, sizeof(*quote)), NO_PORT);

	struct layer layer = {quote->next_header, offset + 4 * quote->header_words};

	REQUIRE(skip_extensions(p, &layer), NO_PORT);
	if (layer.protocol == PROTOCOL_UDP) {
		TRY(port_in(p, layer, UDP_HEADER_LEN, 0));
		return p->decision->host.port ? REASON_NONE : REASON_NO_PORT;
	}

	const struct scmp_header *scmp = packet_at(p, layer.offset);

	REQUIRE(layer.protocol == PROTOCOL_SCMP && holds(p, scmp, sizeof(*scmp)), NO_PORT);
	REQUIRE(scmp->type == SCMP_ECHO_REQUEST || scmp->type == SCMP_TRACEROUTE_REQUEST, NO_PORT);
	return port_in_identifier(p, layer, scmp->type == SCMP_ECHO_REQUEST);
}

CORE enum reason port_in_scmp(const struct packet *p, struct layer upper)
{
	const struct scmp_header *scmp = packet_at(p, upper.offset);

	REQUIRE(holds(p, scmp, sizeof(*scmp)), NO_PORT);
	if (scmp->type == SCMP_ECHO_REQUEST || scmp->type == SCMP_TRACEROUTE_REQUEST)
		return REASON_NONE;
	if (scmp->type == SCMP_ECHO_REPLY || scmp->type == SCMP_TRACEROUTE_REPLY)
		return port_in_identifier(p, upper, scmp->type == SCMP_ECHO_REPLY);

	__u32 len = scmp_error_len(scmp->type);

	REQUIRE(len, NO_PORT);
	return port_in_quote(p, upper.offset + len);
}

CORE enum reason find_port(const struct packet *p)
{
	struct layer upper;

	REQUIRE(find_upper_layer(p, &upper), MALFORMED_EXTENSION);
	if (upper.protocol == PROTOCOL_UDP)
		return port_in(p, upper, UDP_HEADER_LEN, 2);
	if (upper.protocol == PROTOCOL_TCP)
		return port_in(p, upper, TCP_HEADER_LEN, 2);
	p->decision->host.port = BE16(END_HOST_PORT);
	return upper.protocol == PROTOCOL_SCMP ? port_in_scmp(p, upper) : REASON_NONE;
}

/* Any one instance gets the packet, even if it asks for all. */
CORE enum reason find_service(const struct packet *p, const loose32 *host)
{
	__u16 service = BE32(*host) >> 16 & ~SERVICE_MULTICAST;

	REQUIRE(service == SERVICE_CONTROL || service == SERVICE_DISCOVERY, NO_SERVICE);

	const struct destination *instance = any_service(p);

	REQUIRE(instance, NO_SERVICE);
	p->decision->host = *instance;
	return REASON_NONE;
}

CORE enum reason find_host(const struct packet *p, const loose32 *host)
{
	if (dst_type(p) == HOST_IPV4) {
		p->decision->host.address = (struct address){{0, 0, MAPPED_PREFIX, host[0]}};
		return host[0] ? REASON_NONE : REASON_BAD_DESTINATION_HOST;
	}
	p->decision->host.address = (struct address){{host[0], host[1], host[2], host[3]}};
	REQUIRE(!is_mapped(host) && (host[0] | host[1] | host[2] | host[3]), BAD_DESTINATION_HOST);
	return REASON_NONE;
}

CORE enum reason deliver(struct packet *p)
{
	/* Any path is longer than the longest address, so this much is always there. */
	const loose32 *host = packet_at(p, sizeof(*p->header));

	REQUIRE(holds(p, host, sizeof(struct address)), MALFORMED_HEADER);
	p->to = link_at(p, internal_link(p));
	p->decision->for_host = true;
	if (RARELY(dst_type(p) == HOST_SERVICE))
		return find_service(p, host);
	REQUIRE(dst_type(p) == HOST_IPV4 || dst_type(p) == HOST_IPV6, BAD_DESTINATION_HOST);
	TRY(find_port(p));
	return find_host(p, host);
}
