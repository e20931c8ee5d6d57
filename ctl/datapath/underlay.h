/*
 * Ties the datapath to the kernel's network: finds the device and next hop of each link, decides
 * whether XDP can serve it, and does so again whenever something changes.
 */
#pragma once

#include "datapath/datapath.h"
#include "util/loop.h"
#include <net/if.h>

/* What keeps a link out of native XDP. Name, the doctor's cause, and a fault's remedy. */
#define OBSTACLES(X)                                                                               \
	X(NONE, NULL, NULL)                                                                        \
	X(BY_DESIGN, NULL, NULL)                                                                   \
	X(NO_ADDRESS, "no_address", "add the address to a device, or correct it in the AS file")   \
	X(NO_CARRIER, "no_carrier", "bring the device up, and check the cable and its far end")    \
	X(NO_ROUTE, "no_route", "add a route to the remote address, or correct it in the AS file") \
	X(NO_NEIGHBOUR, "no_neighbour", "check that the far end is up and has this address")       \
	X(HIDDEN_TAGS, "vlan_offload",                                                             \
	  "run `ethtool -K DEVICE rxvlan off` on the VLAN's parent, or `txvlan off` on the peer "  \
	  "of a veth")                                                                             \
	X(REFUSED, "xdp_refused",                                                                  \
	  "remove the cause, or accept the userspace path with `xdp: off`")                        \
	X(NO_REDIRECT, "no_redirect",                                                              \
	  "for a veth, run `ethtool -K PEER gro on` while it is up; otherwise use a device whose " \
	  "driver has XDP, or set `xdp: generic`")                                                 \
	X(GENERIC, "generic_mode",                                                                 \
	  "use a device whose driver has XDP, which is several times faster")

enum obstacle {
#define X(name, ...) OBSTACLE_##name,
	OBSTACLES(X)
#undef X
};

struct placement {
	enum xdp_choice mode; /* NATIVE, GENERIC, or OFF for userspace */
	enum obstacle obstacle;
	struct error why;
	int ifindex; /* by which its packets must arrive; 0 if none leads there */
	bool same_host;
	char device[IF_NAMESIZE];
	uint32_t mtu; /* of IP packets; 0 if unknown */
};

struct underlay;

/* Borrows `dp`. `settled` is called after each round of changes. */
struct underlay *underlay_new(struct event_base *loop, datapath *dp, void (*settled)(void *arg),
                              void *arg, struct error *err);
void underlay_free(struct underlay *underlay);

/* To follow each datapath_apply(). `config` is borrowed until the next call. */
void underlay_apply(struct underlay *underlay, const as_config *config);
/* A router process had to serve this host. */
void underlay_want_host(struct underlay *underlay, const struct ip *host);

/* Borrowed until the loop's next turn. Links are numbered as by datapath_links(). */
const struct placement *underlay_placement(const struct underlay *underlay, size_t link);
/* Of int: the devices from which nothing counts as internal. */
GArray *underlay_outside(const struct underlay *underlay);

/* "native", "generic" or "userspace". */
const char *placement_mode(const struct placement *placement);
/* Whether no packet can pass, in any mode. */
bool placement_is_cut(const struct placement *placement);
