/* The serving side, as the streams and the node's turn see it. */
#pragma once

#include "rpc/connection.h"

const struct offer *offer_find(const rpc *node, struct bytes path);

/* Refuses the request if it may not. */
bool request_may_grow(struct stream *stream, size_t more);
void request_received(struct stream *stream);
/* Its stream is gone. */
void request_abandoned(struct request *request);
/* Takes it from the node's queue to its handler. */
void request_dispatch(void *queued);
