/*
 * The gateway's data plane, between the TUN device and the data socket. Each direction takes all
 * that is waiting, up to a limit, and passes it on together; nothing ever waits for more.
 */
#pragma once

#include "gateway/state.h"

struct ip_tunnel *ip_tunnel_new(struct gateway *gateway);
void ip_tunnel_free(struct ip_tunnel *tunnel);

/* Each takes its descriptor and closes the one before. Packets flow once it has both. */
void ip_tunnel_set_socket(struct ip_tunnel *tunnel, int fd);
void ip_tunnel_set_device(struct ip_tunnel *tunnel, int fd, bool udp_offload);
