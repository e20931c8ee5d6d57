/*
 * Nothing is patched: each round surveys all links and places them afresh, so that no order of
 * notifications can leave a stale next hop. Only hosts, which are many, also follow single events.
 */
#include "datapath/underlay.h"

#include "datapath/hosts.h"
#include "util/log.h"

#define SETTLING_TIME (2 * MILLISECOND)
/* Learnt MTUs, offloads and a veth's peer change without a notification. */
#define RECHECK_INTERVAL (5 * SECOND)
/* However restless the routing table, surveys get one part in so many of the supervisor's time. */
#define SURVEY_SHARE 5

struct surveyed_link {
	const struct device *holder; /* of the local address; valid during a round */
	struct route route;
	struct placement placement, logged;
};

struct underlay {
	datapath *dp;
	const as_config *config;
	network *net;
	struct abilities *abilities;
	struct sites *sites;
	struct hosts *hosts;
	struct surveyed_link *links;
	GHashTable *neighbours; /* of the links */
	struct timer *timer;
	bool pending, hosts_stale;
	nanos rested_at;
	void (*settled)(void *arg);
	void *arg;
};

static void add_site(struct underlay *underlay, const struct link_spec *link,
                     const struct device *holder, const struct route *route, enum xdp_choice choice)
{
	const struct device *device = network_device(underlay->net, route->ifindex) ?: holder;
	struct site *site = sites_add(underlay->sites, device, choice);

	if (link->kind == LINK_EXTERNAL)
		site->outside = true;
	else if (route->type == ROUTE_GATEWAY && holder->ethernet)
		site->routes_inside = true;
	else
		site->inside = true;
}

/* A service may sit behind another device than the one with the internal address. */
static void survey_services(struct underlay *underlay, const struct link_spec *internal,
                            const struct device *holder)
{
	FOR_EACH(entry, underlay->config->entries, underlay->config->entry_count) {
		const struct endpoint *address = &(*entry)->address;

		if (address->ip.family != internal->local.ip.family)
			continue;

		struct route route = network_route(underlay->net, &internal->local, address);

		if (route.type >= ROUTE_DIRECT)
			add_site(underlay, internal, holder, &route,
			         holder->ethernet ? internal->router->xdp : XDP_CHOICE_OFF);
	}
}

static void survey(struct underlay *underlay, const struct link_spec *link,
                   struct surveyed_link *found)
{
	found->holder = network_holder(underlay->net, &link->local.ip);
	found->route = (struct route){ROUTE_NONE};
	if (!found->holder)
		return;
	if (link->kind == LINK_INTERNAL) {
		found->route = (struct route){ROUTE_DIRECT, found->holder->ifindex,
		                              .mtu = found->holder->mtu};
		survey_services(underlay, link, found->holder);
	} else {
		found->route = network_route(underlay->net, &link->local, &link->remote);
	}
	/* The program stays while a route is away: attaching resets some NICs. */
	if (found->route.type != ROUTE_LOCAL)
		add_site(underlay, link, found->holder, &found->route, link->router->xdp);
}

