/*
 * Drives ngtcp2: packets in, packets out, and one timer. ngtcp2 never sees the SCION path, and so
 * never migrates. A client gives up on a peer that stops acknowledging long before the idle
 * time-out, and pings while it awaits a reply, so that a dead path or a restart holds no call up
 * for long.
 */
#include "rpc/quic.h"

#include "rpc/port.h"
#include "rpc/protection.h"
#include "rpc/quic_events.h"
#include "util/log.h"
#include <netinet/in.h>

#define INITIAL_RTT (50 * MILLISECOND)
#define HANDSHAKE_TIMEOUT (5 * SECOND)
#define IDLE_TIMEOUT (90 * SECOND)
#define PING_INTERVAL SECOND
#define MIN_PATIENCE (500 * MILLISECOND)
#define PATIENCE_IN_PROBES 7 /* three probes, with their back-off */
#define MAX_BURST 32
#define BURST_GAP (250 * MICROSECOND)
#define SERVER_WINDOW (256 * KIB)
#define CLIENT_WINDOW (2 * MIB)
#define MAX_UNIDIRECTIONAL_STREAMS 8 /* HTTP/3 needs three */
#define CLOSED_NORMALLY 0x100        /* for both protocols */

static const struct sockaddr_in nowhere = {.sin_family = AF_INET};
static const ngtcp2_path only_path = {
	.local = {(ngtcp2_sockaddr *)&nowhere, sizeof(nowhere)},
	.remote = {(ngtcp2_sockaddr *)&nowhere, sizeof(nowhere)},
};

static const char *describe(int error)
{
	switch (error) {
	case NGTCP2_ERR_DRAINING:
		return "the peer closed the connection";
	case NGTCP2_ERR_IDLE_CLOSE:
		return "the connection was idle";
	case NGTCP2_ERR_HANDSHAKE_TIMEOUT:
		return "no answer to the handshake";
	case NGTCP2_ERR_RECV_VERSION_NEGOTIATION:
		return "the peer does not speak QUIC version 1";
	default:
		return ngtcp2_strerror(error);
	}
}

/* Settles what we and the peer are told of an error from ngtcp2. */
static void give_up(struct quic *quic, int error)
{
	uint8_t alert = ngtcp2_conn_get_tls_alert(quic->conn);

	quic->leaves_silently = error == NGTCP2_ERR_DRAINING || error == NGTCP2_ERR_IDLE_CLOSE ||
	                        error == NGTCP2_ERR_DROP_CONN || error == NGTCP2_ERR_RETRY ||
	                        error == NGTCP2_ERR_HANDSHAKE_TIMEOUT ||
	                        error == NGTCP2_ERR_RECV_VERSION_NEGOTIATION;
	if (alert)
		ngtcp2_ccerr_set_tls_alert(&quic->goodbye, alert, NULL, 0);
	else if (error != NGTCP2_ERR_CALLBACK_FAILURE)
		ngtcp2_ccerr_set_liberr(&quic->goodbye, error, NULL, 0);
	if (!*quic->error.text)
		error_set(&quic->error, "%s", describe(error));
}

/* The packet's length, 0 if there is nothing that may be sent now, or an error of ngtcp2. */
static ngtcp2_ssize write_packet(struct quic *quic, uint8_t *packet, nanos now)
{
	const struct quic_protocol *protocol = quic->protocol;

	for (;;) {
		struct quic_output out = {.stream = -1};
		ngtcp2_ssize taken = -1;

		if (protocol && ngtcp2_conn_get_max_data_left(quic->conn) > 0 &&
		    !protocol->peek(quic, &out))
			return NGTCP2_ERR_CALLBACK_FAILURE;
		uint32_t flags = NGTCP2_WRITE_STREAM_FLAG_MORE |
		                 (out.fin ? NGTCP2_WRITE_STREAM_FLAG_FIN : 0);
		ngtcp2_ssize len = ngtcp2_conn_writev_stream(quic->conn, NULL, NULL, packet,
		                                             QUIC_DATAGRAM_LEN, &taken, flags,
		                                             out.stream, out.parts, out.count, now);
		if (!protocol)
			return len;
		if (len == NGTCP2_ERR_STREAM_DATA_BLOCKED || len == NGTCP2_ERR_STREAM_SHUT_WR) {
			protocol->blocked(quic, out.stream, len == NGTCP2_ERR_STREAM_SHUT_WR);
			continue;
		}
		if (taken >= 0 && !protocol->written(quic, out.stream, taken))
			return NGTCP2_ERR_CALLBACK_FAILURE;
		if (len != NGTCP2_ERR_WRITE_MORE)
			return len;
	}
}

static nanos patience_ends(struct quic *quic)
{
	if (!quic->unanswered_since)
		return INT64_MAX;
	return quic->unanswered_since +
	       MAX(MIN_PATIENCE, PATIENCE_IN_PROBES * (nanos)ngtcp2_conn_get_pto(quic->conn));
}

