/*
 * A call is resolved if its target is a service, waits for the pooled connection of its route, gets
 * a stream and finishes. If the connection is lost on the way it starts over: once at once, and
 * after that only if the failure was a slow one, so that a peer that refuses us is not hammered.
 */
#include "rpc/client.h"

#include "rpc/http3.h"
#include "rpc/message.h"
#include "rpc/port.h"
#include "rpc/quic.h"
#include "rpc/resolve.h"
#include "rpc/tcp.h"

#define QUICK_FAILURE (250 * MILLISECOND)
#define EXPIRY_MARGIN MINUTE

struct rpc_call {
	rpc *node;
	const struct rpc_method *method;
	GBytes *request;
	rpc_callback *done;
	void *arg;
	struct timer *timer;
	nanos deadline, started_at;
	bool resent, wants_tunnel;

	bool over_tcp, resolved;
	struct remote target, peer; /* over TCP, only their next hop */

	/* Where it is now: in one of the node's queues, in a connection's, or with one of these. */
	GQueue *queue;
	GList link;
	struct connection *conn;
	struct resolution *resolution;
	struct stream *stream;

	struct rpc_result result;
	struct error error;
};

static void call_move(struct rpc_call *call, GQueue *queue)
{
	struct stream *stream = g_steal_pointer(&call->stream);

	if (call->queue)
		g_queue_unlink(call->queue, &call->link);
	if (call->conn)
		connection_touch(g_steal_pointer(&call->conn));
	g_clear_pointer(&call->resolution, resolution_cancel);
	if (stream) {
		stream->call = NULL;
		stream_stop_input(stream);
	}
	if ((call->queue = queue)) {
		g_queue_push_tail_link(queue, &call->link);
		node_wake(call->node);
	}
}

/* Also tells the peer to stop. */
static void call_withdraw(struct rpc_call *call)
{
	struct stream *stream = call->stream;

	call_move(call, NULL);
	if (stream)
		stream->conn->http->reset(stream);
}

static void call_finish(struct rpc_call *call, enum rpc_status status)
{
	call->result.status = status;
	call->result.error = status == RPC_OK ? NULL : call->error.text;
	timer_stop(call->timer);
	call_move(call, &call->node->finished_calls);
}

static struct text target_text(const struct rpc_call *call)
{
	return call->over_tcp ? endpoint_text(&call->target.next_hop)
	                      : scion_addr_text(&call->target.addr);
}

/* With the cause in call->error. */
static void call_fail(struct rpc_call *call, enum rpc_status status)
{
	error_prefix(&call->error, "%s", target_text(call).chars);
	call_finish(call, status);
}

static const char *awaited(const struct rpc_call *call)
{
	if (call->resolution)
		return "service resolution";
	return call->conn && !call->conn->heard_at ? "the handshake" : "the call";
}

static void on_deadline(void *arg)
{
	struct rpc_call *call = arg;
	struct connection *conn = call->conn;

	/* QUIC notices a dead peer by itself; TCP would take half a minute. */
	if (conn && call->over_tcp && conn->heard_at < call->started_at)
		conn->going_away = true;
	error_set(&call->error, "no answer to %s in time", awaited(call));
	call_withdraw(call);
	call_fail(call, RPC_DEADLINE_EXCEEDED);
}

struct rpc_call *rpc_call(rpc *node, struct rpc_target target, const struct rpc_method *method,
                          const void *request, nanos timeout, rpc_callback *done, void *arg)
{
	struct rpc_call *call = g_new(struct rpc_call, 1);

	*call = (struct rpc_call){
		.node = node,
		.method = method,
		.request = message_pack(request),
		.done = done,
		.arg = arg,
		.timer = timer_new(node->loop, on_deadline, call),
		.deadline = monotonic_time() + timeout,
		.over_tcp = !target.scion,
		.target = target.scion ? *target.scion : (struct remote){.next_hop = *target.tcp},
		.link.data = call,
	};
	node->count.calls++;
	timer_set(call->timer, timeout);
	call_move(call, &node->starting_calls);
	return call;
}

void rpc_cancel(struct rpc_call *call)
{
	call_withdraw(call);
	timer_free(call->timer);
	g_bytes_unref(call->request);
	pb_free((void *)call->result.response);
	g_free(call);
}

void call_report(void *queued)
{
	struct rpc_call *call = queued;

	call_move(call, NULL);
	call->done(call->arg, &call->result);
	rpc_cancel(call);
}

void call_interrupted(struct rpc_call *call, const struct connection *conn, const char *reason)
{
	/* A reference that is set to serve only gRPC agrees to HTTP/3, then stays silent. */
	bool fall_back = conn->http == &http3 && !conn->heard_at && !call->wants_tunnel;

	if (!fall_back && call->resent && monotonic_time() - call->started_at < QUICK_FAILURE) {
		error_set(&call->error, "%s", reason);
		call_fail(call, RPC_UNAVAILABLE);
		return;
	}
	call->wants_tunnel = fall_back;
	call->resent = true;
	call->resolved = false;
	call->node->count.resent++;
	call_move(call, &call->node->starting_calls);
}

void client_retire(struct connection *conn, const char *reason)
{
	if (conn->route)
		g_hash_table_remove(conn->node->pool, conn->route);
	g_clear_pointer(&conn->route, g_free);
	while (conn->waiting_calls.head)
		call_interrupted(conn->waiting_calls.head->data, conn, reason);
	connection_touch(conn);
}

/* The peer answers over the path that a connection began with, so a fresher one needs another. */
static bool path_is_outdated(const struct connection *conn, const struct path *offered)
{
	if (!conn->remote || path_equal(&conn->remote->path, offered))
		return false;
	nanos expiry = route_expiry(&conn->remote->path);
	return expiry < wall_time() + EXPIRY_MARGIN && expiry < route_expiry(offered);
}

