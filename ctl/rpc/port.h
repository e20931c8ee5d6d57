/* A node's SCION/UDP socket, which all its QUIC connections share. */
#pragma once

#include "rpc/node.h"

struct port {
	rpc *node;
	struct rpc_scion_options options;
	scion_socket *socket;
	GHashTable *connections; /* by the stem of their IDs, and by a client's first choice */
	unsigned unproven;       /* handshakes */
	struct secret token_key;
	struct rate_limit resets;
	struct resolver *resolvers[2]; /* for control and for discovery services, while in use */
};

void port_close(struct port *port);
void port_send(struct port *port, const struct remote *to, struct bytes packet);
/* The datagram's interface, or 0 if a host of our AS has made it up. */
uint16_t port_interface(const struct port *port, const struct datagram *datagram);
/* Passes a message on to the node's owner. */
void port_scmp(void *arg, const struct datagram *datagram, const struct scmp *message);

/* All IDs of a connection start with its random stem, so one entry in the table finds them all. */
ngtcp2_cid port_new_stem(void);
ngtcp2_cid port_new_id(const ngtcp2_cid *stem);
void port_reset_token(const struct port *port, const ngtcp2_cid *id, uint8_t *token);
