/*
 * What the files of this folder share. A request comes to server.c, which answers from its packed
 * replies or starts a query. A query expands the wildcards and reads the database and the cache;
 * for each stale answer it waits on a fetch, which all who want that answer share.
 */
#pragma once

#include "lookup/cache.h"
#include "lookup/database.h"
#include "lookup/lookup.h"
#include "lookup/speculation.h"

/* With the reference's names for them. */
#define LOOKUP_RESULTS(X)                 \
	X(OK, "ok_success")               \
	X(INVALID, "err_invalid_request") \
	X(UNREACHABLE, "err_network")     \
	X(OVERLOADED, "err_unavailable")

enum lookup_result {
#define X(id, name) RESULT_##id,
	LOOKUP_RESULTS(X)
#undef X
	RESULT_COUNT
};

/* The first three are successes. */
#define REGISTRATION_RESULTS(X)         \
	X(NEW, "ok_new")                \
	X(UPDATED, "ok_updated")        \
	X(KNOWN, "ok_old")              \
	X(MALFORMED, "err_parse")       \
	X(FOREIGN, "err_caller")        \
	X(NOT_DOWN, "err_segment_type") \
	X(NOT_OURS, "err_origin")       \
	X(NOT_CURRENT, "err_time")      \
	X(UNVERIFIED, "err_verify")     \
	X(OVERLOADED, "err_unavailable")

enum registration_result {
#define X(id, name) REGISTRATION_##id,
	REGISTRATION_RESULTS(X)
#undef X
	REGISTRATION_RESULT_COUNT
};

#define REFUSALS_KEPT 16

struct refusal {
	nanos time;
	isd_as from;
	char *why;
};

struct lookup_counters {
	/* By segment type, which is 0 for a request that has none. */
	uint64_t requests[SEGMENT_CORE + 1][RESULT_COUNT];
	uint64_t segments_sent[SEGMENT_CORE + 1];
	uint64_t fetches[RESULT_COUNT];
	uint64_t registrations[REGISTRATION_RESULT_COUNT];
	uint64_t revocations, refusals, relayed;
};

struct lookup {
	struct lookup_context context;
	const as_config *config;
	struct database *database;
	struct cache cache;
	struct outages *outages;
	struct timer *sweep;

	struct server *server;
	struct registry *registry;
	GQueue queries, fetches;
	struct speculation *speculation;
	struct rate_limit revocation_work;
	GHashTable *detours; /* by core AS, which way there failed last */

	struct lookup_counters counters;
	struct refusal refusals[REFUSALS_KEPT]; /* a ring */
};

/* lookup.c */

struct instant instant_now(void);
struct asked_at lookup_here(const struct lookup *lookup);
/* Into the database and the store. */
enum insertion lookup_insert(struct lookup *lookup, enum segment_type type, const segment *seg);
/* Logs why a segment from another AS was not taken, and keeps that for `graft show`. */
void lookup_note_refusal(struct lookup *lookup, isd_as from, const char *why);

/* query.c */

struct outcome {
	enum segment_type type;
	enum lookup_result result; /* RESULT_OK if there is any segment */
	const char *error;
	GPtrArray *segments; /* borrowed */
	nanos fresh_until;   /* unless the lookup changes */
};

typedef void query_callback(void *arg, const struct outcome *outcome);

/* `asker` is a host, or NULL for another AS. `done` runs once and never from within this. */
struct query *query_start(struct lookup *lookup, struct question question, const struct ip *asker,
                          query_callback *done, void *arg);
void query_cancel(struct query *query);
/* A fetch that it waited on has ended. */
void query_wake(struct query *query, struct fetch *fetch);

/* fetch.c */

/* Asks the source of the question, unless that is being done. NULL if too much is under way. */
struct fetch *fetch_start(struct lookup *lookup, struct question question, enum segment_type type,
                          const struct ip *asker);
void fetch_add_waiter(struct fetch *fetch, struct query *query);
void fetch_remove_waiter(struct fetch *fetch, struct query *query);
/* Fetches whose way is now known to be broken take another. */
void fetch_reroute_all(struct lookup *lookup);
void fetch_cancel_all(struct lookup *lookup);

/* way.c */

/* The segments that lead to a core AS. Either may be NULL. */
struct way {
	const segment *up, *core;
};

/* From what is held now. The segments are borrowed. */
bool way_find(struct lookup *lookup, isd_as core, struct way *way, struct remote *to);
/* The next way_find() to that AS picks another at random, and then stays with its pick. */
void way_failed(struct lookup *lookup, isd_as core, struct way way);
/* Forgets the failures on the way to ASes that are no longer asked. `now` is monotonic. */
void way_sweep(struct lookup *lookup, nanos now);

/* server.c */

struct server *server_new(struct lookup *lookup);
void server_free(struct server *server);
/* Some answer may have changed. */
void server_forget_replies(struct server *server);

/* registry.c */

struct registry *registry_new(struct lookup *lookup);
void registry_free(struct registry *registry);
void registry_apply(struct registry *registry);
/* The handler of SegmentsRegistration, which registry_new() installs. */
void registry_serve(void *registry, struct rpc_request *request);
void registry_sweep(struct registry *registry, nanos now);
