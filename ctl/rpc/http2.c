#include "rpc/http2.h"

#include <nghttp2/nghttp2.h>

#define WINDOW (4 * MIB)
#define MAX_QUEUED_FRAMES (8 * MAX_STREAMS)

static struct stream *stream_of(nghttp2_session *session, int32_t id)
{
	return nghttp2_session_get_stream_user_data(session, id);
}

static int on_begin_headers(nghttp2_session *session, const nghttp2_frame *frame, void *arg)
{
	struct connection *conn = arg;

	if (conn->accepted && frame->hd.type == NGHTTP2_HEADERS &&
	    frame->headers.cat == NGHTTP2_HCAT_REQUEST) {
		struct stream *stream = stream_new(conn);

		stream->id = frame->hd.stream_id;
		nghttp2_session_set_stream_user_data(session, stream->id, stream);
	}
	return 0;
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                     size_t name_len, const uint8_t *value, size_t value_len, uint8_t flags,
                     void *arg)
{
	struct stream *stream = stream_of(session, frame->hd.stream_id);

	if (stream)
		stream_header(stream, (struct bytes){name, name_len},
		              (struct bytes){value, value_len});
	return 0;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t id, const uint8_t *data,
                   size_t len, void *arg)
{
	struct stream *stream = stream_of(session, id);

	if (stream)
		stream_data(stream, (struct bytes){data, len});
	return 0;
}

static int on_frame(nghttp2_session *session, const nghttp2_frame *frame, void *arg)
{
	struct connection *conn = arg;
	bool of_message = frame->hd.type == NGHTTP2_HEADERS || frame->hd.type == NGHTTP2_DATA;
	struct stream *stream;

	if (frame->hd.type == NGHTTP2_GOAWAY)
		conn->going_away = true;
	if (of_message && (frame->hd.flags & NGHTTP2_FLAG_END_STREAM) &&
	    (stream = stream_of(session, frame->hd.stream_id)))
		stream_end(stream);
	return 0;
}

static int on_stream_close(nghttp2_session *session, int32_t id, uint32_t code, void *arg)
{
	struct stream *stream = stream_of(session, id);

	if (stream)
		stream_free(stream, "the peer reset the stream");
	return 0;
}

static nghttp2_nv field(const char *name, const char *value)
{
	return (nghttp2_nv){(uint8_t *)name, (uint8_t *)value, strlen(name), strlen(value),
	                    NGHTTP2_NV_FLAG_NO_COPY_NAME};
}

/* Copies what fits of the part of the body that starts at offset `start`. */
static size_t copy_part(struct stream *stream, struct bytes part, size_t start, uint8_t *out,
                        size_t size)
{
	if (stream->sent < start || stream->sent >= start + part.len)
		return 0;
	size_t len = MIN(size, start + part.len - stream->sent);
	memcpy(out, part.data + (stream->sent - start), len);
	stream->sent += len;
	return len;
}

static ssize_t read_body(nghttp2_session *session, int32_t id, uint8_t *out, size_t size,
                         uint32_t *flags, nghttp2_data_source *source, void *arg)
{
	struct stream *stream = source->ptr;
	struct bytes prefix = {stream->out.prefix, stream->out.prefix_len},
		     content = bytes_of(stream->out.content);
	size_t len = copy_part(stream, prefix, 0, out, size);

	len += copy_part(stream, content, prefix.len, out + len, size - len);
	if (stream->sent < prefix.len + content.len)
		return len;
	*flags |= NGHTTP2_DATA_FLAG_EOF;
	if (!stream->conn->accepted || prefix.len == 0)
		return len;

	nghttp2_nv success = field("grpc-status", "0");
	*flags |= NGHTTP2_DATA_FLAG_NO_END_STREAM;
	return nghttp2_submit_trailer(session, id, &success, 1) == 0 ? (ssize_t)len
	                                                             : NGHTTP2_ERR_CALLBACK_FAILURE;
}

