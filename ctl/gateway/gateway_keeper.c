/*
 * For each gateway on this machine, its TUN device and the routes into it. Configured prefixes are
 * routed from the start. Learnt ones come from the child, and pass the accept rules once more here.
 */
#include "gateway/gateway.h"

#include "gateway/kernel_routes.h"
#include "gateway/messages.h"
#include "gateway/state.h"
#include "gateway/tun.h"
#include "util/file.h"
#include "util/log.h"
#include "util/sockopt.h"
#include <linux/rtnetlink.h>

/* A sender may put a whole TCP window on the way while the child waits for a CPU. */
#define SOCKET_BUFFER (8 << 20)

/* Known by its name, so that it outlasts the renaming of its gateway. Counts references. */
struct tunnel_device {
	char name[IFNAMSIZ];
	struct tun tun;
	bool up;
	const struct gateway_config *config, *next;
	struct kernel_routes *routes;
	GArray *configured; /* prefixes */
	GHashTable *learnt; /* from ISD-AS to prefixes */
};

struct keeper {
	struct event_base *loop;
	void *trust;
	netlink *sock;
	struct netlink_watch *watch;
	GPtrArray *devices, *next;
	GHashTable *children; /* name to channel */
};

#define FOR_EACH_DEVICE(item, list) \
	FOR_EACH(item, (struct tunnel_device **)(list)->pdata, (list)->len)

static void device_clear(void *arg)
{
	struct tunnel_device *device = arg;

	close_fd(&device->tun.fd);
	kernel_routes_free(device->routes);
	g_array_unref(device->configured);
	g_hash_table_unref(device->learnt);
}

static void device_unref(void *device)
{
	g_rc_box_release_full(device, device_clear);
}

static struct tunnel_device *device_named(struct keeper *keeper, const char *name,
                                          struct error *err)
{
	struct tun tun;

	FOR_EACH_DEVICE(device, keeper->devices)
		if (g_str_equal((*device)->name, name))
			return g_rc_box_acquire(*device);
	if (!tun_create(&tun, name, err))
		return NULL;

	struct tunnel_device *device = g_rc_box_new0(struct tunnel_device);

	g_strlcpy(device->name, name, sizeof(device->name));
	device->tun = tun;
	device->routes = kernel_routes_new(keeper->loop, keeper->sock);
	device->configured = prefixes_new();
	device->learnt = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free,
	                                       (GDestroyNotify)g_array_unref);
	return device;
}

static struct tunnel_device *device_of(const struct keeper *keeper, const char *gateway)
{
	FOR_EACH_DEVICE(device, keeper->devices)
		if (g_str_equal((*device)->config->entry.name, gateway))
			return *device;
	return NULL;
}

static void hand_over(const struct keeper *keeper, const struct tunnel_device *device)
{
	struct channel *child = g_hash_table_lookup(keeper->children, device->config->entry.name);

	if (child && device->tun.fd >= 0)
		channel_send(child, MESSAGE_DEVICE,
		             json_pack("{sb}", "udp_offload", device->tun.udp_offload),
		             device->tun.fd);
}

static void bring_up(const struct keeper *keeper, struct tunnel_device *device)
{
	struct error err;

	device->up = tun_bring_up(&device->tun, keeper->sock, device->config->mtu, &err);
	if (!device->up)
		log_error("%s: %s", device->name, err.text);
	kernel_routes_aim(device->routes, device->tun.index, &device->config->routes);
}

/* Learnt prefixes */

static bool is_remote(const struct gateway_config *config, isd_as ia)
{
	FOR_EACH(remote, config->remotes, config->remote_count)
		if (remote->ia == ia)
			return true;
	return false;
}

/* Returns what the rules leave of `claimed`, which is routed from now on instead of `before`. */
static GArray *reroute(struct tunnel_device *device, isd_as ia, const GArray *claimed,
                       const GArray *before)
{
	const struct gateway_config *config = device->config;
	g_autoptr(GArray) acceptable =
		is_remote(config, ia) ? rules_acceptable(config, ia) : prefixes_new();
	GArray *routed = rules_cut(claimed, acceptable, (size_t)MAX_SESSIONS * config->max_prefixes)
	                         ?: prefixes_new();

	kernel_routes_want(device->routes, routed, 1);
	if (before)
		kernel_routes_want(device->routes, before, -1);
	return routed;
}

