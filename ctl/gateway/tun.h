/* A TUN device with virtio headers. It goes, with its routes, when its last descriptor does. */
#pragma once

#include "datapath/netlink.h"
#include <net/if.h>

struct tun {
	int fd;
	unsigned index;
	bool udp_offload; /* Linux 6.2 and later */
};

enum tun_state {
	TUN_UNKNOWN, /* the kernel did not say */
	TUN_GONE,
	TUN_DOWN,
	TUN_UP
};

/* Fails if the name is taken. */
bool tun_create(struct tun *tun, const char *name, struct error *err);
bool tun_bring_up(const struct tun *tun, netlink *sock, uint16_t mtu, struct error *err);
/* As a link message has it, or without one, as the kernel does. */
enum tun_state tun_state(const struct tun *tun, netlink *sock, const struct nlmsghdr *message);
