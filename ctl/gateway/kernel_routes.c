#include "gateway/kernel_routes.h"

#include <errno.h>
#include <linux/rtnetlink.h>

#define ROUTES_PER_TURN 500
#define RETRY_INTERVAL (5 * SECOND)

enum route_state {
	ABSENT,
	INSTALLED,
	REFUSED
};

struct kernel_route {
	struct prefix prefix;
	int wanted;
	enum route_state state;
	bool queued;
};

struct kernel_routes {
	netlink *sock;
	unsigned device;
	struct route_config config;
	GHashTable *all; /* a set of routes, by prefix */
	GQueue queue;    /* of those to be brought up to date */
	struct timer *work, *retry;
	struct route_tally tally;
};

static bool ask_kernel(struct kernel_routes *routes, uint16_t type, const struct prefix *prefix)
{
	const struct route_config *config = &routes->config;
	bool ipv4 = prefix->ip.family == AF_INET, adding = type == RTM_NEWROUTE;
	const struct ip *source = ipv4 ? &config->source_ipv4 : &config->source_ipv6;
	struct rtmsg header = {
		.rtm_family = prefix->ip.family,
		.rtm_dst_len = prefix->len,
		.rtm_protocol = RTPROT_STATIC,
		.rtm_scope = ipv4 ? RT_SCOPE_LINK : RT_SCOPE_UNIVERSE,
		.rtm_type = RTN_UNICAST,
	};
	struct nlmsghdr *request =
		netlink_request(routes->sock, type, adding ? NLM_F_CREATE | NLM_F_APPEND : 0,
	                        &header, sizeof(header));

	netlink_put_ip(request, RTA_DST, &prefix->ip);
	mnl_attr_put_u32(request, RTA_OIF, routes->device);
	mnl_attr_put_u32(request, RTA_TABLE, config->table);
	mnl_attr_put_u32(request, RTA_PRIORITY, config->metric);
	if (adding && source->family)
		netlink_put_ip(request, RTA_PREFSRC, source);
	return netlink_call(routes->sock, NULL, NULL) || (adding && errno == EEXIST);
}

static void set_state(struct kernel_routes *routes, struct kernel_route *route,
                      enum route_state state)
{
	routes->tally.installed += (state == INSTALLED) - (route->state == INSTALLED);
	routes->tally.refused += (state == REFUSED) - (route->state == REFUSED);
	route->state = state;
}

static void withdraw(void *route, void *same, void *routes)
{
	if (((struct kernel_route *)route)->state == INSTALLED)
		ask_kernel(routes, RTM_DELROUTE, &((struct kernel_route *)route)->prefix);
	set_state(routes, route, ABSENT);
}

static void install(struct kernel_routes *routes, struct kernel_route *route)
{
	if (ask_kernel(routes, RTM_NEWROUTE, &route->prefix)) {
		set_state(routes, route, INSTALLED);
		return;
	}

	const char *cause = g_strerror(errno);

	error_set(&routes->tally.why, "%s: %s", prefix_str(&route->prefix), cause);
	set_state(routes, route, REFUSED);
	if (!timer_is_set(routes->retry))
		timer_set(routes->retry, RETRY_INTERVAL);
}

static void work(void *arg)
{
	struct kernel_routes *routes = arg;
	struct kernel_route *route;

	for (int i = 0; i < ROUTES_PER_TURN && (route = g_queue_pop_head(&routes->queue)); i++) {
		route->queued = false;
		if (route->wanted > 0) {
			install(routes, route);
		} else {
			withdraw(route, route, routes);
			g_hash_table_remove(routes->all, route);
		}
	}
	if (routes->queue.length > 0)
		timer_set(routes->work, 0);
}

static void enqueue(void *element, void *same, void *arg)
{
	struct kernel_routes *routes = arg;
	struct kernel_route *route = element;

	if (route->queued)
		return;
	if (routes->queue.length == 0)
		timer_set(routes->work, 0);
	route->queued = true;
	g_queue_push_tail(&routes->queue, route);
}

static void enqueue_if_refused(void *route, void *same, void *routes)
{
	if (((struct kernel_route *)route)->state == REFUSED)
		enqueue(route, same, routes);
}

static void retry(void *routes)
{
	g_hash_table_foreach(((struct kernel_routes *)routes)->all, enqueue_if_refused, routes);
}

void kernel_routes_aim(struct kernel_routes *routes, unsigned device,
                       const struct route_config *config)
{
	if (memcmp(config, &routes->config, sizeof(*config)) != 0)
		g_hash_table_foreach(routes->all, withdraw, routes);
	routes->device = device;
	routes->config = *config;
	g_hash_table_foreach(routes->all, enqueue, routes);
}

void kernel_routes_want(struct kernel_routes *routes, const GArray *prefixes, int change)
{
	FOR_EACH_PREFIX(prefix, prefixes) {
		struct kernel_route *route = g_hash_table_lookup(routes->all, prefix);

		if (!route) {
			route = g_memdup2(&(struct kernel_route){*prefix}, sizeof(*route));
			g_hash_table_add(routes->all, route);
		}
		route->wanted += change;
		if (route->wanted == 0 || route->state != INSTALLED)
			enqueue(route, route, routes);
	}
}

const struct route_tally *kernel_routes_tally(const struct kernel_routes *routes)
{
	return &routes->tally;
}

static unsigned hash_prefix(const void *prefix)
{
	return bytes_hash(prefix, sizeof(struct prefix));
}

static int same_prefix(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct prefix)) == 0;
}

struct kernel_routes *kernel_routes_new(struct event_base *loop, netlink *sock)
{
	struct kernel_routes *routes = g_new0(struct kernel_routes, 1);

	routes->sock = sock;
	routes->all = g_hash_table_new_full(hash_prefix, same_prefix, g_free, NULL);
	routes->work = timer_new(loop, work, routes);
	routes->retry = timer_new(loop, retry, routes);
	return routes;
}

void kernel_routes_free(struct kernel_routes *routes)
{
	timer_free(routes->work);
	timer_free(routes->retry);
	g_queue_clear(&routes->queue);
	g_hash_table_unref(routes->all);
	g_free(routes);
}
