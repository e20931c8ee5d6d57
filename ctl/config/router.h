/* The `routers` section. */
#pragma once

#include "config/entry.h"
#include "util/clock.h"

struct bfd_config {
	bool enabled;
	uint8_t multiplier;
	nanos transmit, receive;
};

enum xdp_choice {
	XDP_CHOICE_AUTO,
	XDP_CHOICE_NATIVE,
	XDP_CHOICE_GENERIC,
	XDP_CHOICE_OFF
};

/* The values are those of the static info extension. */
enum medium {
	MEDIUM_UNSPECIFIED,
	MEDIUM_DIRECT,
	MEDIUM_MULTIHOP,
	MEDIUM_OPEN_NET
};

const char *medium_name(enum medium medium);

/* The way through the AS from one interface to another. Zero is unknown. */
struct crossing_config {
	uint16_t interface;
	nanos latency;
	uint64_t bandwidth; /* kbit/s */
	uint32_t hops;
};

/* What beacons say of an interface. Zero is unknown. */
struct static_info_config {
	nanos latency;
	uint64_t bandwidth; /* kbit/s */
	enum medium medium;
	double latitude, longitude;
	const char *place;
	struct crossing_config *crossings;
	size_t crossing_count;
};

struct interface_config {
	uint16_t id;
	const struct router_config *router;
	isd_as neighbour; /* key `to` */
	enum link_type link;
	struct endpoint local, remote;
	uint16_t remote_interface; /* needed on peering links, else 0 if unknown */
	uint16_t mtu;              /* announced, not enforced */
	struct bfd_config bfd;     /* inherits from the router's */
	struct static_info_config info;
};

struct router_config {
	struct entry entry;
	enum xdp_choice xdp;
	bool scmp_authentication;
	struct bfd_config bfd; /* towards siblings; inherits from the AS's */
	struct interface_config *interfaces;
	size_t interface_count;
};