static bool send_message(struct stream *stream, const struct headers *headers)
{
	nghttp2_session *session = stream->conn->session;
	nghttp2_data_provider provider = {.source.ptr = stream, .read_callback = read_body};
	const nghttp2_data_provider *body = stream->out.content ? &provider : NULL;
	nghttp2_nv fields[MAX_HEADERS];

	for (size_t i = 0; i < headers->count; i++)
		fields[i] = field(headers->fields[i].name, headers->fields[i].value);
	if (stream->conn->accepted)
		return nghttp2_submit_response(session, stream->id, fields, headers->count, body) ==
		       0;
	stream->id = nghttp2_submit_request(session, NULL, fields, headers->count, body, stream);
	return stream->id > 0;
}

static bool has_room(struct connection *conn)
{
	uint32_t allowed = nghttp2_session_get_remote_settings(
		conn->session, NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS);

	return conn->streams.length < MIN(allowed, MAX_STREAMS);
}

static void reset(struct stream *stream)
{
	nghttp2_submit_rst_stream(stream->conn->session, NGHTTP2_FLAG_NONE, stream->id,
	                          NGHTTP2_CANCEL);
}

static const struct http http2 = {DIALECT_GRPC, has_room, send_message, reset};

static nghttp2_session *session_new(struct connection *conn)
{
	nghttp2_session_callbacks *callbacks;
	nghttp2_session *session;
	nghttp2_option *option;

	if (nghttp2_session_callbacks_new(&callbacks) != 0 || nghttp2_option_new(&option) != 0)
		g_error("out of memory");
	nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, on_begin_headers);
	nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
	nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
	nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
	nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_close);
	/* A SCION address is no valid authority. We check the headers that we read. */
	nghttp2_option_set_no_http_messaging(option, true);
	nghttp2_option_set_no_closed_streams(option, true);
	if ((conn->accepted ? nghttp2_session_server_new2
	                    : nghttp2_session_client_new2)(&session, callbacks, conn, option) != 0)
		g_error("out of memory");
	nghttp2_option_del(option);
	nghttp2_session_callbacks_del(callbacks);
	return session;
}

void http2_start(struct connection *conn)
{
	static const nghttp2_settings_entry settings[] = {
		{NGHTTP2_SETTINGS_ENABLE_PUSH, 0},
		{NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, MAX_STREAMS},
		{NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, WINDOW},
	};

	conn->http = &http2;
	conn->session = session_new(conn);
	if (nghttp2_submit_settings(conn->session, NGHTTP2_FLAG_NONE, settings,
	                            G_N_ELEMENTS(settings)) != 0 ||
	    nghttp2_session_set_local_window_size(conn->session, NGHTTP2_FLAG_NONE, 0, WINDOW) != 0)
		g_error("out of memory");
}

void http2_stop(struct connection *conn)
{
	nghttp2_session_del(conn->session);
}

bool http2_consume(struct connection *conn, struct bytes input, struct error *err)
{
	ssize_t result = nghttp2_session_mem_recv(conn->session, input.data, input.len);

	conn->heard_at = monotonic_time();
	if (result < 0)
		return fail(err, "HTTP/2: %s", nghttp2_strerror(result));
	if (nghttp2_session_get_outbound_queue_size(conn->session) > MAX_QUEUED_FRAMES)
		return fail(err, "HTTP/2: the peer sends without reading");
	return true;
}

bool http2_produce(struct connection *conn, uint8_t *out, size_t size, size_t *len,
                   struct error *err)
{
	for (*len = 0; size - *len >= HTTP2_FRAME_ROOM;) {
		const uint8_t *frame;
		ssize_t frame_len = nghttp2_session_mem_send(conn->session, &frame);

		if (frame_len == 0)
			break;
		if (frame_len < 0 || (size_t)frame_len > HTTP2_FRAME_ROOM)
			return fail(err, "HTTP/2: cannot make a frame");
		memcpy(out + *len, frame, frame_len);
		*len += frame_len;
	}
	return true;
}

bool http2_goes_on(struct connection *conn, struct error *err)
{
	return nghttp2_session_want_read(conn->session) ||
	       nghttp2_session_want_write(conn->session) ||
	       fail(err, "the HTTP/2 session has ended");
}
