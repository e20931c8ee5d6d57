/*
 * What a server or a client reads from an HTTP/2 connection, in gRPC or Connect, for every method.
 * The first byte says which of the two it is, and the second how many bytes come at a time.
 */
#include "fuzz.h"
#include "rpc/http2.h"
#include "rpc/methods.h"
#include "rpc/peer.h"
#include <nghttp2/nghttp2.h>

enum {
	AS_SERVER,
	AS_CLIENT
};

static const struct rpc_method *const methods[] = {
#define X(name, ...) &rpc_##name,
	RPC_METHODS(X)
#undef X
};

/* A connection whose output goes nowhere. */
struct wire {
	struct connection base;
	struct event_base *loop;
	bool closed, understood;
	uint8_t output[2 * HTTP2_FRAME_ROOM];
};

static bool flush(struct connection *conn, struct error *err)
{
	struct wire *wire = (struct wire *)conn;

	for (size_t len = 1; len > 0;)
		if (!http2_produce(conn, wire->output, sizeof(wire->output), &len, err))
			return false;
	return http2_goes_on(conn, err);
}

static void release(struct connection *conn)
{
	http2_stop(conn);
	((struct wire *)conn)->closed = true;
}

static void on_request(void *arg, struct rpc_request *request)
{
	((struct wire *)arg)->understood = true;
	rpc_reply(request, request->message);
}

static void on_result(void *arg, const struct rpc_result *result)
{
	g_assert_true(result->status == RPC_OK ? result->response != NULL
	                                       : g_utf8_validate(result->error, -1, NULL));
	((struct wire *)arg)->understood |=
		result->status == RPC_OK || result->status == RPC_NOT_FOUND;
}

static void turn(struct wire *wire)
{
	event_base_loop(wire->loop, EVLOOP_NONBLOCK);
}

static void open_wire(struct wire *wire, rpc *node, bool accepted)
{
	static const struct carrier carrier = {flush, release};

	connection_init(&wire->base, node, &carrier, accepted);
	http2_start(&wire->base);
}

/* Linked in the place of tcp_dial(). A call that is sent again finds nobody. */
struct connection *__wrap_tcp_dial(rpc *node, const struct endpoint *address, struct error *err);
struct connection *__wrap_tcp_dial(rpc *node, const struct endpoint *address, struct error *err)
{
	struct wire *wire;

	memcpy(&wire, address->ip.bytes, sizeof(wire));
	if (wire->base.node) {
		error_set(err, "nobody listens");
		return NULL;
	}
	open_wire(wire, node, false);
	return &wire->base;
}

static void start_client(struct wire *wire, rpc *node)
{
	struct endpoint address = {{AF_INET6}, 1};

	memcpy(address.ip.bytes, &wire, sizeof(wire));
	FOR_EACH(method, methods, G_N_ELEMENTS(methods))
		rpc_call(node, (struct rpc_target){.tcp = &address}, *method, NULL, HOUR, on_result,
		         wire);
	turn(wire);
}

static void start_server(struct wire *wire, rpc *node)
{
	FOR_EACH(method, methods, G_N_ELEMENTS(methods))
		rpc_serve(node, *method, RPC_OVER_TCP, on_request, wire);
	open_wire(wire, node, true);
	g_assert_true(peer_admit(&wire->base, (struct peer_id){0}, NULL));
}

static bool test(void *loop, struct bytes input)
{
	struct wire wire = {.loop = loop};
	rpc *node = rpc_new(loop);
	struct error err;

	(take_byte(&input) % 2 == AS_SERVER ? start_server : start_client)(&wire, node);
	for (size_t step = 16 * take_byte(&input) + 16, at = 0; at < input.len && !wire.closed;
	     at += step) {
		if (http2_consume(&wire.base,
		                  (struct bytes){input.data + at, MIN(step, input.len - at)}, &err))
			connection_touch(&wire.base);
		else
			connection_close(&wire.base, err.text);
		turn(&wire);
	}
	if (!wire.closed)
		connection_close(&wire.base, "the input has ended");
	turn(&wire);
	g_assert_true(node->held_bytes == 0 && node->held_requests == 0);
	rpc_free(node);
	return wire.understood;
}

