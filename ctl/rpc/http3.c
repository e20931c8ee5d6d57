#include "rpc/http3.h"

#include <nghttp3/nghttp3.h>

#define MAX_HEADER_BYTES (16 * KIB)

static bool check(struct quic *quic, nghttp3_ssize result)
{
	if (result >= 0)
		return true;
	ngtcp2_ccerr_set_application_error(&quic->goodbye,
	                                   nghttp3_err_infer_quic_app_error_code(result), NULL, 0);
	return fail(&quic->error, "HTTP/3: %s", nghttp3_strerror(result));
}

static struct bytes bytes_of_buffer(const nghttp3_rcbuf *buffer)
{
	nghttp3_vec view = nghttp3_rcbuf_get_buf(buffer);

	return (struct bytes){view.base, view.len};
}

static int on_begin_headers(nghttp3_conn *session, int64_t id, void *arg, void *stream_arg)
{
	struct connection *conn = arg;

	conn->heard_at = monotonic_time();
	if (!conn->accepted || stream_arg)
		return 0;

	struct stream *stream = stream_new(conn);
	stream->id = id;
	return nghttp3_conn_set_stream_user_data(session, id, stream);
}

static int on_header(nghttp3_conn *session, int64_t id, int32_t token, nghttp3_rcbuf *name,
                     nghttp3_rcbuf *value, uint8_t flags, void *arg, void *stream)
{
	if (stream)
		stream_header(stream, bytes_of_buffer(name), bytes_of_buffer(value));
	return 0;
}

static int on_data(nghttp3_conn *session, int64_t id, const uint8_t *data, size_t len, void *arg,
                   void *stream)
{
	if (stream)
		stream_data(stream, (struct bytes){data, len});
	return 0;
}

static int on_end(nghttp3_conn *session, int64_t id, void *arg, void *stream)
{
	if (stream)
		stream_end(stream);
	return 0;
}

static int on_close(nghttp3_conn *session, int64_t id, uint64_t code, void *arg, void *stream)
{
	if (stream)
		stream_free(stream, "the peer reset the stream");
	return 0;
}

static int on_abort(nghttp3_conn *session, int64_t id, uint64_t code, void *arg, void *stream)
{
	struct quic *quic = arg;

	return ngtcp2_conn_shutdown_stream(quic->conn, 0, id, code) == 0
	               ? 0
	               : NGHTTP3_ERR_CALLBACK_FAILURE;
}

static int on_go_away(nghttp3_conn *session, int64_t id, void *arg)
{
	struct connection *conn = arg;

	conn->going_away = true;
	return 0;
}

static nghttp3_ssize read_body(nghttp3_conn *session, int64_t id, nghttp3_vec *parts, size_t count,
                               uint32_t *flags, void *arg, void *stream_arg)
{
	const struct stream *stream = stream_arg;
	struct bytes content = bytes_of(stream->out.content);

	*flags |= NGHTTP3_DATA_FLAG_EOF;
	parts[0] = (nghttp3_vec){(uint8_t *)content.data, content.len};
	return content.len > 0;
}

static bool send_message(struct stream *stream, const struct headers *headers)
{
	static const nghttp3_data_reader reader = {read_body};
	struct quic *quic = (struct quic *)stream->conn;
	const nghttp3_data_reader *body = stream->out.content ? &reader : NULL;
	nghttp3_nv fields[MAX_HEADERS];

	for (size_t i = 0; i < headers->count; i++) {
		const char *name = headers->fields[i].name, *value = headers->fields[i].value;

		fields[i] = (nghttp3_nv){(uint8_t *)name, (uint8_t *)value, strlen(name),
		                         strlen(value), NGHTTP3_NV_FLAG_NO_COPY_NAME};
	}
	if (quic->base.accepted)
		return nghttp3_conn_submit_response(quic->base.session, stream->id, fields,
		                                    headers->count, body) == 0;
	return ngtcp2_conn_open_bidi_stream(quic->conn, &stream->id, NULL) == 0 &&
	       nghttp3_conn_submit_request(quic->base.session, stream->id, fields, headers->count,
	                                   body, stream) == 0;
}

static bool has_room(struct connection *conn)
{
	return conn->streams.length < MAX_STREAMS &&
	       ngtcp2_conn_get_streams_bidi_left(((struct quic *)conn)->conn) > 0;
}

