/*
 * What core ASes answered. Nothing tells an asker that an answer was partial, so each is trusted
 * for half as long as it has been unchanged: one given while the network converges is soon asked
 * for again, and a settled one rarely.
 */
#pragma once

#include "lookup/outages.h"
#include "lookup/question.h"

#define MIN_FRESHNESS (100 * MILLISECOND)
#define MAX_EMPTY_FRESHNESS (5 * SECOND)
#define MAX_FAILED_FRESHNESS SECOND
#define MAX_CACHE_BYTES ((size_t)128 << 20)
/* Kept apart, so that asking after ASes that do not exist evicts nothing of use. */
#define MAX_EMPTY_ANSWERS 4096

struct answer {
	struct question question; /* its source is one core AS */
	enum segment_type type;
	GPtrArray *segments;
	nanos fresh_until, changed_at; /* monotonic */
	char *failure;                 /* why the last fetch failed, or NULL */
	struct fetch *fetch;           /* while one is under way, the answer is not evicted */

	/* The cache's own. */
	GList use;
	GQueue *queue;
	size_t cost;
};

struct cache {
	GHashTable *answers;  /* by question */
	GQueue filled, empty; /* those without a fetch, the last used first */
	size_t cost;
};

void cache_init(struct cache *cache);
void cache_clear(struct cache *cache);

/* Borrowed until the next cache_fill(), cache_fail() or cache_sweep(); NULL if there is none. */
struct answer *cache_find(struct cache *cache, struct question question);
/* Finds or adds the answer, and gives it the fetch that one of the next two will end. */
struct answer *cache_hold(struct cache *cache, struct question question, enum segment_type type,
                          struct fetch *fetch, nanos now);
/* Takes a reference to `segments`. */
void cache_fill(struct cache *cache, struct answer *answer, GPtrArray *segments, struct instant now,
                nanos max_freshness);
/* The segments held so far stay in use. */
void cache_fail(struct cache *cache, struct answer *answer, const char *why, nanos now);

/* Treats the answer as if it had just changed. */
void answer_doubt(struct answer *answer, nanos now);
/* Forgets the answers that are stale and have no unexpired segment. */
void cache_sweep(struct cache *cache, struct instant now);
