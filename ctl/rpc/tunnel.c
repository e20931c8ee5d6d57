#include "rpc/tunnel.h"

#include "rpc/http2.h"

#define TUNNEL_STREAM 0
#define MAX_UNACKNOWLEDGED (256 * KIB)

struct tunnel {
	GQueue pieces;       /* of output, as GBytes; only the last may be partly unsent */
	size_t held;         /* in all of them */
	size_t unsent;       /* of the last */
	size_t acknowledged; /* of the first */
	bool open, blocked;
};

static bool start(struct quic *quic)
{
	struct tunnel *tunnel = quic->state = g_new0(struct tunnel, 1);
	int64_t id;

	http2_start(&quic->base);
	if (quic->base.accepted)
		return true;
	tunnel->open = ngtcp2_conn_open_bidi_stream(quic->conn, &id, NULL) == 0;
	return tunnel->open || fail(&quic->error, "the peer allows no stream");
}

static void stop(struct quic *quic)
{
	struct tunnel *tunnel = quic->state;

	http2_stop(&quic->base);
	g_queue_clear_full(&tunnel->pieces, (GDestroyNotify)g_bytes_unref);
	g_free(tunnel);
}

static bool closed(struct quic *quic, int64_t id)
{
	return fail(&quic->error, "the peer closed its stream");
}

static bool received(struct quic *quic, int64_t id, struct bytes data, bool fin)
{
	struct tunnel *tunnel = quic->state;

	if (id != TUNNEL_STREAM)
		return fail(&quic->error, "the peer opened a second stream");
	tunnel->open = true;
	return http2_consume(&quic->base, data, &quic->error) && (!fin || closed(quic, id));
}

static bool produce(struct quic *quic, struct tunnel *tunnel)
{
	uint8_t output[2 * HTTP2_FRAME_ROOM];

	if (!http2_produce(&quic->base, output, sizeof(output), &tunnel->unsent, &quic->error))
		return false;
	if (tunnel->unsent > 0)
		g_queue_push_tail(&tunnel->pieces, g_bytes_new(output, tunnel->unsent));
	tunnel->held += tunnel->unsent;
	return tunnel->held > 0 || http2_goes_on(&quic->base, &quic->error);
}

static bool peek(struct quic *quic, struct quic_output *output)
{
	struct tunnel *tunnel = quic->state;

	if (!tunnel->open || tunnel->blocked)
		return true;
	if (tunnel->unsent == 0 && tunnel->held < MAX_UNACKNOWLEDGED && !produce(quic, tunnel))
		return false;
	if (tunnel->unsent > 0) {
		struct bytes last = bytes_of(g_queue_peek_tail(&tunnel->pieces));

		*output = (struct quic_output){
			TUNNEL_STREAM,
			{{(uint8_t *)last.data + last.len - tunnel->unsent, tunnel->unsent}},
			1};
	}
	return true;
}

static bool written(struct quic *quic, int64_t id, size_t len)
{
	struct tunnel *tunnel = quic->state;

	tunnel->unsent -= len;
	return true;
}

static void blocked(struct quic *quic, int64_t id, bool for_good)
{
	struct tunnel *tunnel = quic->state;

	tunnel->blocked = true;
	quic->base.going_away |= for_good;
}

static bool unblocked(struct quic *quic, int64_t id)
{
	struct tunnel *tunnel = quic->state;

	tunnel->blocked = false;
	return true;
}

static bool acknowledged(struct quic *quic, int64_t id, size_t len)
{
	struct tunnel *tunnel = quic->state;

	tunnel->acknowledged += len;
	while (tunnel->pieces.head &&
	       tunnel->acknowledged >= g_bytes_get_size(tunnel->pieces.head->data)) {
		g_autoptr(GBytes) first = g_queue_pop_head(&tunnel->pieces);

		tunnel->acknowledged -= g_bytes_get_size(first);
		tunnel->held -= g_bytes_get_size(first);
	}
	return true;
}

const struct quic_protocol tunnel_protocol = {
	start,     stop,         received,        peek,   written, blocked,
	unblocked, acknowledged, .reset = closed, closed,
};
