/* The calling side, as connections and the node's turn see it. */
#pragma once

#include "rpc/connection.h"

/* These take a call from the node's queue: to a connection, and to its callback. */
void call_start(void *queued);
void call_report(void *queued);
/* Its stream or its connection ended without an answer. */
void call_interrupted(struct rpc_call *call, const struct connection *conn, const char *reason);

/* Ends the call if it may not. */
bool response_may_grow(struct stream *stream, size_t more);
void response_received(struct stream *stream);

/* Sends the calls that wait for a dialled connection. False if it is of no more use. */
bool client_attend(struct connection *conn);
/* Takes it out of the pool. Calls that it has not sent yet go elsewhere. */
void client_retire(struct connection *conn, const char *reason);
