/*
 * Segments from the control services of the local AS, over gRPC, each of them verified. It asks the
 * service that answered last, and the next as well if that one fails, is slow or knows nothing.
 */
#pragma once

#include "host/finder.h"
#include "trust/fetch.h"

typedef struct remote_source remote_source;

/* Borrows `config` until the next remote_source_apply(), and the rest for good. */
remote_source *remote_source_new(struct event_base *loop, const as_config *config, rpc *node,
                                 trust_store *store, trust_fetcher *fetcher);
/* After the finder that uses it. */
void remote_source_free(remote_source *source);
void remote_source_apply(remote_source *source, const as_config *config);

struct segment_source remote_source_interface(remote_source *source);
