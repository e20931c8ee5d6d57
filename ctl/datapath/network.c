#include "datapath/network.h"

#include "datapath/neighbours.h"
#include "util/log.h"
#include <arpa/inet.h>
#include <errno.h>
#include <linux/if.h>
#include <linux/if_arp.h>
#include <linux/net_namespace.h>
#include <linux/rtnetlink.h>

#define DUMP_ATTEMPTS 10
#define REREAD_DELAY SECOND

struct network {
	netlink *requests;
	struct netlink_watch *watch;
	GHashTable *devices; /* by ifindex */
	struct neighbours *neighbours;
	struct timer *reread;
	const struct network_handlers *handlers;
	void *arg;
};

static void read_kind(const struct nlattr *link_info, struct device *device)
{
	const struct nlattr *info[IFLA_INFO_MAX + 1] = {0}, *vlan[IFLA_VLAN_MAX + 1] = {0};

	netlink_nested(link_info, info, G_N_ELEMENTS(info));
	if (info[IFLA_INFO_KIND])
		g_strlcpy(device->kind, mnl_attr_get_str(info[IFLA_INFO_KIND]),
		          sizeof(device->kind));
	if (!g_str_equal(device->kind, "vlan"))
		return;
	netlink_nested(info[IFLA_INFO_DATA], vlan, G_N_ELEMENTS(vlan));
	if (netlink_number(vlan[IFLA_VLAN_PROTOCOL]) == htons(ETH_P_8021Q))
		device->vlan = netlink_number(vlan[IFLA_VLAN_ID]);
}

static void read_device(void *arg, const struct nlmsghdr *message)
{
	const struct ifinfomsg *header = mnl_nlmsg_get_payload(message);
	const struct nlattr *at[IFLA_MAX + 1] = {0}, *xdp[IFLA_XDP_MAX + 1] = {0};
	struct device *device = arg;

	netlink_attributes(message, sizeof(*header), at, G_N_ELEMENTS(at));
	netlink_nested(at[IFLA_XDP], xdp, G_N_ELEMENTS(xdp));
	*device = (struct device){
		.ifindex = header->ifi_index,
		.carrier = header->ifi_flags & IFF_LOWER_UP,
		.mtu = netlink_number(at[IFLA_MTU]),
		.parent = netlink_number(at[IFLA_LINK]),
		.parent_namespace =
			at[IFLA_LINK_NETNSID] ? (int)netlink_number(at[IFLA_LINK_NETNSID]) : -1,
		.program = netlink_number(xdp[IFLA_XDP_PROG_ID]),
		.native = xdp[IFLA_XDP_DRV_PROG_ID],
	};
	if (at[IFLA_IFNAME])
		g_strlcpy(device->name, mnl_attr_get_str(at[IFLA_IFNAME]), sizeof(device->name));
	read_kind(at[IFLA_LINKINFO], device);
	device->ethernet = header->ifi_type == ARPHRD_ETHER && !(header->ifi_flags & IFF_NOARP) &&
	                   netlink_mac(at[IFLA_ADDRESS], device->mac);
}

static void mirror_device(void *arg, const struct nlmsghdr *message)
{
	const struct ifinfomsg *header = mnl_nlmsg_get_payload(message);
	void *key = GINT_TO_POINTER(header->ifi_index);
	network *net = arg;

	/* A bridge announces its ports in the same messages, under its own family. */
	if (header->ifi_family != AF_UNSPEC)
		return;
	if (message->nlmsg_type == RTM_DELLINK) {
		g_hash_table_remove(net->devices, key);
		return;
	}

	struct device *device = g_new(struct device, 1);

	read_device(device, message);
	g_hash_table_replace(net->devices, key, device);
}

