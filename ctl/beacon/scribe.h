/* Writes our entry into beacons, with the signature made off the loop. */
#pragma once

#include "pki/store.h"
#include "segment/extend.h"
#include "util/loop.h"
#include "util/report.h"

typedef struct scribe scribe;

/* Borrows `author` and reads it anew for each entry. */
scribe *scribe_new(struct event_base *loop, const struct author *author, trust_store *trust);
/* Callbacks that were not cancelled still run. */
void scribe_free(scribe *self);

/* Gets the result, borrowed, or NULL and the reason. */
typedef void scribe_callback(void *arg, const segment *extended, const char *why);

/* `done` runs exactly once and never from within this function. */
struct scribe_job *scribe_extend(scribe *self, const struct extension *what, scribe_callback *done,
                                 void *arg);
/* Before `done` has run; it then never does. */
void scribe_cancel(struct scribe_job *job);

void scribe_report(const scribe *self, struct report *report);
