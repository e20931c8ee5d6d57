/* Bridges and veth pairs in named namespaces, over netlink. */
#pragma once

#include "scion/addr.h"

struct lab_device {
	const char *namespace, *name;
	int index;    /* the maker's choice; only device_add_*() and device_start() need it */
	int bridge;   /* the index of the bridge that it is a port of, or 0 */
	unsigned mtu; /* of both ends of a pair */
	bool receives_redirects; /* its peer may run XDP */
	bool offload;            /* it may send partial checksums and frames above the MTU */
};

/* Both leave the devices down. */
bool device_add_bridge(const struct lab_device *bridge, struct error *err);
bool device_add_pair(const struct lab_device *one, const struct lab_device *other,
                     struct error *err);

/* Gives it its features and its bridge, and sets it up. */
bool device_start(const struct lab_device *device, struct error *err);
bool device_add_address(const struct lab_device *device, const struct ip *ip, unsigned prefix_len,
                        struct error *err);
bool device_add_default_route(const struct lab_device *device, const struct ip *via,
                              struct error *err);

bool device_set_up(const struct lab_device *device, bool up, struct error *err);
/* False also if it is gone. */
bool device_is_up(const struct lab_device *device);