static bool make_room(rpc *node, struct error *err)
{
	if (node->dialled.length < MAX_DIALLED_CONNECTIONS)
		return true;
	struct connection *idle = connection_find_idle(&node->dialled, NULL);
	if (!idle)
		return fail(err, "all %d connections are busy", MAX_DIALLED_CONNECTIONS);
	node->count.evicted++;
	connection_close(idle, "evicted");
	return true;
}

static struct connection *dial(struct rpc_call *call)
{
	rpc *node = call->node;

	if (!make_room(node, &call->error))
		return NULL;
	if (call->over_tcp)
		return tcp_dial(node, &call->peer.next_hop, &call->error);
	bool tunnel = call->wants_tunnel || node->port->options.grpc_only;
	return quic_dial(node->port, &call->peer, tunnel ? ALPN_TUNNEL : ALPN_HTTP3, &call->error);
}

static struct connection *connection_for(struct rpc_call *call)
{
	struct route route;

	if (call->over_tcp)
		route_over_tcp(&route, &call->peer.next_hop);
	else
		route_over_scion(&route, &call->peer);

	struct connection *conn = g_hash_table_lookup(call->node->pool, &route);
	if (conn && !conn->going_away && !path_is_outdated(conn, &call->peer.path))
		return conn;
	if (conn)
		client_retire(conn, "the connection was replaced");
	if ((conn = dial(call))) {
		conn->route = g_memdup2(&route, sizeof(route));
		g_hash_table_insert(call->node->pool, conn->route, conn);
	}
	return conn;
}

static void on_resolved(void *arg, const struct remote *server)
{
	struct rpc_call *call = arg;

	call->resolution = NULL;
	if ((call->resolved = server))
		call->peer = *server;
	call_move(call, &call->node->starting_calls);
}

static bool call_proceed(struct rpc_call *call)
{
	uint16_t service;

	if (!call->over_tcp && !call->node->port)
		return fail(&call->error, "there is no SCION socket to call from");
	if (!call->resolved && !call->over_tcp &&
	    host_to_service(&call->target.addr.host, &service))
		return (call->resolution = resolution_start(call->node->port, &call->target,
		                                            on_resolved, call, &call->error));
	if (!call->resolved)
		call->peer = call->target;

	struct connection *conn = connection_for(call);
	if (!conn)
		return false;
	call_move(call, &conn->waiting_calls);
	connection_touch(call->conn = conn);
	return true;
}

void call_start(void *queued)
{
	struct rpc_call *call = queued;

	call_move(call, NULL);
	call->started_at = monotonic_time();
	if (!call_proceed(call))
		call_fail(call, RPC_UNAVAILABLE);
}

static void call_send(struct rpc_call *call, struct connection *conn)
{
	struct stream *stream = stream_new(conn);
	struct headers headers = {0};

	call_move(call, NULL);
	call->conn = conn;
	call->stream = stream;
	stream->call = call;
	dialect_write_request(conn->http->dialect, call->method->path,
	                      call->deadline - monotonic_time(), call->request, &headers,
	                      &stream->out);
	if (!conn->http->send(stream, &headers)) {
		conn->going_away = true;
		stream_free(stream, "the connection takes no more requests");
	}
}

bool client_attend(struct connection *conn)
{
	while (conn->waiting_calls.head && conn->http && !conn->going_away &&
	       conn->http->has_room(conn))
		call_send(conn->waiting_calls.head->data, conn);
	if (conn->going_away)
		client_retire(conn, "the connection is going away");
	/* A handshake that nobody awaits is dropped: the next starts with short timers again. */
	if (conn->route && (conn->http || conn->waiting_calls.head))
		return true;
	for (GList *link = conn->streams.head; link; link = link->next)
		if (((struct stream *)link->data)->call)
			return true;
	return false;
}

static bool has_room_for_reply(const struct stream *stream, size_t more, struct error *err)
{
	const struct connection *conn = stream->conn;
	size_t longest = MAX_RESPONSE_LEN + GRPC_PREFIX_LEN;
	size_t room = conn->node->reply_bytes < MAX_TOTAL_BYTES ? longest : SHARE_OF_REPLY_BYTES;

	if (stream_input(stream).len + more > longest)
		return fail(err, "the reply is longer than %zu bytes", MAX_RESPONSE_LEN);
	return conn->reply_bytes + more <= room ||
	       fail(err, "too many bytes of replies are under way");
}

bool response_may_grow(struct stream *stream, size_t more)
{
	struct rpc_call *call = stream->call;

	if (has_room_for_reply(stream, more, &call->error)) {
		stream_charge(stream, more);
		return true;
	}
	call_withdraw(call);
	call_fail(call, RPC_RESOURCE_EXHAUSTED);
	return false;
}

static enum rpc_status read_response(struct rpc_call *call, const struct head *head,
                                     struct bytes body)
{
	enum rpc_status status = dialect_read_status(head, body, &call->error);
	size_t size = 0;

	if (status == RPC_OK)
		status = dialect_read_message(head, body, &body, &call->error);
	if (status != RPC_OK)
		return status;
	call->result.response =
		message_unpack(call->method->response, body, MAX_RESPONSE_LEN, &size);
	if (call->result.response)
		return RPC_OK;
	error_set(&call->error, "the reply is malformed");
	return RPC_INTERNAL;
}

void response_received(struct stream *stream)
{
	struct rpc_call *call = stream->call;

	call->result.peer = call->over_tcp ? NULL : &call->peer;
	call->result.connection = stream->conn->number;
	call_finish(call, read_response(call, &stream->head, stream_input(stream)));
}
