/* From a complete request to its handler, and from the answer back to its stream, if any. */
#include "rpc/server.h"

#include "rpc/message.h"
#include "rpc/peer.h"

/* A method that we serve. */
struct offer {
	const struct rpc_method *method;
	size_t path_len;
	struct handler {
		rpc_handler *handle;
		void *arg;
	} over_scion, over_tcp;
};

struct request {
	struct rpc_request public;
	rpc *node;
	struct peer *peer;
	struct stream *stream; /* NULL once the caller has left */
	GList link;
	size_t size;
	bool dispatched;
};

const struct offer *offer_find(const rpc *node, struct bytes path)
{
	for (unsigned i = 0; i < node->offers->len; i++) {
		const struct offer *offer = node->offers->pdata[i];

		if (bytes_equal(path, (struct bytes){(const uint8_t *)offer->method->path,
		                                     offer->path_len}))
			return offer;
	}
	return NULL;
}

void rpc_serve(rpc *node, const struct rpc_method *method, unsigned transports,
               rpc_handler *handler, void *arg)
{
	struct bytes path = {(const uint8_t *)method->path, strlen(method->path)};
	struct offer *offer = (struct offer *)offer_find(node, path);

	if (!offer) {
		offer = g_memdup2(&(struct offer){method, path.len}, sizeof(*offer));
		g_ptr_array_add(node->offers, offer);
	}
	if (transports & RPC_OVER_SCION)
		offer->over_scion = (struct handler){handler, arg};
	if (transports & RPC_OVER_TCP)
		offer->over_tcp = (struct handler){handler, arg};
}

static const struct handler *handler_for(const struct stream *stream)
{
	if (!stream->offer)
		return NULL;
	const struct handler *handler =
		stream->conn->remote ? &stream->offer->over_scion : &stream->offer->over_tcp;
	return handler->handle ? handler : NULL;
}

static void respond(struct stream *stream, const struct headers *headers)
{
	struct connection *conn = stream->conn;

	if (stream->out.content)
		stream_charge(stream, g_bytes_get_size(stream->out.content));
	connection_touch(conn);
	if (!conn->http->send(stream, headers))
		conn->http->reset(stream);
}

static void refuse(struct stream *stream, enum rpc_status status, const char *text)
{
	auto_headers struct headers headers = {0};

	stream_stop_input(stream);
	dialect_write_refusal(stream->head.dialect, status, text, &headers, &stream->out);
	respond(stream, &headers);
}

static void shed(struct stream *stream, const char *text)
{
	stream->conn->node->count.shed++;
	refuse(stream, RPC_RESOURCE_EXHAUSTED, text);
}

static bool check_memory(struct stream *stream)
{
	if (peer_has_memory(stream->conn->node, stream->conn->peer))
		return true;
	shed(stream, "too many bytes of requests and replies are under way");
	return false;
}

bool request_may_grow(struct stream *stream, size_t more)
{
	size_t prefix = stream->head.dialect == DIALECT_GRPC ? GRPC_PREFIX_LEN : 0;

	if (stream_input(stream).len + more > MAX_REQUEST_LEN + prefix) {
		shed(stream,
		     text_of("the request is longer than %zu bytes", MAX_REQUEST_LEN).chars);
		return false;
	}
	if (!check_memory(stream))
		return false;
	stream_charge(stream, more);
	return true;
}

static void request_queue(struct stream *stream, void *message, size_t size)
{
	struct connection *conn = stream->conn;
	struct request *request = stream->request = g_new(struct request, 1);
	nanos timeout = stream->head.timeout ? stream->head.timeout : DEFAULT_REQUEST_TIMEOUT;

	*request = (struct request){
		.public = {message, NULL, conn->interface, monotonic_time() + timeout},
		.node = conn->node,
		.peer = conn->peer,
		.stream = stream,
		.link.data = request,
		.size = size,
	};
	stream_stop_input(stream);
	stream_charge(stream, size);
	g_queue_push_tail_link(&conn->node->requests, &request->link);
	node_wake(conn->node);
}

static enum rpc_status read_request(struct stream *stream, struct bytes *encoded, struct error *err)
{
	struct head *head = &stream->head;

