/* The tables of the AS file and the checks across keys, shared only within this folder. */
#pragma once

#include "config/config.h"
#include "config/schema.h"

#define MAX_ENTRIES 1024 /* of each kind */
#define MAX_RULES 10000  /* in one list */
#define MIN_MTU 576

extern const struct section bfd_section, router_section, gateway_section;
extern const struct section control_section, beaconing_section, lookup_section, ca_section,
	renewal_section;

/* These run once the whole file is read. They fill in what follows from other keys. */
void check_entries(struct reader *reader, as_config *as);
void check_routers(struct reader *reader, as_config *as);
void check_gateways(struct reader *reader, as_config *as);
void check_beaconing(struct reader *reader, struct beaconing_config *beaconing);

/* Blames an endpoint that others could not send to. */
void check_reachable(struct reader *reader, const struct endpoint *endpoint);

/* What fits an Ethernet frame after the underlay's IP and UDP headers. */
static inline uint16_t ethernet_mtu(const struct ip *underlay)
{
	return underlay->family == AF_INET6 ? 1452 : 1472;
}
