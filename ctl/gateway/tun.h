/* A TUN device with virtio headers. It goes, with its routes, when its last descriptor does. */
#pragma once

#include "datapath/netlink.h"
#include <net/if.h>

struct tun {
	int fd;
	unsigned index;
	bool udp_offload; /* Linux 6.2 and later */
};

/* Fails if the name is taken. */
bool tun_create(struct tun *tun, const char *name, struct error *err);
bool tun_bring_up(const struct tun *tun, netlink *sock, uint16_t mtu, struct error *err);
