/* The `gateways` section. */
#pragma once

#include "config/entry.h"
#include "util/clock.h"

#define MAX_PATHS_IN_USE 8
#define MAX_TUNNEL_MTU 9216

enum path_preference {
	PREFER_HOPS,
	PREFER_LATENCY
};

struct gateway_paths {
	uint8_t count; /* that flows are spread over */
	const char *sequence, *acl;
	enum path_preference prefer;
	nanos max_latency; /* one way; 0 for no limit */
};

/* Some addresses, for some remote ASes. */
struct prefix_rule {
	isd_as ases, not_ases; /* wildcards allowed; a `not_ases` of 0 excepts none */
	struct prefix *prefixes, *except;
	size_t prefix_count, except_count;
	bool allow;
};

struct remote_as_config {
	isd_as ia;
	struct prefix *prefixes; /* that are its own, whatever it advertises */
	size_t prefix_count;
	struct gateway_paths paths; /* inherits from the gateway's */
};

/* How the kernel's routes into the tunnel are installed. */
struct route_config {
	uint32_t table, metric;
	struct ip source_ipv4, source_ipv6; /* no family if the kernel is to choose */
};

struct gateway_config {
	struct entry entry; /* its address is where it serves its prefixes */
	struct endpoint data, probe;
	uint16_t *interfaces; /* by which other gateways may enter the AS; none for any */
	size_t interface_count;

	const char *device;
	uint16_t mtu;
	struct route_config routes;

	nanos probe_interval, poll_interval, hold_time;
	uint32_t max_prefixes; /* from one remote gateway */
	struct gateway_paths paths;
	struct prefix_rule *advertise, *accept;
	size_t advertise_count, accept_count;
	struct remote_as_config *remotes;
	size_t remote_count;
};