static bool abandon(struct quic *quic, int64_t id)
{
	if (!ngtcp2_is_bidi_stream(id))
		return true;
	nghttp3_conn_shutdown_stream_write(quic->base.session, id);
	return check(quic, nghttp3_conn_shutdown_stream_read(quic->base.session, id)) &&
	       ngtcp2_conn_shutdown_stream(quic->conn, 0, id, NGHTTP3_H3_REQUEST_CANCELLED) == 0;
}

static void reset(struct stream *stream)
{
	abandon((struct quic *)stream->conn, stream->id);
}

const struct http http3 = {DIALECT_CONNECT, has_room, send_message, reset};

static bool open_critical_streams(struct quic *quic)
{
	int64_t ids[3];

	FOR_EACH(id, ids, G_N_ELEMENTS(ids))
		if (ngtcp2_conn_open_uni_stream(quic->conn, id, NULL) != 0)
			return check(quic, NGHTTP3_ERR_H3_STREAM_CREATION_ERROR);
	return check(quic, nghttp3_conn_bind_control_stream(quic->base.session, ids[0])) &&
	       check(quic, nghttp3_conn_bind_qpack_streams(quic->base.session, ids[1], ids[2]));
}

static bool start(struct quic *quic)
{
	static const nghttp3_callbacks callbacks = {
		.begin_headers = on_begin_headers,
		.recv_header = on_header,
		.recv_data = on_data,
		.end_stream = on_end,
		.stream_close = on_close,
		.stop_sending = on_abort,
		.reset_stream = on_abort,
		.shutdown = on_go_away,
	};
	nghttp3_settings settings;
	nghttp3_conn *session;

	nghttp3_settings_default(&settings);
	settings.max_field_section_size = MAX_HEADER_BYTES;
	settings.qpack_encoder_max_dtable_capacity = 0;
	if (!check(quic,
	           quic->base.accepted
	                   ? nghttp3_conn_server_new(&session, &callbacks, &settings, NULL, quic)
	                   : nghttp3_conn_client_new(&session, &callbacks, &settings, NULL, quic)))
		return false;
	quic->base.session = session;
	quic->base.http = &http3;
	return open_critical_streams(quic);
}

static void stop(struct quic *quic)
{
	nghttp3_conn_del(quic->base.session);
}

/*
 * A client's control and QPACK streams tell a server without push or priorities nothing, so they go
 * unread. nghttp3 0.8 aborts on a PRIORITY_UPDATE frame that arrives in two parts.
 */
static bool received(struct quic *quic, int64_t id, struct bytes data, bool fin)
{
	if (!ngtcp2_is_bidi_stream(id)) {
		quic->base.heard_at = monotonic_time();
		if (quic->base.accepted)
			return true;
	}
	return check(quic,
	             nghttp3_conn_read_stream(quic->base.session, id, data.data, data.len, fin));
}

static bool peek(struct quic *quic, struct quic_output *output)
{
	nghttp3_vec parts[QUIC_MAX_PARTS];
	int fin = 0;
	nghttp3_ssize count = nghttp3_conn_writev_stream(quic->base.session, &output->stream, &fin,
	                                                 parts, QUIC_MAX_PARTS);

	for (nghttp3_ssize i = 0; i < count; i++)
		output->parts[output->count++] = (ngtcp2_vec){parts[i].base, parts[i].len};
	output->fin = fin;
	return check(quic, count);
}

static bool written(struct quic *quic, int64_t id, size_t len)
{
	return check(quic, nghttp3_conn_add_write_offset(quic->base.session, id, len));
}

static void blocked(struct quic *quic, int64_t id, bool for_good)
{
	(for_good ? nghttp3_conn_shutdown_stream_write
	          : nghttp3_conn_block_stream)(quic->base.session, id);
}

static bool unblocked(struct quic *quic, int64_t id)
{
	return check(quic, nghttp3_conn_unblock_stream(quic->base.session, id));
}

static bool acknowledged(struct quic *quic, int64_t id, size_t len)
{
	return check(quic, nghttp3_conn_add_ack_offset(quic->base.session, id, len));
}

static bool closed(struct quic *quic, int64_t id)
{
	int result = nghttp3_conn_close_stream(quic->base.session, id, NGHTTP3_H3_NO_ERROR);

	return result == NGHTTP3_ERR_STREAM_NOT_FOUND || check(quic, result);
}

const struct quic_protocol http3_protocol = {
	start,     stop,         received,         peek,   written, blocked,
	unblocked, acknowledged, .reset = abandon, closed,
};
