/*
 * The path finder's memory of what its source answered, bounded in questions and in bytes. Equal
 * questions share one request, and a failed request leaves the answer before it in place.
 */
#pragma once

#include "segment/source.h"

struct cached_answer {
	GPtrArray *segments; /* or NULL, if none were ever received */
	const char *error;   /* of the last request, or NULL */
};

/* A place in the queue for a request that is under way. */
struct cache_wait {
	GList link;
	GQueue *queue; /* NULL unless it waits */
};

typedef struct segment_cache segment_cache;

/* `answered` gets the `arg` of each wait that is over, and may not call the cache. */
segment_cache *segment_cache_new(struct segment_source source, void (*answered)(void *arg));
/* After all waits have ended. */
void segment_cache_free(segment_cache *cache);

/* Starts a request unless segments younger than `max_age` are held. */
void segment_cache_ask(segment_cache *cache, struct question question, struct ip asker,
                       nanos max_age);
/* Borrowed until the next question or the loop's next turn. */
struct cached_answer segment_cache_answer(const segment_cache *cache, struct question question);

/* Does nothing if no request is under way. */
void segment_cache_await(segment_cache *cache, struct question question, struct cache_wait *wait,
                         void *arg);
void cache_wait_cancel(struct cache_wait *wait);
