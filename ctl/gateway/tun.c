#include "gateway/tun.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <linux/rtnetlink.h>
#include <sys/ioctl.h>

#ifndef TUN_F_USO4
#define TUN_F_USO4 0x20
#define TUN_F_USO6 0x40
#endif

#define TCP_OFFLOADS (TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6)
/* What small packets need to outlast the child's waiting for a CPU. */
#define QUEUE_LEN 4096

bool tun_create(struct tun *tun, const char *name, struct error *err)
{
	auto_fd int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
	struct ifreq request = {.ifr_flags =
	                                (short)(IFF_TUN | IFF_NO_PI | IFF_VNET_HDR | IFF_TUN_EXCL)};

	if (fd < 0)
		return fail_errno(err, "cannot open /dev/net/tun");
	g_strlcpy(request.ifr_name, name, sizeof(request.ifr_name));
	if (ioctl(fd, TUNSETIFF, &request) < 0)
		return errno == EBUSY ? fail(err, "device: this machine already has a %s", name)
		                      : fail_errno(err, "cannot create the device %s", name);
	tun->udp_offload = ioctl(fd, TUNSETOFFLOAD, TCP_OFFLOADS | TUN_F_USO4 | TUN_F_USO6) == 0;
	if (!tun->udp_offload && ioctl(fd, TUNSETOFFLOAD, TCP_OFFLOADS) < 0)
		return fail_errno(err, "cannot turn on the offloads of %s", name);
	tun->index = if_nametoindex(name);
	tun->fd = g_steal_fd(&fd);
	return true;
}

bool tun_bring_up(const struct tun *tun, netlink *sock, uint16_t mtu, struct error *err)
{
	struct ifinfomsg link = {
		.ifi_index = (int)tun->index, .ifi_flags = IFF_UP, .ifi_change = IFF_UP};
	struct nlmsghdr *request = netlink_request(sock, RTM_NEWLINK, 0, &link, sizeof(link));

	mnl_attr_put_u32(request, IFLA_MTU, mtu);
	mnl_attr_put_u32(request, IFLA_TXQLEN, QUEUE_LEN);
	return netlink_call(sock, NULL, NULL) || fail_errno(err, "cannot bring the device up");
}

static void read_state(void *state, const struct nlmsghdr *message)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);

	*(enum tun_state *)state = message->nlmsg_type == RTM_DELLINK ? TUN_GONE
	                           : link->ifi_flags & IFF_UP         ? TUN_UP
	                                                              : TUN_DOWN;
}

enum tun_state tun_state(const struct tun *tun, netlink *sock, const struct nlmsghdr *message)
{
	struct ifinfomsg link = {.ifi_index = (int)tun->index};
	enum tun_state state = TUN_UNKNOWN;

	if (message) {
		read_state(&state, message);
		return state;
	}
	netlink_request(sock, RTM_GETLINK, 0, &link, sizeof(link));
	return !netlink_call(sock, read_state, &state) && errno == ENODEV ? TUN_GONE : state;
}
