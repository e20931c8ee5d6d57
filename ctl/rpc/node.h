/*
 * The inside of a struct rpc.
 *
 *   server.c, client.c     requests and calls
 *   dialect.c              how gRPC and Connect put them into HTTP
 *   http2.c, http3.c       a stream for each
 *   tcp.c, quic.c          connections; tunnel.c carries HTTP/2 in QUIC
 *   peer.c                 what each caller may hold
 *   port.c, resolve.c      the SCION sockets
 *
 * Input and the public functions only queue work. Handlers and callbacks run in the node's turn,
 * never beneath a library, so they may do anything. The turn ends by flushing each connection that
 * was touched, so that a batch of replies costs one write.
 */
#pragma once

#include "rpc/limits.h"
#include "rpc/protection.h"
#include "rpc/rpc.h"
#include "rpc/tls.h"

#define RPC_COUNTERS(X)                                                \
	X(accepted, "Connections accepted.")                           \
	X(dialled, "Connections dialled.")                             \
	X(evicted, "Connections closed to make room for others.")      \
	X(requests, "Requests received.")                              \
	X(shed, "Requests and connections refused at a limit.")        \
	X(calls, "Calls made.")                                        \
	X(resent, "Calls sent again after their connection was lost.") \
	X(resets, "Connections ended by a peer's stateless reset.")    \
	X(retries, "QUIC Retry packets sent.")

struct rpc {
	struct event_base *loop;
	struct event *turn;
	bool *freed;                                              /* during a turn */
	GQueue requests, starting_calls, finished_calls, touched; /* the turn's work */

	GPtrArray *offers, *listeners;
	struct port *port;
	const struct as_config *as; /* or NULL */
	struct tls_context tls;
	struct secret reset_key;

	GHashTable *peers;        /* that have connected to us */
	GQueue accepted, dialled; /* connections, the least recently used first */
	GHashTable *pool;         /* the dialled ones that take new calls, by route */
	size_t held_requests, held_bytes;
	size_t reply_bytes; /* of the replies that are arriving */

	struct {
#define X(name, help) uint64_t name;
		RPC_COUNTERS(X)
#undef X
	} count;
};

/* There is work in one of the queues. */
void node_wake(rpc *node);
