/* Connections and their streams, whatever carries them. */
#pragma once

#include "rpc/dialect.h"
#include "rpc/node.h"
#include "rpc/route.h"

struct connection;
struct stream;

/* TCP or QUIC. */
struct carrier {
	bool (*flush)(struct connection *conn, struct error *err);
	/* Says goodbye if it can, and frees the session and the connection itself. */
	void (*free)(struct connection *conn);
};

/* HTTP/2 or HTTP/3. */
struct http {
	enum dialect dialect; /* of our calls */
	bool (*has_room)(struct connection *conn);
	/* The request or the response, with the stream's body. A request sets the stream's ID. */
	bool (*send)(struct stream *stream, const struct headers *headers);
	/* The stream is freed once the library has closed it. */
	void (*reset)(struct stream *stream);
};

/* The first member of its carrier's struct. */
struct connection {
	rpc *node;
	const struct carrier *carrier;
	const struct http *http;     /* NULL until the handshake is done */
	void *session;               /* its library's */
	const struct remote *remote; /* NULL over TCP */
	uint16_t interface;
	GList link, touched_link;
	GQueue streams;

	/* Accepted */
	bool accepted;
	struct peer *peer; /* NULL until its address is proven */
	GList peer_link;

	/* Dialled */
	struct route *route; /* NULL once it takes no more calls */
	uint64_t number;
	GQueue waiting_calls;
	size_t reply_bytes;
	nanos heard_at; /* when the peer last spoke HTTP */
	bool going_away;
};

struct stream {
	struct connection *conn;
	GList link;
	int64_t id;

	struct head head;
	GByteArray *in;
	bool input_done;
	struct body out;
	size_t sent;

	const struct offer *offer;
	struct request *request;
	size_t charged;
	struct rpc_call *call;
};

void connection_init(struct connection *conn, rpc *node, const struct carrier *carrier,
                     bool accepted);
/* Has it flushed at the end of the turn. */
void connection_touch(struct connection *conn);
void connection_flush(void *connection);
/* Never from within the connection's own library callbacks. */
void connection_close(struct connection *conn, const char *reason);
/* The least recently used of these that is idle and not `spared`, or NULL. */
struct connection *connection_find_idle(const GQueue *connections, const struct connection *spared);

struct stream *stream_new(struct connection *conn);
void stream_free(struct stream *stream, const char *reason);
/* From the HTTP libraries. */
void stream_header(struct stream *stream, struct bytes name, struct bytes value);
void stream_data(struct stream *stream, struct bytes data);
void stream_end(struct stream *stream);
struct bytes stream_input(const struct stream *stream);
void stream_stop_input(struct stream *stream);
/* Adds to the memory held for the peer, or for a dialled connection, until input stops. */
void stream_charge(struct stream *stream, size_t bytes);
