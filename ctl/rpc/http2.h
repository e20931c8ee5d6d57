/* HTTP/2 over any stream of bytes. */
#pragma once

#include "rpc/connection.h"

/* The least room that http2_produce() can use: a frame of the default size. */
#define HTTP2_FRAME_ROOM (17 * KIB)

void http2_start(struct connection *conn);
void http2_stop(struct connection *conn);
bool http2_consume(struct connection *conn, struct bytes input, struct error *err);
bool http2_produce(struct connection *conn, uint8_t *out, size_t size, size_t *len,
                   struct error *err);
/* Ask when all output has been delivered. False if there is nothing left to send or to receive. */
bool http2_goes_on(struct connection *conn, struct error *err);