static bool read_devices(network *net)
{
	for (int attempt = 0; attempt < DUMP_ATTEMPTS; attempt++) {
		struct nlmsghdr *request =
			netlink_request(net->requests, RTM_GETLINK, NLM_F_DUMP,
		                        &(struct ifinfomsg){0}, sizeof(struct ifinfomsg));

		/* Without any mask, the dump silently ends at a device that fills a datagram. */
		mnl_attr_put_u32(request, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
		if (netlink_mirror(net->requests, &net->devices, mirror_device, net))
			return true;
	}
	return false;
}

/* An interrupted dump is good enough to go on with, but may have skipped what did not change. */
static bool read_everything(network *net, struct error *err)
{
	timer_set(net->reread, REREAD_DELAY);

	bool devices = read_devices(net);

	if (!devices && errno != EINTR)
		return fail_errno(err, "cannot list the network devices");
	if (!neighbours_read(net->neighbours))
		return errno == EINTR || fail_errno(err, "cannot list the neighbours");
	if (devices)
		timer_stop(net->reread);
	return true;
}

static void reread(void *arg)
{
	network *net = arg;
	struct error err;

	if (!read_everything(net, &err))
		log_error("%s", err.text);
	net->handlers->changed(net->arg);
}

static void notified(void *arg, const struct nlmsghdr *message)
{
	network *net = arg;
	struct ip ip;

	switch (message ? message->nlmsg_type : NLMSG_OVERRUN) {
	case RTM_NEWNEIGH:
	case RTM_DELNEIGH:
		if (neighbours_notice(net->neighbours, message, &ip))
			net->handlers->neighbour_changed(net->arg, &ip);
		return;
	case RTM_GETNEIGH:
		return;
	case NLMSG_OVERRUN:
		log_info("netlink notifications were lost; reading the network afresh");
		reread(net);
		return;
	case RTM_NEWLINK:
	case RTM_DELLINK:
		mirror_device(net, message);
		break;
	default:
		break;
	}
	net->handlers->changed(net->arg);
}

network *network_new(struct event_base *loop, const struct network_handlers *handlers, void *arg,
                     struct error *err)
{
	static const unsigned groups[] = {
		RTNLGRP_LINK,        RTNLGRP_NEIGH,       RTNLGRP_NEXTHOP,    RTNLGRP_IPV4_ROUTE,
		RTNLGRP_IPV4_RULE,   RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV6_ROUTE, RTNLGRP_IPV6_RULE,
		RTNLGRP_IPV6_IFADDR, RTNLGRP_NONE,
	};
	g_autoptr(network) net = g_new(network, 1);

	*net = (network){
		.devices = g_hash_table_new_full(NULL, NULL, NULL, g_free),
		.reread = timer_new(loop, reread, net),
		.handlers = handlers,
		.arg = arg,
	};
	/* Watching comes first, so that no change falls between the two. */
	if (!(net->watch = netlink_watch_new(loop, NETLINK_ROUTE, groups, notified, net, err)) ||
	    !(net->requests = netlink_open(NETLINK_ROUTE, err)))
		return NULL;
	net->neighbours = neighbours_new(net->requests);
	return read_everything(net, err) ? g_steal_pointer(&net) : NULL;
}

void network_free(network *net)
{
	if (!net)
		return;
	netlink_watch_free(net->watch);
	netlink_close(net->requests);
	g_hash_table_unref(net->devices);
	neighbours_free(net->neighbours);
	timer_free(net->reread);
	g_free(net);
}

const struct device *network_device(const network *net, int ifindex)
{
	return g_hash_table_lookup(net->devices, GINT_TO_POINTER(ifindex));
}

bool network_peer(network *net, const struct device *veth, struct device *peer)
{
	struct ifinfomsg header = {.ifi_index = veth->parent};
	struct nlmsghdr *request =
		netlink_request(net->requests, RTM_GETLINK, 0, &header, sizeof(header));

	if (veth->parent_namespace >= 0)
		mnl_attr_put_u32(request, IFLA_TARGET_NETNSID, veth->parent_namespace);
	return netlink_call(net->requests, read_device, peer);
}

static void read_namespace_id(void *id, const struct nlmsghdr *message)
{
	const struct nlattr *at[NETNSA_MAX + 1] = {0};

	netlink_attributes(message, sizeof(struct rtgenmsg), at, G_N_ELEMENTS(at));
	*(int *)id = (int)netlink_number(at[NETNSA_NSID]);
}

int network_namespace_id(network *net, int fd)
{
	struct rtgenmsg header = {0};
	int id = -1;

	mnl_attr_put_u32(netlink_request(net->requests, RTM_GETNSID, 0, &header, sizeof(header)),
	                 NETNSA_FD, fd);
	return netlink_call(net->requests, read_namespace_id, &id) ? id : -1;
}

static void read_route(void *arg, const struct nlmsghdr *message)
{
	const struct rtmsg *header = mnl_nlmsg_get_payload(message);
	const struct nlattr *at[RTA_MAX + 1] = {0}, *metrics[RTAX_MAX + 1] = {0};
	const struct rtvia *via;
	struct route *route = arg;

	if (header->rtm_type != RTN_UNICAST && header->rtm_type != RTN_LOCAL)
		return;
	netlink_attributes(message, sizeof(*header), at, G_N_ELEMENTS(at));
	netlink_nested(at[RTA_METRICS], metrics, G_N_ELEMENTS(metrics));
	route->type = header->rtm_type == RTN_LOCAL    ? ROUTE_LOCAL
	              : at[RTA_GATEWAY] || at[RTA_VIA] ? ROUTE_GATEWAY
	                                               : ROUTE_DIRECT;
	route->ifindex = netlink_number(at[RTA_OIF]);
	route->mtu = netlink_number(metrics[RTAX_MTU]);
	route->encapsulates = at[RTA_ENCAP];
	if (at[RTA_GATEWAY])
		route->neighbour = netlink_ip(at[RTA_GATEWAY]);
	if (at[RTA_VIA] && (via = mnl_attr_get_payload(at[RTA_VIA])))
		route->neighbour = ip_from_bytes(via->rtvia_family, via->rtvia_addr);
}

static struct nlmsghdr *route_request(network *net, const struct ip *from, const struct ip *to,
                                      unsigned flags)
{
	struct rtmsg header = {
		.rtm_family = to->family,
		.rtm_dst_len = 8 * ip_len(to),
		.rtm_src_len = from ? 8 * ip_len(from) : 0,
		.rtm_flags = flags,
	};
	struct nlmsghdr *request =
		netlink_request(net->requests, RTM_GETROUTE, 0, &header, sizeof(header));

	netlink_put_ip(request, RTA_DST, to);
	if (from)
		netlink_put_ip(request, RTA_SRC, from);
	return request;
}

const struct device *network_holder(network *net, const struct ip *ip)
{
	struct route route = {0};

	route_request(net, NULL, ip, RTM_F_FIB_MATCH);
	netlink_call(net->requests, read_route, &route);
	return route.type == ROUTE_LOCAL ? network_device(net, route.ifindex) : NULL;
}

struct route network_route(network *net, const struct endpoint *from, const struct endpoint *to)
{
	struct route route = {.neighbour = to->ip};
	struct nlmsghdr *request = route_request(net, &from->ip, &to->ip, 0);

	mnl_attr_put_u8(request, RTA_IP_PROTO, IPPROTO_UDP);
	mnl_attr_put_u16(request, RTA_SPORT, htons(from->port));
	mnl_attr_put_u16(request, RTA_DPORT, htons(to->port));
	netlink_call(net->requests, read_route, &route);

	const struct device *device = network_device(net, route.ifindex);

	if (!device)
		return (struct route){ROUTE_NONE};
	if (!route.mtu || route.mtu > device->mtu)
		route.mtu = device->mtu;
	return route;
}

const uint8_t *network_resolve(network *net, const struct route *route)
{
	return neighbours_resolve(net->neighbours, route->ifindex, &route->neighbour);
}

GArray *network_neighbours(const network *net)
{
	return neighbours_list(net->neighbours);
}

bool network_has_neighbour(const network *net, int ifindex, const struct ip *ip)
{
	return neighbours_contain(net->neighbours, ifindex, ip);
}
