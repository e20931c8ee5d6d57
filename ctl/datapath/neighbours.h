/* The resolved entries of the kernel's neighbour table, for network.c. */
#pragma once

#include "datapath/netlink.h"

struct neighbours;

/* Borrows `requests`. */
struct neighbours *neighbours_new(netlink *requests);
void neighbours_free(struct neighbours *table);

/* As netlink_mirror(). */
bool neighbours_read(struct neighbours *table);
/* Takes in a notification. True if `ip` was resolved, lost or given another MAC address. */
bool neighbours_notice(struct neighbours *table, const struct nlmsghdr *message, struct ip *ip);

/* As network_resolve(). */
const uint8_t *neighbours_resolve(struct neighbours *table, int ifindex, const struct ip *ip);
bool neighbours_contain(const struct neighbours *table, int ifindex, const struct ip *ip);
/* Of struct ip. */
GArray *neighbours_list(const struct neighbours *table);
