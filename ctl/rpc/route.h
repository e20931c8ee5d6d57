/* A destination and the interfaces on the way: what stays the same when a path is refreshed. */
#pragma once

#include "scion/socket.h"

/* These hash and compare as memory. */
struct route {
	isd_as ia; /* 0 over TCP */
	struct endpoint next_hop;
	struct host host;
	uint16_t port;
	uint16_t interfaces[MAX_HOPS][2];
};

void route_over_scion(struct route *route, const struct remote *remote);
void route_over_tcp(struct route *route, const struct endpoint *address);
unsigned route_hash(const void *route);
int route_equal(const void *a, const void *b);

/* Whether a datagram came back the way that leads to `asked`. */
bool route_returns(const struct remote *asked, const struct datagram *datagram);
/* The wall time at which the first hop field expires. */
nanos route_expiry(const struct path *path);
