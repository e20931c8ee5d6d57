#include "rpc/quic_events.h"

#include "rpc/http3.h"
#include "rpc/peer.h"
#include "rpc/port.h"
#include "rpc/tunnel.h"

static int outcome(bool success)
{
	return success ? 0 : NGTCP2_ERR_CALLBACK_FAILURE;
}

/* A handshake proves the way back, but not the ISD-AS. */
static struct peer_id identify(const struct quic *quic)
{
	if (quic->base.interface)
		return (struct peer_id){quic->remote.addr.ia, quic->base.interface};
	return (struct peer_id){.ip = quic->remote.next_hop.ip};
}

bool quic_prove(struct quic *quic)
{
	quic->port->unproven -= quic->unproven;
	quic->unproven = false;
	if (quic->base.peer || peer_admit(&quic->base, identify(quic), &quic->error))
		return true;
	quic->goodbye = (ngtcp2_ccerr){.error_code = NGTCP2_CONNECTION_REFUSED};
	return false;
}

static int on_client_start(ngtcp2_conn *conn, void *arg)
{
	struct quic *quic = arg;

	return outcome(protection_start(conn, ngtcp2_conn_get_dcid(conn)) &&
	               tls_advance(quic->tls, &quic->error));
}

static int on_crypto_data(ngtcp2_conn *conn, ngtcp2_encryption_level level, uint64_t offset,
                          const uint8_t *data, size_t len, void *arg)
{
	struct quic *quic = arg;

	if (level == NGTCP2_ENCRYPTION_LEVEL_1RTT) /* session tickets, which we do not use */
		return 0;
	return quic->tls && tls_receive(quic->tls, level, (struct bytes){data, len}, &quic->error)
	               ? 0
	               : NGTCP2_ERR_CRYPTO;
}

static int on_handshake_completed(ngtcp2_conn *conn, void *arg)
{
	struct quic *quic = arg;

	if (quic->base.accepted && !quic_prove(quic))
		return outcome(false);
	quic->protocol = tls_alpn(quic->tls) == ALPN_HTTP3 ? &http3_protocol : &tunnel_protocol;
	return outcome(quic->protocol->start(quic));
}

/* An honest server first awaits our last message. ngtcp2 0.12 would crash sending it. */
static int on_handshake_confirmed(ngtcp2_conn *conn, void *arg)
{
	struct quic *quic = arg;

	return outcome(quic->base.accepted || !quic->tls ||
	               fail(&quic->error, "the peer confirmed an unfinished handshake"));
}

/* What is received is consumed at once, so the windows bound only what arrives out of order. */
static int on_stream_data(ngtcp2_conn *conn, uint32_t flags, int64_t stream, uint64_t offset,
                          const uint8_t *data, size_t len, void *arg, void *stream_arg)
{
	struct quic *quic = arg;

	ngtcp2_conn_extend_max_offset(conn, len);
	return outcome(quic->protocol &&
	               ngtcp2_conn_extend_max_stream_offset(conn, stream, len) == 0 &&
	               quic->protocol->received(quic, stream, (struct bytes){data, len},
	                                        flags & NGTCP2_STREAM_DATA_FLAG_FIN));
}

static int on_acknowledged(ngtcp2_conn *conn, int64_t stream, uint64_t offset, uint64_t len,
                           void *arg, void *stream_arg)
{
	struct quic *quic = arg;

	return outcome(quic->protocol && quic->protocol->acknowledged(quic, stream, len));
}

static int on_window(ngtcp2_conn *conn, int64_t stream, uint64_t limit, void *arg, void *stream_arg)
{
	struct quic *quic = arg;

	return outcome(quic->protocol && quic->protocol->unblocked(quic, stream));
}

static int on_stream_reset(ngtcp2_conn *conn, int64_t stream, uint64_t size, uint64_t code,
                           void *arg, void *stream_arg)
{
	struct quic *quic = arg;

	return outcome(quic->protocol && quic->protocol->reset(quic, stream));
}

static int on_stream_close(ngtcp2_conn *conn, uint32_t flags, int64_t stream, uint64_t code,
                           void *arg, void *stream_arg)
{
	struct quic *quic = arg;

	if (quic->base.accepted && ngtcp2_is_bidi_stream(stream))
		ngtcp2_conn_extend_max_streams_bidi(conn, 1);
	return outcome(quic->protocol && quic->protocol->closed(quic, stream));
}

static int on_stateless_reset(ngtcp2_conn *conn, const ngtcp2_pkt_stateless_reset *reset, void *arg)
{
	struct quic *quic = arg;

	quic->base.node->count.resets++;
	error_set(&quic->error, "the peer has forgotten the connection");
	return 0;
}

static void on_random(uint8_t *out, size_t len, const ngtcp2_rand_ctx *context)
{
	random_fill(out, len);
}

static int on_path_challenge(ngtcp2_conn *conn, uint8_t *out, void *arg)
{
	random_fill(out, NGTCP2_PATH_CHALLENGE_DATALEN);
	return 0;
}

static int on_new_id(ngtcp2_conn *conn, ngtcp2_cid *id, uint8_t *reset_token, size_t len, void *arg)
{
	struct quic *quic = arg;

	*id = port_new_id(&quic->stem);
	port_reset_token(quic->port, id, reset_token);
	return 0;
}

ngtcp2_callbacks quic_callbacks(void)
{
	ngtcp2_callbacks callbacks = {
		.client_initial = on_client_start,
		.recv_crypto_data = on_crypto_data,
		.handshake_completed = on_handshake_completed,
		.handshake_confirmed = on_handshake_confirmed,
		.recv_stream_data = on_stream_data,
		.acked_stream_data_offset = on_acknowledged,
		.extend_max_stream_data = on_window,
		.stream_reset = on_stream_reset,
		.stream_close = on_stream_close,
		.recv_stateless_reset = on_stateless_reset,
		.rand = on_random,
		.get_path_challenge_data = on_path_challenge,
		.get_new_connection_id = on_new_id,
	};

	protection_callbacks(&callbacks);
	return callbacks;
}