static GArray *read_claim(json_t *body)
{
	g_autoptr(GBytes) packed = json_get_bytes(body, "prefixes");
	struct bytes bytes = bytes_of(packed);
	GArray *claimed = prefixes_new();
	struct prefix clean;

	FOR_EACH(raw, (const struct prefix *)bytes.data, bytes.len / sizeof(struct prefix))
		if (prefix_from_bytes((struct bytes){raw->ip.bytes, ip_len(&raw->ip)}, raw->len,
		                      &clean))
			g_array_append_val(claimed, clean);
	return claimed;
}

static void learn(struct tunnel_device *device, json_t *body)
{
	g_autoptr(GArray) claimed = read_claim(body);
	isd_as ia;

	if (ia_parse(json_get_text(body, "isd_as"), &ia, NULL) && is_remote(device->config, ia))
		g_hash_table_insert(
			device->learnt, g_memdup2(&ia, sizeof(ia)),
			reroute(device, ia, claimed, g_hash_table_lookup(device->learnt, &ia)));
}

static void follow_config(struct tunnel_device *device)
{
	g_autoptr(GArray) before = device->configured;
	GHashTableIter each;
	void *ia, *learnt;

	device->config = device->next;
	device->configured = prefixes_new();
	FOR_EACH(remote, device->config->remotes, device->config->remote_count)
		g_array_append_vals(device->configured, remote->prefixes, remote->prefix_count);
	kernel_routes_want(device->routes, device->configured, 1);
	kernel_routes_want(device->routes, before, -1);
	for (g_hash_table_iter_init(&each, device->learnt);
	     g_hash_table_iter_next(&each, &ia, &learnt);)
		g_hash_table_iter_replace(&each, reroute(device, *(isd_as *)ia, learnt, learnt));
}

/* What others do to a device */

static void replace_deleted(struct keeper *keeper, struct tunnel_device *device)
{
	struct error err;

	close_fd(&device->tun.fd);
	device->up = false;
	if (!tun_create(&device->tun, device->name, &err)) {
		log_error("%s", err.text);
		return;
	}
	bring_up(keeper, device);
	hand_over(keeper, device);
}

/* The kernel drops the routes of a device that goes down, as it may have while news was lost. */
static void follow_device(struct keeper *keeper, struct tunnel_device *device,
                          const struct nlmsghdr *message)
{
	enum tun_state state = tun_state(&device->tun, keeper->sock, message);
	bool was_up = device->up;

	if (state == TUN_GONE) {
		replace_deleted(keeper, device);
		return;
	}
	if (state != TUN_UNKNOWN)
		device->up = state == TUN_UP;
	if (device->up && (!was_up || !message))
		kernel_routes_aim(device->routes, device->tun.index, &device->config->routes);
}

static void on_link(void *arg, const struct nlmsghdr *message)
{
	struct keeper *keeper = arg;
	const struct ifinfomsg *link = message ? mnl_nlmsg_get_payload(message) : NULL;

	FOR_EACH_DEVICE(device, keeper->devices)
		if (!link || link->ifi_index == (int)(*device)->tun.index)
			follow_device(keeper, *device, message);
}

/* The role's hooks */

static void keeper_stop(void *arg)
{
	struct keeper *keeper = arg;

	if (keeper->trust)
		trust_keeper.stop(keeper->trust);
	g_clear_pointer(&keeper->next, g_ptr_array_unref);
	g_ptr_array_unref(keeper->devices);
	g_hash_table_unref(keeper->children);
	netlink_watch_free(keeper->watch);
	netlink_close(keeper->sock);
	g_free(keeper);
}

static void *keeper_start(struct event_base *loop, struct error *err)
{
	static const unsigned groups[] = {RTNLGRP_LINK, 0};
	struct keeper *keeper = g_new(struct keeper, 1);

	*keeper = (struct keeper){
		.loop = loop,
		.devices = g_ptr_array_new_with_free_func(device_unref),
		.children = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL),
	};
	if ((keeper->sock = netlink_open(NETLINK_ROUTE, err)) &&
	    (keeper->watch =
	             netlink_watch_new(loop, NETLINK_ROUTE, groups, on_link, keeper, err)) &&
	    (keeper->trust = trust_keeper.start(loop, err)))
		return keeper;
	keeper_stop(keeper);
	return NULL;
}

static bool keeper_prepare(void *arg, struct settings settings, const char *const *names,
                           struct error *err)
{
	struct keeper *keeper = arg;
	g_autoptr(GPtrArray) next = g_ptr_array_new_with_free_func(device_unref);

