/* A SCION/UDP socket on an event loop. It also sends and receives the SCMP meant for its port. */
#pragma once

#include "scion/packet.h"
#include "scion/scmp.h"
#include "util/loop.h"

/* A peer and the way there. */
struct remote {
	struct scion_addr addr;
	struct path path;
	struct endpoint next_hop; /* a border router; on the empty path, the peer itself */
};

/* A packet received, borrowed for the length of the handler's call. */
struct datagram {
	struct remote from;   /* ready for a reply: the path is reversed */
	struct scion_addr to; /* our own address, or a service address */
	uint16_t interface;   /* by which it entered the AS, or 0 */
	struct bytes payload;
};

/* Either may be NULL, and either may close the socket. */
struct socket_handlers {
	void (*udp)(void *arg, const struct datagram *datagram);
	void (*scmp)(void *arg, const struct datagram *datagram, const struct scmp *message);
};

struct socket_options {
	isd_as ia;
	struct endpoint local;   /* with port 0, a free one is chosen ... */
	struct port_range ports; /* ... from these, if there are any */
	const struct socket_handlers *handlers;
	void *arg;
};

typedef struct scion_socket scion_socket;

scion_socket *scion_socket_open(struct event_base *loop, const struct socket_options *options,
                                struct error *err);
void scion_socket_close(scion_socket *sock);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(scion_socket, scion_socket_close)

const struct scion_addr *scion_socket_addr(const scion_socket *sock);

/* Gives later packets another flow ID, and with it perhaps another instance of a service. */
void scion_socket_change_flow(scion_socket *sock);

/* These never block: a packet that finds the buffer full is lost, as on any link. */
bool scion_send_udp(scion_socket *sock, const struct remote *to, struct bytes payload,
                    struct error *err);
/* From another port than the socket's own, as a reply to service resolution is. */
bool scion_send_udp_from(scion_socket *sock, uint16_t port, const struct remote *to,
                         struct bytes payload, struct error *err);
bool scion_send_scmp(scion_socket *sock, const struct remote *to, const struct scmp *message,
                     struct error *err);

/* The non-blocking UDP socket beneath, for those who batch; -1 on failure. Fills in the port. */
int underlay_open(struct endpoint *local, struct port_range ports, struct error *err);

/* The source address that the kernel would use towards `peer`. */
bool local_ip_towards(const struct endpoint *peer, struct ip *local, struct error *err);
