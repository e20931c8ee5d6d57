/*
 * Since Linux 6.3 the "netdev" netlink family says which devices take redirected frames. Before
 * that it has to be inferred: a veth takes them if its peer runs a native program or has GRO on,
 * and any other device is trusted to once it runs a native program itself.
 */
#include "datapath/abilities.h"

#include "datapath/netlink.h"
#include "util/file.h"
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/genetlink.h>
#include <linux/sockios.h>
#include <sched.h>
#include <sys/ioctl.h>

/* From linux/netdev.h, which Debian 12's headers predate. */
enum {
	NETDEV_GET_DEVICE = 1,
	NETDEV_IFINDEX = 1,
	NETDEV_XDP_FEATURES = 3,
	NETDEV_TAKES_FRAMES = 1 << 2,
	NETDEV_TAKES_FRAGMENTS = 1 << 6,
};

/* A longer frame may come in several buffers. */
#define ONE_PAGE_MTU 3498

struct abilities {
	network *net;
	netlink *requests;
	uint16_t family; /* 0 if the kernel has none */
	unsigned group;
	struct netlink_watch *watch;
	void (*changed)(void *arg);
	void *arg;
};

static void read_family(void *arg, const struct nlmsghdr *message)
{
	const struct nlattr *at[CTRL_ATTR_MAX + 1] = {0}, *groups[2] = {0};
	const struct nlattr *first[CTRL_ATTR_MCAST_GRP_MAX + 1] = {0};
	struct abilities *abilities = arg;

	netlink_attributes(message, GENL_HDRLEN, at, G_N_ELEMENTS(at));
	netlink_nested(at[CTRL_ATTR_MCAST_GROUPS], groups, G_N_ELEMENTS(groups));
	netlink_nested(groups[1], first, G_N_ELEMENTS(first));
	abilities->family = netlink_number(at[CTRL_ATTR_FAMILY_ID]);
	abilities->group = netlink_number(first[CTRL_ATTR_MCAST_GRP_ID]);
}

static struct nlmsghdr *request(struct abilities *abilities, uint16_t family, uint8_t command)
{
	struct genlmsghdr header = {.cmd = command, .version = 1};

	return netlink_request(abilities->requests, family, 0, &header, sizeof(header));
}

static void notified(void *arg, const struct nlmsghdr *message)
{
	struct abilities *abilities = arg;

	abilities->changed(abilities->arg);
}

struct abilities *abilities_new(struct event_base *loop, network *net, void (*changed)(void *arg),
                                void *arg, struct error *err)
{
	netlink *requests = netlink_open(NETLINK_GENERIC, err);

	if (!requests)
		return NULL;

	struct abilities *abilities = g_new(struct abilities, 1);

	*abilities = (struct abilities){net, requests, .changed = changed, .arg = arg};
	mnl_attr_put_strz(request(abilities, GENL_ID_CTRL, CTRL_CMD_GETFAMILY),
	                  CTRL_ATTR_FAMILY_NAME, "netdev");
	if (netlink_call(requests, read_family, abilities))
		abilities->watch =
			netlink_watch_new(loop, NETLINK_GENERIC, (unsigned[]){abilities->group, 0},
		                          notified, abilities, NULL);
	return abilities;
}

void abilities_free(struct abilities *abilities)
{
	if (!abilities)
		return;
	netlink_watch_free(abilities->watch);
	netlink_close(abilities->requests);
	g_free(abilities);
}

static int any_socket(void)
{
	return socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
}

static int socket_within(int namespace)
{
	auto_fd int home = open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC);

	if (home < 0 || setns(namespace, CLONE_NEWNET) != 0)
		return -1;

	int fd = any_socket();

	if (setns(home, CLONE_NEWNET) != 0)
		abort(); /* whatever we did next would happen in another's network */
	return fd;
}

/* A namespace cannot be opened by its ID, so only those that `ip netns` names are found. */
static int socket_beside_peer(network *net, const struct device *veth)
{
	if (veth->parent_namespace < 0)
		return any_socket();

	g_autoptr(GPtrArray) paths = directory_list("/run/netns", "", NULL);

	for (size_t i = 0; paths && i < paths->len; i++) {
		auto_fd int namespace = open(paths->pdata[i], O_RDONLY | O_CLOEXEC);

		if (namespace >= 0 &&
		    network_namespace_id(net, namespace) == veth->parent_namespace)
			return socket_within(namespace);
	}
	return -1;
}

static bool ethtool_get(int fd, const struct device *device, uint32_t command, uint32_t *value)
{
	struct ethtool_value question = {.cmd = command};
	struct ifreq call = {.ifr_data = (void *)&question};

	g_strlcpy(call.ifr_name, device->name, sizeof(call.ifr_name));
	if (fd < 0 || ioctl(fd, SIOCETHTOOL, &call) != 0)
		return false;
	*value = question.data;
	return true;
}

static bool is_veth(const struct device *device)
{
	return g_str_equal(device->kind, "veth");
}

static bool peer_polls(network *net, const struct device *veth)
{
	struct device peer;
	uint32_t gro;

	if (!network_peer(net, veth, &peer))
		return false;
	if (peer.native)
		return true;

	auto_fd int fd = socket_beside_peer(net, veth);

	return ethtool_get(fd, &peer, ETHTOOL_GGRO, &gro) && gro;
}

static void read_features(void *features, const struct nlmsghdr *message)
{
	const struct nlattr *at[NETDEV_XDP_FEATURES + 1] = {0};

	netlink_attributes(message, GENL_HDRLEN, at, G_N_ELEMENTS(at));
	*(uint32_t *)features = netlink_number(at[NETDEV_XDP_FEATURES]);
}

bool device_takes_frames(struct abilities *abilities, const struct device *device, bool native)
{
	uint32_t features = 0;

	if (!abilities->family)
		return is_veth(device) ? peer_polls(abilities->net, device) : native;
	mnl_attr_put_u32(request(abilities, abilities->family, NETDEV_GET_DEVICE), NETDEV_IFINDEX,
	                 device->ifindex);
	netlink_call(abilities->requests, read_features, &features);
	return features & NETDEV_TAKES_FRAMES &&
	       (device->mtu <= ONE_PAGE_MTU || features & NETDEV_TAKES_FRAGMENTS);
}

/* A veth hands over the tag as its peer left it: beside the frame, if that offloads tagging. */
bool device_shows_tags(struct abilities *abilities, const struct device *device)
{
	auto_fd int fd =
		is_veth(device) ? socket_beside_peer(abilities->net, device) : any_socket();
	struct device peer;
	uint32_t flags;

	if (!is_veth(device))
		return ethtool_get(fd, device, ETHTOOL_GFLAGS, &flags) &&
		       !(flags & ETH_FLAG_RXVLAN);
	return network_peer(abilities->net, device, &peer) &&
	       ethtool_get(fd, &peer, ETHTOOL_GFLAGS, &flags) && !(flags & ETH_FLAG_TXVLAN);
}
