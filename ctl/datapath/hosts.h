/*
 * The next hops of the AS's hosts and services. Every neighbour on a device inside the AS is one,
 * and so is, for a while, any host behind a gateway that a router process has had to serve.
 */
#pragma once

#include "datapath/sites.h"

struct hosts;

struct hosts *hosts_new(network *net, const struct sites *sites, datapath *dp);
void hosts_free(struct hosts *hosts);

/* Places every host anew. */
void hosts_refresh(struct hosts *hosts, const as_config *config);
/* `in_demand`: packets go to it or come from it. */
void hosts_consider(struct hosts *hosts, const struct ip *ip, bool in_demand);
/* Whether any host is reached through this neighbour. */
bool hosts_use_gateway(const struct hosts *hosts, const struct ip *ip);
void hosts_expire(struct hosts *hosts, nanos now);

/* A set of struct ip, or of what begins with one; it owns its members. */
GHashTable *ip_set_new(void);
void ip_set_add(GHashTable *set, const struct ip *ip);
/* The set of the neighbours' addresses, which are never hosts, even on a device that is shared. */
GHashTable *foreign_addresses(const as_config *config);
