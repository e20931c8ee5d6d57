/* Asking for segments: what the path finder needs, and what a control service's lookup offers. */
#pragma once

#include "segment/segment.h"

/* In the direction of travel, so up and core segments start at `dst`. AS 0 is any core AS. */
struct question {
	isd_as src, dst;
};

/* For hash tables keyed by a struct question. */
static inline unsigned question_hash(const void *question)
{
	return bytes_hash(question, sizeof(struct question));
}

static inline int question_equal(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct question)) == 0;
}

/* Either verified segments, borrowed and perhaps none, or NULL and the reason. */
typedef void source_callback(void *arg, GPtrArray *segments, const char *error);

struct segment_source {
	/*
	 * Asks what a SegmentsRequest does, for the host `asker` or, if that has no family, for
	 * this process. Calls `done` once, within seconds. Returns what cancel() takes; or
	 * anything, if `done` has been called already.
	 */
	void *(*fetch)(void *source, struct question question, struct ip asker,
	               source_callback *done, void *arg);
	void (*cancel)(void *fetch);
	void *source;
	nanos max_age; /* of an answer that is used without asking again */
};
