/* One QUIC connection over SCION/UDP. It keeps the path that it began with. */
#pragma once

#include "rpc/connection.h"
#include "rpc/tls.h"

/* The least that QUIC allows, which leaves most room for a long SCION header. */
#define QUIC_DATAGRAM_LEN 1200
#define QUIC_MAX_PARTS 8

struct quic;
struct port;

/* Stream data to send, which stays in place until it is acknowledged or its stream is closed. */
struct quic_output {
	int64_t stream; /* -1 for none */
	ngtcp2_vec parts[QUIC_MAX_PARTS];
	size_t count;
	bool fin;
};

/* What runs on a connection. A function that fails has set the connection's error. */
struct quic_protocol {
	bool (*start)(struct quic *quic);
	void (*stop)(struct quic *quic);
	bool (*received)(struct quic *quic, int64_t stream, struct bytes data, bool fin);
	/* These three may not call ngtcp2, which is in the middle of a packet. */
	bool (*peek)(struct quic *quic, struct quic_output *output);
	bool (*written)(struct quic *quic, int64_t stream, size_t len);
	void (*blocked)(struct quic *quic, int64_t stream, bool for_good);
	bool (*unblocked)(struct quic *quic, int64_t stream);
	bool (*acknowledged)(struct quic *quic, int64_t stream, size_t len);
	bool (*reset)(struct quic *quic, int64_t stream);
	bool (*closed)(struct quic *quic, int64_t stream);
};

struct quic {
	struct connection base;
	struct port *port;
	struct remote remote;
	ngtcp2_conn *conn;
	struct tls *tls;                      /* until the first flush after the handshake */
	const struct quic_protocol *protocol; /* after it */
	void *state;                          /* the protocol's */
	struct timer *timer;
	ngtcp2_cid stem, first_id; /* what the port knows it by */
	nanos wakes_at, unanswered_since;
	bool unproven;

	struct error error;
	ngtcp2_ccerr goodbye;
	bool leaves_silently;
};

struct connection *quic_dial(struct port *port, const struct remote *to, enum alpn preferred,
                             struct error *err);
/*
 * `before_retry` is the client's first choice of ID if it has answered a Retry, else NULL. False if
 * it has to answer one first, because its packets are out of order.
 */
bool quic_accept(struct port *port, const struct datagram *datagram, const ngtcp2_pkt_hd *initial,
                 const ngtcp2_cid *before_retry);
/* A packet that bears one of its IDs. May close the connection. */
void quic_receive(struct quic *quic, struct bytes packet);
/* Any packet. False if it closed the connection. */
bool quic_offer(struct quic *quic, struct bytes packet);
