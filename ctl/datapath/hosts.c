#include "datapath/hosts.h"

#include "util/log.h"
#include <netinet/in.h>

/* XDP does not say which hosts it still serves; those come back with their next packet. */
#define ROUTED_HOST_LIFETIME (10 * MINUTE)
/* Remote senders choose these addresses, so they get only part of the table. */
#define MAX_ROUTED_HOSTS (MAX_HOSTS / 2)

struct placed_host {
	struct ip ip;
	struct next_hop hop;
	nanos expires_at; /* 0 for a neighbour, which stays for as long as the kernel has it */
};

struct hosts {
	network *net;
	const struct sites *sites;
	datapath *dp;
	GHashTable *placed;
	GHashTable *gateways, *foreigners; /* of struct ip */
	size_t routed_count;
	struct endpoint sources[2]; /* an internal address in IPv4, and one in IPv6 */
};

GHashTable *ip_set_new(void)
{
	return g_hash_table_new_full(ip_key_hash, ip_key_equal, g_free, NULL);
}

void ip_set_add(GHashTable *set, const struct ip *ip)
{
	g_hash_table_add(set, g_memdup2(ip, sizeof(*ip)));
}

GHashTable *foreign_addresses(const as_config *config)
{
	GHashTable *set = ip_set_new();

	FOR_EACH(interface, config->interfaces, config->interface_count)
		ip_set_add(set, &(*interface)->remote.ip);
	FOR_EACH(entry, config->entries, config->entry_count)
		g_hash_table_remove(set, &(*entry)->address.ip);
	return set;
}

struct hosts *hosts_new(network *net, const struct sites *sites, datapath *dp)
{
	struct hosts *hosts = g_new(struct hosts, 1);

	*hosts = (struct hosts){net, sites, dp, ip_set_new(), ip_set_new(), ip_set_new()};
	return hosts;
}

void hosts_free(struct hosts *hosts)
{
	if (!hosts)
		return;
	g_hash_table_unref(hosts->placed);
	g_hash_table_unref(hosts->gateways);
	g_hash_table_unref(hosts->foreigners);
	g_free(hosts);
}

static bool is_link_local(const struct ip *ip)
{
	return ip->family == AF_INET6 && ip->bytes[0] == 0xfe && (ip->bytes[1] & 0xc0) == 0x80;
}

static bool find_next_hop(struct hosts *hosts, struct placed_host *host, bool in_demand)
{
	const struct endpoint *source = &hosts->sources[host->ip.family == AF_INET6];

	if (!source->ip.family || is_link_local(&host->ip) ||
	    g_hash_table_contains(hosts->foreigners, &host->ip))
		return false;

	struct route route =
		network_route(hosts->net, source, &(struct endpoint){host->ip, END_HOST_PORT});
	const struct site *site = sites_find(hosts->sites, route.ifindex);

	if (route.type < ROUTE_DIRECT || !site || !site->inside ||
	    site->attachment.mode == XDP_CHOICE_OFF)
		return false;
	if (!in_demand && !network_has_neighbour(hosts->net, route.ifindex, &host->ip))
		return false;

	const uint8_t *mac = network_resolve(hosts->net, &route);

	if (route.type == ROUTE_DIRECT) {
		host->expires_at = 0;
		return mac && site_next_hop(site, &route, mac, &host->hop);
	}
	ip_set_add(hosts->gateways, &route.neighbour);
	if (!host->expires_at)
		host->expires_at = monotonic_time() + ROUTED_HOST_LIFETIME;
	return hosts->routed_count < MAX_ROUTED_HOSTS &&
	       site_next_hop(site, &route, mac, &host->hop);
}

static void place(struct hosts *hosts, const struct ip *ip, bool in_demand, bool force)
{
	g_autofree struct placed_host *old = g_hash_table_lookup(hosts->placed, ip);
	struct placed_host host = {.ip = *ip, .expires_at = old ? old->expires_at : 0};

	g_hash_table_steal(hosts->placed, ip);
	hosts->routed_count -= host.expires_at != 0;
	if (!find_next_hop(hosts, &host, in_demand || host.expires_at)) {
		if (old)
			datapath_set_host(hosts->dp, ip, NULL);
		return;
	}

	bool unchanged = old && !force && memcmp(&old->hop, &host.hop, sizeof(host.hop)) == 0;

	if (!unchanged && !datapath_set_host(hosts->dp, ip, &host.hop)) {
		log_warning("no room in XDP for host %s, which takes the userspace path",
		            ip_str(ip));
		return;
	}
	hosts->routed_count += host.expires_at != 0;
	g_hash_table_add(hosts->placed, g_memdup2(&host, sizeof(host)));
}

void hosts_consider(struct hosts *hosts, const struct ip *ip, bool in_demand)
{
	place(hosts, ip, in_demand, false);
}

static void choose_sources(struct hosts *hosts)
{
	const struct link_list *list = datapath_links(hosts->dp);

	memset(hosts->sources, 0, sizeof(hosts->sources));
	FOR_EACH(link, list->links, list->count)
		if (link->kind == LINK_INTERNAL && link->router->xdp != XDP_CHOICE_OFF)
			hosts->sources[link->local.ip.family == AF_INET6] = link->local;
}

void hosts_refresh(struct hosts *hosts, const as_config *config)
{
	g_autoptr(GArray) candidates = network_neighbours(hosts->net);
	g_autoptr(GHashTable) seen = g_hash_table_new(ip_key_hash, ip_key_equal);
	const struct ip *placed;
	GHashTableIter each;

	choose_sources(hosts);
	g_hash_table_remove_all(hosts->gateways);
	g_hash_table_unref(hosts->foreigners);
	hosts->foreigners = foreign_addresses(config);
	g_hash_table_iter_init(&each, hosts->placed);
	while (g_hash_table_iter_next(&each, (void **)&placed, NULL))
		g_array_append_val(candidates, *placed);
	FOR_EACH(ip, (struct ip *)candidates->data, candidates->len)
		if (g_hash_table_add(seen, ip))
			place(hosts, ip, false, true);
	FOR_EACH(control, config->controls, config->control_count)
		hosts_consider(hosts, &control->entry.address.ip, true);
}

bool hosts_use_gateway(const struct hosts *hosts, const struct ip *ip)
{
	return g_hash_table_contains(hosts->gateways, ip);
}

void hosts_expire(struct hosts *hosts, nanos now)
{
	const struct placed_host *host;
	GHashTableIter each;

	g_hash_table_iter_init(&each, hosts->placed);
	while (hosts->routed_count && g_hash_table_iter_next(&each, (void **)&host, NULL)) {
		if (!host->expires_at || host->expires_at > now)
			continue;
		datapath_set_host(hosts->dp, &host->ip, NULL);
		g_hash_table_iter_remove(&each);
		hosts->routed_count--;
	}
}
