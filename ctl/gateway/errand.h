/* A question that is asked again and again: at an interval, and sooner after a failure. */
#pragma once

#include "rpc/rpc.h"

#define ERRAND_TIMEOUT (3 * SECOND)

struct errand {
	struct timer *timer;
	struct rpc_call *call; /* under way, or NULL */
	unsigned failures;     /* in a row */
	uint64_t all_failures;
	struct error error; /* of the last attempt, or empty */
};

/* The first attempt is made in the loop's next turn. */
void errand_start(struct errand *errand, struct event_base *loop, void (*attempt)(void *arg),
                  void *arg);
void errand_stop(struct errand *errand);
/* Ends an attempt, with NULL if it succeeded, and plans the next. */
void errand_end(struct errand *errand, const char *error, nanos interval);
/* What made it fail has passed: forgets the failures, and hurries. */
void errand_forgive(struct errand *errand);
/* Makes the next attempt now, unless a call is under way. */
void errand_hurry(struct errand *errand);
