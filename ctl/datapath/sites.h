/* The devices that the local routers use: which get the XDP program, and what it can do on each. */
#pragma once

#include "datapath/abilities.h"
#include "datapath/datapath.h"

/* A device that IP routes over. XDP runs on it, or if it is a VLAN, on its parent. */
struct site {
	struct device device;
	int xdp_ifindex;        /* 0 if XDP cannot serve it */
	enum xdp_choice choice; /* OFF if no link wants XDP here */
	bool inside, outside;   /* it leads into the AS; it carries an external link */
	bool routes_inside;     /* by a gateway, which may be only the default route's */
	bool hides_tags, takes_frames;
	struct attachment attachment;
};

struct sites;

struct sites *sites_new(network *net, struct abilities *abilities, datapath *dp);
void sites_free(struct sites *sites);

/* A survey is sites_clear(), sites_add() for each device in use, and sites_examine(). */
void sites_clear(struct sites *sites);
struct site *sites_add(struct sites *sites, const struct device *device, enum xdp_choice choice);
/* Until a device has been attached to, this assumes that it will go as chosen. */
void sites_examine(struct sites *sites);
/* Attaches and detaches as surveyed. True if that did anything, so that a new survey is due. */
bool sites_attach(struct sites *sites, bool retry);

/* Borrowed until the next survey, or NULL. */
const struct site *sites_find(const struct sites *sites, int ifindex);
/* Of int: the devices that carry external links and do not lead into the AS. */
GArray *sites_outside(const struct sites *sites);

/* False if XDP does not see this site's frames. `mac` is the neighbour's, or NULL if unknown. */
bool site_next_hop(const struct site *site, const struct route *route, const uint8_t *mac,
                   struct next_hop *hop);