/* While we were held up we sent no probes, so that time is not the peer's to answer for. */
static void excuse_delay(struct quic *quic, nanos now)
{
	if (!quic->unanswered_since || now <= quic->wakes_at ||
	    quic->wakes_at >= patience_ends(quic))
		return;
	quic->unanswered_since += now - quic->wakes_at;
	quic->wakes_at = now;
}

/* We await acknowledgements, and at first the HTTP settings that show the protocol to be served. */
static void await_answer(struct quic *quic, nanos now)
{
	ngtcp2_conn_info info;

	ngtcp2_conn_get_conn_info(quic->conn, &info);
	if (info.bytes_in_flight == 0 && quic->base.heard_at)
		quic->unanswered_since = 0;
	else if (!quic->unanswered_since)
		quic->unanswered_since = now;
	ngtcp2_conn_set_keep_alive_timeout(quic->conn, quic->base.streams.head ? PING_INTERVAL
	                                                                       : KEEP_ALIVE_OFF);
}

/* Short bursts take the place of pacing, which would cost a wake-up after every small message. */
static bool flush(struct connection *conn, struct error *err)
{
	struct quic *quic = (struct quic *)conn;
	uint8_t packet[QUIC_DATAGRAM_LEN];
	nanos now = monotonic_time();
	ngtcp2_ssize len = 0;

	excuse_delay(quic, now); /* setting the timer cancels an expiry that is overdue */
	for (int sent = 0; sent < MAX_BURST && (len = write_packet(quic, packet, now)) > 0; sent++)
		port_send(quic->port, &quic->remote, (struct bytes){packet, len});
	if (len < 0) {
		give_up(quic, len);
		return fail(err, "%s", quic->error.text);
	}
	if (quic->protocol)
		g_clear_pointer(&quic->tls, tls_free);
	if (!conn->accepted && quic->protocol)
		await_answer(quic, now);
	nanos next = MIN(ngtcp2_conn_get_expiry(quic->conn), (ngtcp2_tstamp)patience_ends(quic));
	quic->wakes_at = CLAMP(next, now, now + (len > 0 ? BURST_GAP : IDLE_TIMEOUT));
	timer_set(quic->timer, quic->wakes_at - now);
	return true;
}

static bool carry_on(struct quic *quic, int error)
{
	if (error) {
		give_up(quic, error);
		connection_close(&quic->base, quic->error.text);
		return false;
	}
	connection_touch(&quic->base);
	return true;
}

static void on_timer(void *arg)
{
	struct quic *quic = arg;
	nanos now = monotonic_time();

	excuse_delay(quic, now);
	if (now >= patience_ends(quic))
		connection_close(&quic->base, "the peer has stopped answering");
	else
		carry_on(quic, ngtcp2_conn_handle_expiry(quic->conn, now));
}

static int read_packet(struct quic *quic, struct bytes packet)
{
	return ngtcp2_conn_read_pkt(quic->conn, &only_path, NULL, packet.data, packet.len,
	                            monotonic_time());
}

bool quic_offer(struct quic *quic, struct bytes packet)
{
	return carry_on(quic, read_packet(quic, packet));
}

void quic_receive(struct quic *quic, struct bytes packet)
{
	if (quic->base.heard_at)
		quic->unanswered_since = 0;
	quic_offer(quic, packet);
}

/* There is no closing period: what the peer still sends draws a stateless reset. */
static void say_goodbye(struct quic *quic)
{
	uint8_t packet[QUIC_DATAGRAM_LEN];

	/* ngtcp2 0.12 can abort if an application's error ends a handshake. */
	if (quic->tls && quic->goodbye.type == NGTCP2_CCERR_TYPE_APPLICATION)
		quic->goodbye = (ngtcp2_ccerr){.error_code = NGTCP2_APPLICATION_ERROR};

	ngtcp2_ssize len = ngtcp2_conn_write_connection_close(
		quic->conn, NULL, NULL, packet, sizeof(packet), &quic->goodbye, monotonic_time());

	if (len > 0)
		port_send(quic->port, &quic->remote, (struct bytes){packet, len});
}

static void quic_free(struct connection *conn)
{
	struct quic *quic = (struct quic *)conn;

	if (quic->conn && !quic->leaves_silently)
		say_goodbye(quic);
	if (quic->protocol)
		quic->protocol->stop(quic);
	quic->port->unproven -= quic->unproven;
	g_hash_table_remove(quic->port->connections, &quic->stem);
	if (quic->first_id.datalen)
		g_hash_table_remove(quic->port->connections, &quic->first_id);
	g_clear_pointer(&quic->tls, tls_free);
	g_clear_pointer(&quic->conn, ngtcp2_conn_del);
	timer_free(quic->timer);
	g_free(quic);
}

static struct quic *quic_new(struct port *port, const struct remote *remote, bool accepted)
{
	static const struct carrier carrier = {flush, quic_free};
	struct quic *quic = g_new0(struct quic, 1);

