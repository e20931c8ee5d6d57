/*
 * The kernel's view of the network. Devices and neighbours are mirrored from notifications; routes
 * are asked for one by one, so that rules, multipath and learnt MTUs count as they do for a socket.
 */
#pragma once

#include "scion/addr.h"
#include "util/loop.h"
#include <linux/if_ether.h>
#include <net/if.h>

struct device {
	int ifindex;
	char name[IF_NAMESIZE];
	char kind[16]; /* "veth", "vlan"; empty for hardware */
	bool ethernet, carrier;
	uint32_t mtu;
	uint8_t mac[ETH_ALEN];
	int parent;           /* of a VLAN; of a veth, its peer */
	int parent_namespace; /* its ID, or -1 for ours */
	uint16_t vlan;        /* of an 802.1Q device */
	uint32_t program;     /* the ID of its XDP program */
	bool native;          /* that runs in the driver */
};

struct route {
	enum {
		ROUTE_NONE,
		ROUTE_LOCAL,
		ROUTE_DIRECT,
		ROUTE_GATEWAY
	} type;
	int ifindex;
	struct ip neighbour; /* the gateway, or the destination itself */
	uint32_t mtu;
	bool encapsulates;
};

struct network_handlers {
	/* A device, an address or a route changed, or perhaps anything did. */
	void (*changed)(void *arg);
	/* It was resolved, lost or given another MAC address. */
	void (*neighbour_changed)(void *arg, const struct ip *ip);
};

typedef struct network network;

network *network_new(struct event_base *loop, const struct network_handlers *handlers, void *arg,
                     struct error *err);
void network_free(network *net);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(network, network_free)

/* Borrowed until the loop's next turn, or NULL. */
const struct device *network_device(const network *net, int ifindex);
/* The device that has this address of ours, or NULL. */
const struct device *network_holder(network *net, const struct ip *ip);
/* Asks for the other end of a veth, in whichever namespace. */
bool network_peer(network *net, const struct device *veth, struct device *peer);
/* The ID by which we know the namespace that `fd` refers to, or -1. */
int network_namespace_id(network *net, int fd);

struct route network_route(network *net, const struct endpoint *from, const struct endpoint *to);

/*
 * The MAC address of a route's neighbour, borrowed; or NULL, and resolution has begun. What XDP
 * sends, the kernel does not see, so from here on we have it confirm the entry when it gets stale.
 */
const uint8_t *network_resolve(network *net, const struct route *route);
/* Of struct ip: the neighbours that are resolved. */
GArray *network_neighbours(const network *net);
/* Whether `ip` is among them, on this device. */
bool network_has_neighbour(const network *net, int ifindex, const struct ip *ip);
