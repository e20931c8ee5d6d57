#include "lab/device.h"
#include "lab/netns.h"
#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/ethtool.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <linux/veth.h>
#include <net/if.h>
#include <sys/ioctl.h>

typedef struct mnl_socket mnl_socket;
G_DEFINE_AUTOPTR_CLEANUP_FUNC(mnl_socket, mnl_socket_close)

union message_buffer {
	struct nlmsghdr header;
	char bytes[1024];
};

/* A socket stays in the namespace that it was opened in. */
static mnl_socket *open_netlink(const struct device *device, struct error *err)
{
	auto_return int home = netns_enter(device->namespace, err);

	if (home < 0)
		return NULL;
	mnl_socket *netlink = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);

	if (!netlink)
		error_set_errno(err, "cannot open a netlink socket");
	return netlink;
}

static bool submit(const struct device *device, const struct nlmsghdr *request, const char *action,
                   struct error *err)
{
	g_autoptr(mnl_socket) netlink = open_netlink(device, err);
	union message_buffer reply;
	ssize_t len;

	if (!netlink)
		return false;
	if (mnl_socket_sendto(netlink, request, request->nlmsg_len) < 0 ||
	    (len = mnl_socket_recvfrom(netlink, &reply, sizeof(reply))) < 0 ||
	    mnl_cb_run(&reply, len, 0, 0, NULL, NULL) < 0)
		return fail_errno(err, "cannot %s %s in %s", action, device->name,
		                  device->namespace);
	return true;
}

/* Adds the kernel option to blame, if the cause just reported was that something is missing. */
static bool lacks(const char *option, struct error *err)
{
	if (errno == EOPNOTSUPP)
		error_prefix(err, "a lab needs a kernel with %s", option);
	return false;
}

static struct nlmsghdr *begin(union message_buffer *buffer, uint16_t type, uint16_t flags)
{
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);

	request->nlmsg_type = type;
	request->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags;
	return request;
}

static struct ifinfomsg *put_device(struct nlmsghdr *request, const struct device *device)
{
	struct ifinfomsg *info = mnl_nlmsg_put_extra_header(request, sizeof(*info));

	info->ifi_index = device->index;
	mnl_attr_put_strz(request, IFLA_IFNAME, device->name);
	if (device->mtu)
		mnl_attr_put_u32(request, IFLA_MTU, device->mtu);
	return info;
}

struct creation {
	struct nlmsghdr *request;
	struct nlattr *info, *data;
};

static struct creation begin_creation(union message_buffer *buffer, const struct device *device,
                                      const char *kind)
{
	struct creation c = {begin(buffer, RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL)};

	put_device(c.request, device);
	c.info = mnl_attr_nest_start(c.request, IFLA_LINKINFO);
	mnl_attr_put_strz(c.request, IFLA_INFO_KIND, kind);
	c.data = mnl_attr_nest_start(c.request, IFLA_INFO_DATA);
	return c;
}

static bool create(const struct device *device, struct creation c, struct error *err)
{
	mnl_attr_nest_end(c.request, c.data);
	mnl_attr_nest_end(c.request, c.info);
	return submit(device, c.request, "create", err);
}

bool device_add_bridge(const struct device *bridge, struct error *err)
{
	union message_buffer buffer = {0};
	struct creation c = begin_creation(&buffer, bridge, "bridge");

	mnl_attr_put_u8(c.request, IFLA_BR_MCAST_SNOOPING, 0);
	return create(bridge, c, err) || lacks("CONFIG_BRIDGE", err);
}

bool device_add_pair(const struct device *one, const struct device *other, struct error *err)
{
	auto_fd int far = netns_open(other->namespace, err);
	union message_buffer buffer = {0};

	if (far < 0)
		return false;
	struct creation c = begin_creation(&buffer, one, "veth");
	struct nlattr *peer = mnl_attr_nest_start(c.request, VETH_INFO_PEER);

	put_device(c.request, other);
	mnl_attr_put_u32(c.request, IFLA_NET_NS_FD, far);
	mnl_attr_nest_end(c.request, peer);
	return create(one, c, err) || lacks("CONFIG_VETH", err);
}

static bool ask_driver(const struct device *device, unsigned long command, struct ifreq *request,
                       struct error *err)
{
	g_autoptr(mnl_socket) any = open_netlink(device, err);

	if (!any)
		return false;
	g_strlcpy(request->ifr_name, device->name, sizeof(request->ifr_name));
	if (ioctl(mnl_socket_get_fd(any), command, request) < 0)
		return fail_errno(err, "%s in %s", device->name, device->namespace);
	return true;
}

static bool set_feature(const struct device *device, uint32_t command, bool on, struct error *err)
{
	struct ethtool_value value = {command, on};
	struct ifreq request = {.ifr_data = (void *)&value};

	return ask_driver(device, SIOCETHTOOL, &request, err) ||
	       fail_within(err, "cannot set offloads");
}

bool device_set_up(const struct device *device, bool up, struct error *err)
{
	union message_buffer buffer = {0};
	struct nlmsghdr *request = begin(&buffer, RTM_NEWLINK, 0);
	struct ifinfomsg *info = put_device(request, device);

	info->ifi_change = IFF_UP;
	info->ifi_flags = up ? IFF_UP : 0;
	if (device->bridge)
		mnl_attr_put_u32(request, IFLA_MASTER, device->bridge);
	return submit(device, request, up ? "bring up" : "take down", err);
}

/*
 * A veth takes frames that XDP redirects to its peer only if it has a program or GRO, and the peer
 * learns of GRO only if the device is up by then.
 */
bool device_start(const struct device *device, struct error *err)
{
	return (device->offload || set_feature(device, ETHTOOL_STXCSUM, false, err)) &&
	       device_set_up(device, true, err) &&
	       (!device->receives_redirects || set_feature(device, ETHTOOL_SGRO, true, err));
}

bool device_is_up(const struct device *device)
{
	struct ifreq request = {0};

	return ask_driver(device, SIOCGIFFLAGS, &request, NULL) && (request.ifr_flags & IFF_UP);
}

bool device_add_address(const struct device *device, const struct ip *ip, unsigned prefix_len,
                        struct error *err)
{
	union message_buffer buffer = {0};
	struct nlmsghdr *request = begin(&buffer, RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL);
	struct ifaddrmsg *address = mnl_nlmsg_put_extra_header(request, sizeof(*address));

	*address = (struct ifaddrmsg){
		.ifa_family = ip->family,
		.ifa_prefixlen = prefix_len,
		.ifa_flags = ip->family == AF_INET6 ? IFA_F_NODAD : 0,
		.ifa_index = device->index,
	};
	mnl_attr_put(request, IFA_LOCAL, ip_len(ip), ip->bytes);
	return submit(device, request, "add an address to", err) || lacks("CONFIG_IPV6", err);
}

bool device_add_default_route(const struct device *device, const struct ip *via, struct error *err)
{
	union message_buffer buffer = {0};
	struct nlmsghdr *request = begin(&buffer, RTM_NEWROUTE, NLM_F_CREATE);
	struct rtmsg *route = mnl_nlmsg_put_extra_header(request, sizeof(*route));

	*route = (struct rtmsg){via->family, .rtm_protocol = RTPROT_BOOT, .rtm_type = RTN_UNICAST};
	mnl_attr_put(request, RTA_GATEWAY, ip_len(via), via->bytes);
	mnl_attr_put_u32(request, RTA_OIF, device->index);
	return submit(device, request, "add a route by", err);
}