	for (const char *const *name = names; *name; name++) {
		const struct gateway_config *config =
			(const void *)config_entry(settings.as, *name);
		struct tunnel_device *device = device_named(keeper, config->device, err);

		if (!device)
			return fail_within(err, "%s", *name);

		bool shared = g_ptr_array_find(next, device, NULL);

		g_ptr_array_add(next, device);
		if (shared)
			return fail(err, "%s: another gateway has the device %s", *name,
			            device->name);
		device->next = config;
	}
	if (!trust_keeper.prepare(keeper->trust, settings, names, err))
		return false;
	keeper->next = g_steal_pointer(&next);
	return true;
}

static void keeper_abandon(void *arg)
{
	g_clear_pointer(&((struct keeper *)arg)->next, g_ptr_array_unref);
}

static void keeper_apply(void *arg)
{
	struct keeper *keeper = arg;

	g_ptr_array_unref(keeper->devices);
	keeper->devices = g_steal_pointer(&keeper->next);
	FOR_EACH_DEVICE(device, keeper->devices) {
		follow_config(*device);
		if ((*device)->tun.fd < 0) {
			replace_deleted(keeper, *device);
		} else {
			bring_up(keeper, *device);
			hand_over(keeper, *device);
		}
	}
	trust_keeper.apply(keeper->trust);
}

static void keeper_connect(void *arg, const char *name, struct channel *child)
{
	struct keeper *keeper = arg;
	const struct tunnel_device *device = device_of(keeper, name);

	if (child)
		g_hash_table_insert(keeper->children, g_strdup(name), child);
	else
		g_hash_table_remove(keeper->children, name);
	if (device)
		hand_over(keeper, device);
	trust_keeper.connect(keeper->trust, name, child);
}

static void keeper_receive(void *arg, const char *name, struct message *message)
{
	struct tunnel_device *device = device_of(arg, name);

	if (device && g_str_equal(message->type, MESSAGE_LEARNT))
		learn(device, message->body);
	if (g_str_equal(message->type, MESSAGE_SOCKET)) {
		set_option(message->fd, SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_BUFFER);
		set_option(message->fd, SOL_SOCKET, SO_SNDBUFFORCE, SOCKET_BUFFER);
	}
}

static bool is_off(const char *setting)
{
	g_autofree char *path = g_strconcat("/proc/sys/net/", setting, NULL);
	g_autofree char *value = file_read_text(path, 64, NULL);

	return value && *value == '0';
}

/* A gateway may serve only its own machine, so this is for the doctor and not for the status. */
static void diagnose_forwarding(const struct gateway_config *config, struct report *report)
{
	static const char *const settings[] = {"ipv4/ip_forward", "ipv6/conf/all/forwarding"};
	bool needed[2] = {false};

	FOR_EACH(rule, config->advertise, config->advertise_count)
		FOR_EACH(prefix, rule->prefixes, rule->prefix_count)
			needed[prefix->ip.family == AF_INET6] |=
				prefix->len < 8 * ip_len(&prefix->ip);
	for (int i = 0; i < 2; i++)
		if (needed[i] && is_off(settings[i]))
			report_problem(
				report, "gateway_forwarding_off",
				text_of("sysctl -w net/%s=1", settings[i]).chars,
				"%s advertises networks, but the kernel does not forward IPv%d",
				config->entry.name, i ? 6 : 4);
}

static void diagnose_device(const struct tunnel_device *device, struct report *report)
{
	const struct route_tally *tally = kernel_routes_tally(device->routes);

	if (!device->up)
		report_problem(report, "gateway_device_down", "`graft reload` brings it up",
		               "the device %s is down", device->name);
	else if (tally->refused > 0)
		report_problem(
			report, "gateway_route_refused",
			"check that the sources under `routes` are this machine's, and IPv6 is on",
			"the kernel refuses %zu of the routes into %s: %s", tally->refused,
			device->name, tally->why.text);
	if (report->topic == TOPIC_DOCTOR)
		diagnose_forwarding(device->config, report);
}

static void keeper_report(void *arg, struct report *report)
{
	static const struct metric installed = {"graft_gateway_routes", "gauge",
	                                        "Routes installed in the kernel."};

	FOR_EACH_DEVICE(device, ((struct keeper *)arg)->devices) {
		if (report->topic == TOPIC_METRICS)
			report_metric(report, &installed,
			              json_pack("{ss}", "device", (*device)->name),
			              (double)kernel_routes_tally((*device)->routes)->installed);
		if (report->topic == TOPIC_DOCTOR || report->topic == TOPIC_STATUS)
			diagnose_device(*device, report);
	}
}

const struct keeper_ops gateway_keeper = {keeper_start,   keeper_stop,    keeper_prepare,
                                          keeper_apply,   keeper_abandon, keeper_connect,
                                          keeper_receive, keeper_report};
