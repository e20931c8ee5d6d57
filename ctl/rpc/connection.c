#include "rpc/connection.h"

#include "rpc/client.h"
#include "rpc/peer.h"
#include "rpc/server.h"
#include "util/log.h"

void connection_init(struct connection *conn, rpc *node, const struct carrier *carrier,
                     bool accepted)
{
	*conn = (struct connection){.node = node,
	                            .carrier = carrier,
	                            .accepted = accepted,
	                            .link.data = conn,
	                            .peer_link.data = conn};
	conn->number = accepted ? ++node->count.accepted : ++node->count.dialled;
	g_queue_push_tail_link(accepted ? &node->accepted : &node->dialled, &conn->link);
}

struct connection *connection_find_idle(const GQueue *connections, const struct connection *spared)
{
	for (GList *link = connections->head; link; link = link->next) {
		struct connection *conn = link->data;

		if (conn != spared && !conn->streams.head && !conn->waiting_calls.head)
			return conn;
	}
	return NULL;
}

void connection_touch(struct connection *conn)
{
	if (conn->touched_link.data)
		return;
	conn->touched_link.data = conn;
	g_queue_push_tail_link(&conn->node->touched, &conn->touched_link);
	node_wake(conn->node);
}

static void untouch(struct connection *conn)
{
	if (g_steal_pointer(&conn->touched_link.data))
		g_queue_unlink(&conn->node->touched, &conn->touched_link);
}

void connection_flush(void *connection)
{
	struct connection *conn = connection;
	struct error err;

	if (!conn->accepted && !client_attend(conn)) {
		connection_close(conn, "no longer needed");
		return;
	}
	untouch(conn);
	if (!conn->carrier->flush(conn, &err))
		connection_close(conn, err.text);
}

void connection_close(struct connection *conn, const char *reason)
{
	rpc *node = conn->node;

	if (conn->remote)
		log_debug("connection with %s closed: %s", scion_addr_str(&conn->remote->addr),
		          reason);
	while (conn->streams.head)
		stream_free(conn->streams.head->data, reason);
	if (!conn->accepted)
		client_retire(conn, reason);
	if (conn->peer) {
		g_queue_unlink(&conn->peer->connections, &conn->peer_link);
		peer_release(node, conn->peer);
	}
	untouch(conn);
	g_queue_unlink(conn->accepted ? &node->accepted : &node->dialled, &conn->link);
	conn->carrier->free(conn);
}

struct stream *stream_new(struct connection *conn)
{
	struct stream *stream = g_new(struct stream, 1);
	GQueue *order = conn->accepted ? &conn->peer->connections : &conn->node->dialled;
	GList *place = conn->accepted ? &conn->peer_link : &conn->link;

	*stream = (struct stream){.conn = conn, .link.data = stream};
	g_queue_push_tail_link(&conn->streams, &stream->link);
	g_queue_unlink(order, place);
	g_queue_push_tail_link(order, place);
	return stream;
}

void stream_charge(struct stream *stream, size_t bytes)
{
	struct connection *conn = stream->conn;

	stream->charged += bytes;
	if (conn->accepted) {
		conn->peer->bytes += bytes;
		conn->node->held_bytes += bytes;
	} else {
		conn->reply_bytes += bytes;
		conn->node->reply_bytes += bytes;
	}
}

void stream_stop_input(struct stream *stream)
{
	stream->input_done = true;
	if (stream->charged)
		stream_charge(stream, -stream->charged);
	g_clear_pointer(&stream->in, g_byte_array_unref);
}

void stream_free(struct stream *stream, const char *reason)
{
	if (stream->request)
		request_abandoned(stream->request);
	if (stream->call)
		call_interrupted(stream->call, stream->conn, reason);
	if (!stream->conn->accepted)
		connection_touch(stream->conn); /* a call may be waiting for its place */
	stream_stop_input(stream);
	g_queue_unlink(&stream->conn->streams, &stream->link);
	g_bytes_unref(stream->out.content);
	head_clear(&stream->head);
	g_free(stream);
}

void stream_header(struct stream *stream, struct bytes name, struct bytes value)
{
	if (stream->input_done)
		return;
	if (bytes_are(name, ":path"))
		stream->offer = offer_find(stream->conn->node, value);
	else
		head_read(&stream->head, name, value);
}

struct bytes stream_input(const struct stream *stream)
{
	return stream->in ? (struct bytes){stream->in->data, stream->in->len}
	                  : (struct bytes){(const uint8_t *)"", 0};
}

void stream_data(struct stream *stream, struct bytes data)
{
	if (stream->input_done || data.len == 0 ||
	    !(stream->conn->accepted ? request_may_grow : response_may_grow)(stream, data.len))
		return;
	if (!stream->in)
		stream->in = g_byte_array_new();
	g_byte_array_append(stream->in, data.data, data.len);
}

void stream_end(struct stream *stream)
{
	if (!stream->input_done)
		(stream->conn->accepted ? request_received : response_received)(stream);
}