#define because(placement, name, ...) \
	((placement)->obstacle = OBSTACLE_##name, fail(&(placement)->why, __VA_ARGS__))

static bool check_reachable(const struct link_spec *link, const struct surveyed_link *found,
                            const struct site *site, const uint8_t *mac, struct placement *place)
{
	if (found->route.type == ROUTE_LOCAL)
		return because(place, BY_DESIGN, "%s is on this machine", ip_str(&link->remote.ip));
	if (!site)
		return because(place, NO_ADDRESS, "no device has the address %s",
		               ip_str(&link->local.ip));
	if (!site->device.carrier)
		return because(place, NO_CARRIER, "%s has no carrier", site->device.name);
	if (found->route.type == ROUTE_NONE)
		return because(place, NO_ROUTE, "no route to %s", ip_str(&link->remote.ip));
	if (link->kind != LINK_INTERNAL && site->device.ethernet && !mac)
		return because(place, NO_NEIGHBOUR, "%s does not answer on %s",
		               ip_str(&found->route.neighbour), site->device.name);
	return true;
}

static bool check_xdp(const struct link_spec *link, const struct route *route,
                      const struct site *site, struct placement *place)
{
	const char *name = site->device.name;

	if (link->router->xdp == XDP_CHOICE_OFF)
		return because(place, BY_DESIGN, "xdp is off");
	if (!site->xdp_ifindex)
		return because(place, BY_DESIGN, "%s is not plain Ethernet", name);
	if (route->encapsulates)
		return because(place, BY_DESIGN, "the route encapsulates");
	if (site->hides_tags)
		return because(place, HIDDEN_TAGS, "offload hides the tags of %s from XDP", name);
	if (site->attachment.mode == XDP_CHOICE_OFF)
		return because(place, REFUSED, "%s", site->attachment.why.text);
	if (!site->takes_frames)
		return because(place, NO_REDIRECT, "%s cannot take redirected frames", name);
	place->mode = site->attachment.mode;
	if (site->choice == XDP_CHOICE_GENERIC)
		return because(place, GENERIC, "xdp is set to generic");
	if (place->mode == XDP_CHOICE_GENERIC)
		return because(place, GENERIC, "%s", site->attachment.why.text);
	return true;
}

static void place(struct underlay *underlay, size_t index, const struct link_spec *link)
{
	struct surveyed_link *found = &underlay->links[index];
	const struct route *route = &found->route;
	const struct site *site = sites_find(
		underlay->sites, route->ifindex ?: (found->holder ? found->holder->ifindex : 0));
	bool leaves = route->type >= ROUTE_DIRECT;
	const uint8_t *mac = NULL;
	struct next_hop hop;

	if (leaves && route->neighbour.family && site->device.ethernet && site->device.carrier) {
		mac = network_resolve(underlay->net, route);
		ip_set_add(underlay->neighbours, &route->neighbour);
	}
	found->placement = (struct placement){
		.mode = XDP_CHOICE_OFF,
		.ifindex = route->ifindex,
		.same_host = route->type == ROUTE_LOCAL,
		.mtu = route->mtu,
	};
	g_strlcpy(found->placement.device, site ? site->device.name : "", IF_NAMESIZE);
	if (check_reachable(link, found, site, mac, &found->placement))
		check_xdp(link, route, site, &found->placement);

	bool in_xdp = leaves && link->router->xdp != XDP_CHOICE_OFF &&
	              site_next_hop(site, route, mac, &hop);

	datapath_set_link(underlay->dp, index, in_xdp ? &hop : NULL);
}

static void place_all(struct underlay *underlay)
{
	const struct link_list *list = datapath_links(underlay->dp);

	sites_examine(underlay->sites);
	g_hash_table_remove_all(underlay->neighbours);
	for (size_t i = 0; i < list->count; i++)
		place(underlay, i, &list->links[i]);
	if (underlay->hosts_stale)
		hosts_refresh(underlay->hosts, underlay->config);
}

static void log_placement(const struct link_spec *link, struct surveyed_link *found)
{
	const struct placement *now = &found->placement;

	if (now->mode == found->logged.mode && now->obstacle == found->logged.obstacle)
		return;
	log_info("%s: link %s is in %s mode%s%s", link->router->entry.name, link_str(link),
	         placement_mode(now), now->obstacle ? ": " : "", now->why.text);
	found->logged = *now;
}

static void run_round(struct underlay *underlay, bool retry)
{
	const struct link_list *list = datapath_links(underlay->dp);
	nanos start = monotonic_time();

	sites_clear(underlay->sites);
	for (size_t i = 0; i < list->count; i++)
		survey(underlay, &list->links[i], &underlay->links[i]);
	/* Next hops go in before the program does, which may then run in another mode. */
	place_all(underlay);
	underlay->rested_at = start + SURVEY_SHARE * (monotonic_time() - start);
	if (sites_attach(underlay->sites, retry)) {
		underlay->hosts_stale = true;
		place_all(underlay);
	}
	for (size_t i = 0; i < list->count; i++)
		log_placement(&list->links[i], &underlay->links[i]);
	hosts_expire(underlay->hosts, start);
	underlay->pending = underlay->hosts_stale = false;
	timer_set(underlay->timer, RECHECK_INTERVAL);
	underlay->settled(underlay->arg);
}

static void round_due(void *arg)
{
	run_round(arg, false);
}

static void schedule_round(struct underlay *underlay)
{
	if (!underlay->pending && underlay->config)
		timer_set(underlay->timer,
		          MAX(SETTLING_TIME, underlay->rested_at - monotonic_time()));
	underlay->pending = true;
}

static void network_changed(void *arg)
{
	struct underlay *underlay = arg;

	underlay->hosts_stale = true;
	schedule_round(underlay);
}

static void neighbour_changed(void *arg, const struct ip *ip)
{
	struct underlay *underlay = arg;

	if (hosts_use_gateway(underlay->hosts, ip))
		network_changed(underlay);
	else if (g_hash_table_contains(underlay->neighbours, ip))
		schedule_round(underlay);
	hosts_consider(underlay->hosts, ip, false);
}

struct underlay *underlay_new(struct event_base *loop, datapath *dp, void (*settled)(void *arg),
                              void *arg, struct error *err)
{
	static const struct network_handlers handlers = {network_changed, neighbour_changed};
	struct underlay *underlay = g_new(struct underlay, 1);

	*underlay = (struct underlay){
		.dp = dp,
		.neighbours = ip_set_new(),
		.timer = timer_new(loop, round_due, underlay),
		.settled = settled,
		.arg = arg,
	};
	if (!(underlay->net = network_new(loop, &handlers, underlay, err)) ||
	    !(underlay->abilities =
	              abilities_new(loop, underlay->net, network_changed, underlay, err))) {
		underlay_free(underlay);
		return NULL;
	}
	underlay->sites = sites_new(underlay->net, underlay->abilities, dp);
	underlay->hosts = hosts_new(underlay->net, underlay->sites, dp);
	return underlay;
}

void underlay_free(struct underlay *underlay)
{
	if (!underlay)
		return;
	hosts_free(underlay->hosts);
	sites_free(underlay->sites);
	abilities_free(underlay->abilities);
	network_free(underlay->net);
	timer_free(underlay->timer);
	g_hash_table_unref(underlay->neighbours);
	g_free(underlay->links);
	g_free(underlay);
}

void underlay_apply(struct underlay *underlay, const as_config *config)
{
	underlay->config = config;
	underlay->hosts_stale = true;
	g_free(underlay->links);
	underlay->links = g_new0(struct surveyed_link, datapath_links(underlay->dp)->count);
	run_round(underlay, true);
}

void underlay_want_host(struct underlay *underlay, const struct ip *host)
{
	hosts_consider(underlay->hosts, host, true);
}

const struct placement *underlay_placement(const struct underlay *underlay, size_t link)
{
	return &underlay->links[link].placement;
}

GArray *underlay_outside(const struct underlay *underlay)
{
	return sites_outside(underlay->sites);
}

const char *placement_mode(const struct placement *placement)
{
	return placement->mode == XDP_CHOICE_NATIVE    ? "native"
	       : placement->mode == XDP_CHOICE_GENERIC ? "generic"
	                                               : "userspace";
}

bool placement_is_cut(const struct placement *placement)
{
	return placement->obstacle >= OBSTACLE_NO_ADDRESS &&
	       placement->obstacle <= OBSTACLE_NO_NEIGHBOUR;
}
