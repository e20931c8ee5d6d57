/*
 * A run of SCMP echo requests, as ping(8) makes it. It leaves a path that returns an error or stays
 * silent, and a request that met a dead link is sent again over the next path at once.
 */
#pragma once

#include "host/requester.h"
#include "host/selector.h"

struct ping_options {
	struct host host;
	uint64_t count; /* of requests, or with a deadline, of replies; 0 for no limit */
	size_t payload_size;
	nanos interval, timeout;
	nanos deadline; /* monotonic, or 0 */
};

/* The names are the reference's. */
#define REPLY_STATES(X)                 \
	X(SUCCESS, "success")           \
	X(LATE, "after_timeout")        \
	X(OUT_OF_ORDER, "out_of_order") \
	X(DUPLICATE, "duplicate")

enum reply_state {
#define X(id, name) REPLY_##id,
	REPLY_STATES(X)
#undef X
};

const char *reply_state_name(enum reply_state state);

struct ping_handlers {
	void (*reply)(void *arg, const struct response *reply, nanos round_trip,
	              enum reply_state state);
	/* `from` is NULL if the request could not be sent. */
	void (*error)(void *arg, uint16_t sequence, const struct scion_addr *from,
	              const char *text);
	void (*rerouted)(void *arg, const full_path *path);
	void (*finished)(void *arg);
};

struct ping_statistics {
	uint64_t sent, received, duplicates, errors;
	nanos elapsed, min, mean, max, deviation;
};

typedef struct pinger pinger;

/* Starts in the loop's next turn. Borrows `finder`, `paths` and `handlers`. */
pinger *pinger_new(struct event_base *loop, const as_config *config, path_finder *finder,
                   selector *paths, const struct ping_options *options,
                   const struct ping_handlers *handlers, void *arg);
void pinger_free(pinger *p);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(pinger, pinger_free)

/* The source and size of a request on the current path. False if it cannot be sent. */
bool pinger_describe(pinger *p, struct scion_addr *source, size_t *size, struct error *err);
struct ping_statistics pinger_statistics(const pinger *p);
