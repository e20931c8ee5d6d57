/*
 * The path finder's memory of what its source answered, bounded in questions and in bytes. Equal
 * questions share one request, and a failed request leaves the answer before it in place.
 */
#pragma once

#include "host/finder.h"

struct question {
	isd_as src, dst;
};

struct answer {
	GPtrArray *segments; /* or NULL, if none were ever received */
	const char *error;   /* of the last request, or NULL */
	uint64_t pending;    /* the number of the request under way, or 0 */
};

typedef struct segment_cache segment_cache;

/* `answered` is called whenever a request ends, perhaps from within segment_cache_ask(). */
segment_cache *segment_cache_new(struct segment_source source, void (*answered)(void *arg),
                                 void *arg);
void segment_cache_free(segment_cache *cache);

/* Starts a request unless segments younger than `max_age` are held. */
void segment_cache_ask(segment_cache *cache, struct question question, nanos max_age);
/* Borrowed until the next question or the loop's next turn. */
struct answer segment_cache_answer(const segment_cache *cache, struct question question);
