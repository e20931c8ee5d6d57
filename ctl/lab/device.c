#include "lab/device.h"
#include "datapath/netlink.h"
#include "lab/netns.h"
#include <errno.h>
#include <linux/ethtool.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <linux/veth.h>
#include <net/if.h>
#include <sys/ioctl.h>

/* A socket stays in the namespace that it was opened in. */
static netlink *netlink_at(const struct lab_device *device, struct error *err)
{
	auto_return int home = netns_enter(device->namespace, err);

	return home < 0 ? NULL : netlink_open(NETLINK_ROUTE, err);
}

static bool submit(netlink *sock, const struct lab_device *device, const char *action,
                   struct error *err)
{
	return netlink_call(sock, NULL, NULL) ||
	       fail_errno(err, "cannot %s %s in %s", action, device->name, device->namespace);
}

/* Adds the kernel option to blame, if the cause just reported was that something is missing. */
static bool lacks(const char *option, struct error *err)
{
	if (errno == EOPNOTSUPP)
		error_prefix(err, "a lab needs a kernel with %s", option);
	return false;
}

static void describe(struct nlmsghdr *request, const struct lab_device *device)
{
	mnl_attr_put_strz(request, IFLA_IFNAME, device->name);
	if (device->mtu)
		mnl_attr_put_u32(request, IFLA_MTU, device->mtu);
}

struct creation {
	netlink *sock;
	struct nlmsghdr *request;
	struct nlattr *info, *data;
};

static struct creation begin_creation(netlink *sock, const struct lab_device *device,
                                      const char *kind)
{
	struct ifinfomsg header = {.ifi_index = device->index};
	struct creation c = {sock, netlink_request(sock, RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL,
	                                           &header, sizeof(header))};

	describe(c.request, device);
	c.info = mnl_attr_nest_start(c.request, IFLA_LINKINFO);
	mnl_attr_put_strz(c.request, IFLA_INFO_KIND, kind);
	c.data = mnl_attr_nest_start(c.request, IFLA_INFO_DATA);
	return c;
}

static bool create(const struct lab_device *device, struct creation c, struct error *err)
{
	mnl_attr_nest_end(c.request, c.data);
	mnl_attr_nest_end(c.request, c.info);
	return submit(c.sock, device, "create", err);
}

bool device_add_bridge(const struct lab_device *bridge, struct error *err)
{
	g_autoptr(netlink) sock = netlink_at(bridge, err);

	if (!sock)
		return false;
	struct creation c = begin_creation(sock, bridge, "bridge");

	mnl_attr_put_u8(c.request, IFLA_BR_MCAST_SNOOPING, 0);
	return create(bridge, c, err) || lacks("CONFIG_BRIDGE", err);
}

bool device_add_pair(const struct lab_device *one, const struct lab_device *other,
                     struct error *err)
{
	auto_fd int far = netns_open(other->namespace, err);
	g_autoptr(netlink) sock = far < 0 ? NULL : netlink_at(one, err);

	if (!sock)
		return false;
	struct creation c = begin_creation(sock, one, "veth");
	struct nlattr *peer = mnl_attr_nest_start(c.request, VETH_INFO_PEER);
	struct ifinfomsg *header = mnl_nlmsg_put_extra_header(c.request, sizeof(*header));

	header->ifi_index = other->index;
	describe(c.request, other);
	mnl_attr_put_u32(c.request, IFLA_NET_NS_FD, far);
	mnl_attr_nest_end(c.request, peer);
	return create(one, c, err) || lacks("CONFIG_VETH", err);
}

static bool ask_driver(const struct lab_device *device, unsigned long command,
                       struct ifreq *request, struct error *err)
{
	auto_return int home = netns_enter(device->namespace, err);

	if (home < 0)
		return false;
	auto_fd int any = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	g_strlcpy(request->ifr_name, device->name, sizeof(request->ifr_name));
	if (any < 0 || ioctl(any, command, request) < 0)
		return fail_errno(err, "%s in %s", device->name, device->namespace);
	return true;
}

static bool set_feature(const struct lab_device *device, uint32_t command, bool on,
                        struct error *err)
{
	struct ethtool_value value = {command, on};
	struct ifreq request = {.ifr_data = (void *)&value};

	return ask_driver(device, SIOCETHTOOL, &request, err) ||
	       fail_within(err, "cannot set offloads");
}

bool device_set_up(const struct lab_device *device, bool up, struct error *err)
{
	struct ifinfomsg header = {
		.ifi_index = device->index, .ifi_flags = up ? IFF_UP : 0, .ifi_change = IFF_UP};
	g_autoptr(netlink) sock = netlink_at(device, err);

	if (!sock)
		return false;
	struct nlmsghdr *request = netlink_request(sock, RTM_NEWLINK, 0, &header, sizeof(header));

	describe(request, device);
	if (device->bridge)
		mnl_attr_put_u32(request, IFLA_MASTER, device->bridge);
	return submit(sock, device, up ? "bring up" : "take down", err);
}

/*
 * A veth takes frames that XDP redirects to its peer only if it has a program or GRO, and the peer
 * learns of GRO only if the device is up by then.
 */
bool device_start(const struct lab_device *device, struct error *err)
{
	return (device->offload || set_feature(device, ETHTOOL_STXCSUM, false, err)) &&
	       device_set_up(device, true, err) &&
	       (!device->receives_redirects || set_feature(device, ETHTOOL_SGRO, true, err));
}

bool device_is_up(const struct lab_device *device)
{
	struct ifreq request = {0};

	return ask_driver(device, SIOCGIFFLAGS, &request, NULL) && (request.ifr_flags & IFF_UP);
}

bool device_add_address(const struct lab_device *device, const struct ip *ip, unsigned prefix_len,
                        struct error *err)
{
	struct ifaddrmsg header = {
		.ifa_family = ip->family,
		.ifa_prefixlen = prefix_len,
		.ifa_flags = ip->family == AF_INET6 ? IFA_F_NODAD : 0,
		.ifa_index = device->index,
	};
	g_autoptr(netlink) sock = netlink_at(device, err);

	if (!sock)
		return false;
	struct nlmsghdr *request = netlink_request(sock, RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL,
	                                           &header, sizeof(header));

	netlink_put_ip(request, IFA_LOCAL, ip);
	return submit(sock, device, "add an address to", err) || lacks("CONFIG_IPV6", err);
}

bool device_add_default_route(const struct lab_device *device, const struct ip *via,
                              struct error *err)
{
	struct rtmsg header = {via->family, .rtm_protocol = RTPROT_BOOT, .rtm_type = RTN_UNICAST};
	g_autoptr(netlink) sock = netlink_at(device, err);

	if (!sock)
		return false;
	struct nlmsghdr *request =
		netlink_request(sock, RTM_NEWROUTE, NLM_F_CREATE, &header, sizeof(header));

	netlink_put_ip(request, RTA_GATEWAY, via);
	mnl_attr_put_u32(request, RTA_OIF, device->index);
	return submit(sock, device, "add a route by", err);
}