/* Seeds have their headers as plain literals, which mutations can edit. */

static void put_frame(GByteArray *seed, uint8_t type, uint8_t flags, uint8_t stream,
                      struct bytes content)
{
	g_byte_array_append(
		seed,
		(uint8_t[]){0, content.len >> 8, content.len & 0xff, type, flags, 0, 0, 0, stream},
		9);
	g_byte_array_append(seed, content.data, content.len);
}

static void put_headers(GByteArray *seed, uint8_t flags, const struct headers *headers)
{
	g_autoptr(GString) block = g_string_new(NULL);

	FOR_EACH(field, headers->fields, headers->count)
		g_string_append_printf(block, "%c%c%s%c%s", 0x10, (char)strlen(field->name),
		                       field->name, (char)strlen(field->value), field->value);
	put_frame(seed, NGHTTP2_HEADERS, NGHTTP2_FLAG_END_HEADERS | flags, 1, BYTES(block->str));
}

/* Takes the headers and the body. */
static void add_seed(GPtrArray *seeds, uint8_t side, struct headers *headers, struct body *body)
{
	static const struct headers trailer = {1, {{"grpc-status", "0"}}};
	GByteArray *seed = g_byte_array_append(g_byte_array_new(), (uint8_t[]){side, 3}, 2);
	g_autoptr(GBytes) content = body->content;
	bool trailed = side == AS_CLIENT && body->prefix_len;

	if (side == AS_SERVER)
		g_byte_array_append(seed, (const uint8_t *)NGHTTP2_CLIENT_MAGIC,
		                    NGHTTP2_CLIENT_MAGIC_LEN);
	put_frame(seed, NGHTTP2_SETTINGS, 0, 0, BYTES(""));
	put_frame(seed, NGHTTP2_PING, 0, 0, BYTES("12345678"));
	put_headers(seed, content ? 0 : NGHTTP2_FLAG_END_STREAM, headers);
	if (content) {
		put_frame(seed, NGHTTP2_DATA, 0, 1, (struct bytes){body->prefix, body->prefix_len});
		put_frame(seed, NGHTTP2_DATA, trailed ? 0 : NGHTTP2_FLAG_END_STREAM, 1,
		          bytes_of(content));
	}
	if (trailed)
		put_headers(seed, NGHTTP2_FLAG_END_STREAM, &trailer);
	g_ptr_array_add(seeds, g_byte_array_free_to_bytes(seed));
	headers_clear(headers);
	*headers = (struct headers){0};
	*body = (struct body){0};
}

static void *set_up(GPtrArray *seeds)
{
	g_autoptr(GBytes) unknown_field = g_bytes_new_static("\x7a\x02hi", 4);
	struct headers headers = {0};
	struct body body = {0};

	for (enum dialect dialect = DIALECT_GRPC; dialect <= DIALECT_CONNECT; dialect++) {
		FOR_EACH(method, methods, G_N_ELEMENTS(methods)) {
			dialect_write_request(dialect, (*method)->path, MINUTE, unknown_field,
			                      &headers, &body);
			add_seed(seeds, AS_SERVER, &headers, &body);
		}
		dialect_write_response(dialect, unknown_field, &headers, &body);
		add_seed(seeds, AS_CLIENT, &headers, &body);
		dialect_write_refusal(dialect, RPC_NOT_FOUND, "100% absent", &headers, &body);
		add_seed(seeds, AS_CLIENT, &headers, &body);
	}
	return loop_new();
}

static void tear_down(void *loop)
{
	event_base_free(loop);
}

const struct target http2_target = {
	2048,
	"\x10\x10"
	"content-encoding\x04gzip \x10\x0cgrpc-message\x03%ff identity application/grpc+proto "
	"9999999999 99999999H 1n",
	set_up, test, tear_down};