	if (head->dialect == DIALECT_GRPC && stream->conn->http->dialect != DIALECT_GRPC)
		head->dialect = DIALECT_UNKNOWN; /* gRPC is defined on HTTP/2 only */
	if (head->dialect != DIALECT_UNKNOWN && head->is_post && stream->offer)
		return dialect_read_message(head, stream_input(stream), encoded, err);
	error_set(err, "no such method");
	return RPC_UNIMPLEMENTED;
}

void request_received(struct stream *stream)
{
	struct bytes encoded;
	struct error err;
	size_t size = sizeof(struct request);
	enum rpc_status status = read_request(stream, &encoded, &err);

	stream->conn->node->count.requests++;
	if (status != RPC_OK) {
		refuse(stream, status, err.text);
		return;
	}
	if (!check_memory(stream))
		return;
	void *message =
		message_unpack(stream->offer->method->request, encoded, MAX_REQUEST_LEN, &size);
	if (message)
		request_queue(stream, message, size);
	else
		refuse(stream, RPC_INVALID_ARGUMENT, "the request is malformed");
}

void request_abandoned(struct request *request)
{
	request->stream = NULL;
}

/* From here on the request may outlive its stream, so it has an account of its own. */
static void request_hold(struct request *request)
{
	const struct remote *remote = request->stream->conn->remote;

	stream_stop_input(request->stream);
	request->dispatched = true;
	request->public.peer = remote ? g_memdup2(remote, sizeof(*remote)) : NULL;
	request->public.host = request->peer->id.ip;
	request->public.held = ++request->peer->requests;
	request->peer->bytes += request->size;
	request->node->held_requests++;
	request->node->held_bytes += request->size;
}

/* Returns the stream that awaits the answer, if any. */
static struct stream *request_free(struct request *request)
{
	struct stream *stream = request->stream;

	if (stream)
		stream->request = NULL;
	if (request->dispatched) {
		request->peer->requests--;
		request->peer->bytes -= request->size;
		request->node->held_requests--;
		request->node->held_bytes -= request->size;
		peer_release(request->node, request->peer);
	}
	pb_free((void *)request->public.message);
	g_free((void *)request->public.peer);
	g_free(request);
	return stream;
}

static bool has_place(const struct request *request)
{
	return request->peer->requests < (request->node->held_requests < MAX_TOTAL_REQUESTS
	                                          ? MAX_PEER_REQUESTS
	                                          : RPC_SHARE_OF_REQUESTS);
}

void request_dispatch(void *queued)
{
	struct request *request = queued;
	const struct handler *handler = request->stream ? handler_for(request->stream) : NULL;

	g_queue_unlink(&request->node->requests, &request->link);
	if (!handler) {
		rpc_refuse(&request->public, RPC_UNIMPLEMENTED, "no such method");
	} else if (!has_place(request) || !peer_has_memory(request->node, request->peer)) {
		shed(request_free(request), "too many requests are under way");
	} else {
		request_hold(request);
		handler->handle(handler->arg, &request->public);
	}
}

struct remote rpc_callers_service(const struct rpc_request *request)
{
	struct remote service = *request->peer;

	/* Within our AS there is no router on the way that could pick an instance. */
	if (service.path.type != PATH_EMPTY)
		service.addr =
			(struct scion_addr){service.addr.ia, host_from_service(SERVICE_CONTROL)};
	return service;
}

void rpc_reply_packed(struct rpc_request *request, GBytes *response)
{
	struct stream *stream = request_free((struct request *)request);
	struct headers headers = {0};

	/* Requests that were let in together could each bring a long reply that nobody reads. */
	if (!stream || !check_memory(stream))
		return;
	dialect_write_response(stream->head.dialect, response, &headers, &stream->out);
	respond(stream, &headers);
}

void rpc_reply(struct rpc_request *request, const void *response)
{
	g_autoptr(GBytes) encoded = message_pack(response);

	rpc_reply_packed(request, encoded);
}

void rpc_refuse(struct rpc_request *request, enum rpc_status status, const char *format, ...)
{
	struct error err;
	va_list values;

	va_start(values, format);
	g_vsnprintf(err.text, sizeof(err.text), format, values);
	va_end(values);

	struct stream *stream = request_free((struct request *)request);
	if (stream)
		refuse(stream, status, err.text);
}
