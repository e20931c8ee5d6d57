/*
 * The kernel's routes into one device. A prefix has a route while anyone wants it. The work is done
 * in slices, so that 100,000 routes do not hold up the supervisor. It replaces no other's route.
 */
#pragma once

#include "datapath/netlink.h"
#include "gateway/rules.h"

struct kernel_routes;

/* Borrows `sock`. */
struct kernel_routes *kernel_routes_new(struct event_base *loop, netlink *sock);
/* Leaves the routes to go with their device. */
void kernel_routes_free(struct kernel_routes *routes);

/* Installs all routes again, after withdrawing them if `config` is another than before. */
void kernel_routes_aim(struct kernel_routes *routes, unsigned device,
                       const struct route_config *config);
/* Adds 1 or -1 to the number of those who want each prefix. */
void kernel_routes_want(struct kernel_routes *routes, const GArray *prefixes, int change);

struct route_tally {
	size_t installed, refused;
	struct error why; /* of the last refusal */
};

const struct route_tally *kernel_routes_tally(const struct kernel_routes *routes);
