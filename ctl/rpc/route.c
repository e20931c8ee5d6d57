#include "rpc/route.h"

#include <arpa/inet.h>

void route_over_tcp(struct route *route, const struct endpoint *address)
{
	memset(route, 0, sizeof(*route));
	route->next_hop = *address;
}

void route_over_scion(struct route *route, const struct remote *remote)
{
	struct path_fields path;

	route_over_tcp(route, &remote->next_hop);
	route->ia = remote->addr.ia;
	route->host = remote->addr.host;
	route->port = remote->addr.port;
	if (!path_decode(&remote->path, &path))
		return;
	for (size_t i = 0; i < path.hop_count; i++) {
		route->interfaces[i][0] = path.hops[i].cons_ingress;
		route->interfaces[i][1] = path.hops[i].cons_egress;
	}
}

unsigned route_hash(const void *route)
{
	return bytes_hash(route, sizeof(struct route));
}

int route_equal(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct route)) == 0; /* NOLINT: the padding is zeroed */
}

bool route_returns(const struct remote *asked, const struct datagram *datagram)
{
	struct route out, back;
	struct hop_field first;

	if (asked->addr.ia != datagram->from.addr.ia)
		return false;
	if (asked->path.type == PATH_ONE_HOP) {
		memcpy(&first, asked->path.bytes + sizeof(struct info_field), sizeof(first));
		return ntohs(first.cons_egress) == datagram->interface;
	}
	if (asked->path.type == PATH_EMPTY)
		return datagram->from.path.type == PATH_EMPTY;
	route_over_scion(&out, asked);
	route_over_scion(&back, &datagram->from);
	return memcmp(out.interfaces, back.interfaces, sizeof(out.interfaces)) == 0;
}

nanos route_expiry(const struct path *path)
{
	struct path_fields fields;
	const struct hop_field *hop = fields.hops;
	nanos expiry = INT64_MAX;

	if (!path_decode(path, &fields))
		return expiry;
	for (size_t i = 0; i < fields.info_count; i++)
		for (size_t left = fields.segment_len[i]; left > 0; left--, hop++)
			expiry = MIN(expiry, ntohl(fields.infos[i].timestamp) * SECOND +
			                             hop_lifetime(hop->exp_time));
	return expiry;
}
