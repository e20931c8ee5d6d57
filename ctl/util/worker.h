/* A thread for what must not hold up the loop: signatures and disk writes. Jobs run in order. */
#pragma once

#include "util/loop.h"

struct worker;

struct worker *worker_new(struct event_base *loop);
/* Runs both halves of every job still queued, then frees. */
void worker_free(struct worker *worker);

/* Calls `work` on the thread and then `done`, which may be NULL, on the loop. */
void worker_submit(struct worker *worker, void (*work)(void *job), void (*done)(void *job),
                   void *job);
/* Jobs submitted and not yet done. The caller bounds it, since only it knows what to shed. */
size_t worker_backlog(const struct worker *worker);