	connection_init(&quic->base, port->node, &carrier, accepted);
	quic->port = port;
	quic->remote = *remote;
	quic->base.remote = &quic->remote;
	quic->timer = timer_new(port->node->loop, on_timer, quic);
	quic->stem = port_new_stem();
	g_hash_table_insert(port->connections, &quic->stem, quic);
	ngtcp2_ccerr_set_application_error(&quic->goodbye, CLOSED_NORMALLY, NULL, 0);
	return quic;
}

struct setup {
	ngtcp2_callbacks callbacks;
	ngtcp2_settings settings;
	ngtcp2_transport_params params;
	ngtcp2_cid id;
};

static struct setup setup_for(const struct quic *quic)
{
	struct setup setup = {.callbacks = quic_callbacks(), .id = port_new_id(&quic->stem)};
	size_t window = quic->base.accepted ? SERVER_WINDOW : CLIENT_WINDOW;

	ngtcp2_settings_default(&setup.settings);
	setup.settings.initial_ts = monotonic_time();
	setup.settings.initial_rtt = INITIAL_RTT;
	setup.settings.handshake_timeout = HANDSHAKE_TIMEOUT;
	setup.settings.max_tx_udp_payload_size = QUIC_DATAGRAM_LEN;
	setup.settings.no_pmtud = true;
	ngtcp2_transport_params_default(&setup.params);
	setup.params.initial_max_data = window;
	setup.params.initial_max_stream_data_bidi_local = window;
	setup.params.initial_max_stream_data_bidi_remote = window;
	setup.params.initial_max_stream_data_uni = window;
	setup.params.initial_max_streams_bidi = quic->base.accepted ? MAX_STREAMS : 0;
	setup.params.initial_max_streams_uni = MAX_UNIDIRECTIONAL_STREAMS;
	setup.params.max_idle_timeout = IDLE_TIMEOUT;
	setup.params.disable_active_migration = true;
	return setup;
}

static bool start_client(struct quic *quic, enum alpn preferred, struct error *err)
{
	struct setup setup = setup_for(quic);
	ngtcp2_cid theirs = port_new_stem();
	struct scion_addr name = {quic->remote.addr.ia, quic->remote.addr.host};
	int error = ngtcp2_conn_client_new(&quic->conn, &theirs, &setup.id, &only_path,
	                                   NGTCP2_PROTO_VER_V1, &setup.callbacks, &setup.settings,
	                                   &setup.params, NULL, quic);

	if (error) {
		quic->conn = NULL;
		return fail(err, "cannot start QUIC: %s", ngtcp2_strerror(error));
	}
	protection_accept_retry(quic->conn);
	return (quic->tls = tls_connect(&quic->base.node->tls, quic->conn, scion_addr_str(&name),
	                                preferred, err));
}

struct connection *quic_dial(struct port *port, const struct remote *to, enum alpn preferred,
                             struct error *err)
{
	struct quic *quic = quic_new(port, to, false);

	if (start_client(quic, preferred, err))
		return &quic->base;
	connection_close(&quic->base, "cannot start");
	return NULL;
}

static bool start_server(struct quic *quic, const ngtcp2_pkt_hd *initial,
                         const ngtcp2_cid *before_retry)
{
	struct setup setup = setup_for(quic);

	setup.params.original_dcid = before_retry ? *before_retry : initial->dcid;
	MARK_ORIGINAL_DCID(&setup.params);
	if (before_retry) {
		setup.params.retry_scid = initial->dcid;
		setup.params.retry_scid_present = true;
		TOKEN_DATA(&setup.settings) = TOKEN_DATA(initial);
		TOKEN_LEN(&setup.settings) = TOKEN_LEN(initial);
	}
	setup.params.stateless_reset_token_present = true;
	port_reset_token(quic->port, &setup.id, setup.params.stateless_reset_token);

	int error = ngtcp2_conn_server_new(&quic->conn, &initial->scid, &setup.id, &only_path,
	                                   initial->version, &setup.callbacks, &setup.settings,
	                                   &setup.params, NULL, quic);
	if (error) {
		quic->conn = NULL;
		return fail(&quic->error, "cannot start QUIC: %s", ngtcp2_strerror(error));
	}
	return (quic->tls = tls_accept(&quic->base.node->tls, quic->conn, &quic->error));
}

bool quic_accept(struct port *port, const struct datagram *datagram, const ngtcp2_pkt_hd *initial,
                 const ngtcp2_cid *before_retry)
{
	struct quic *quic = quic_new(port, &datagram->from, true);

	quic->base.interface = port_interface(port, datagram);
	quic->first_id = initial->dcid;
	g_hash_table_insert(port->connections, &quic->first_id, quic);
	quic->unproven = true;
	port->unproven++;
	if ((before_retry && !quic_prove(quic)) || !start_server(quic, initial, before_retry)) {
		log_warning("refused a connection from %s: %s", scion_addr_str(&quic->remote.addr),
		            quic->error.text);
		connection_close(&quic->base, quic->error.text);
		return true;
	}
	int error = read_packet(quic, datagram->payload);
	carry_on(quic, error);
	return error != NGTCP2_ERR_RETRY;
}
