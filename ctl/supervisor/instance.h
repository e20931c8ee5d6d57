/*
 * The keepers and children that one `graft run` holds, and the step from one revision to the next.
 */
#pragma once

#include "supervisor/revision.h"

struct instance;

/*
 * `failure` is NULL if every child runs the revision. Otherwise the one before is in force again.
 */
typedef void instance_settled(void *arg, const char *failure);

struct instance *instance_new(struct event_base *loop, instance_settled *settled, void *arg);
/* Once instance_stop() has broken the loop. */
void instance_free(struct instance *self);

/* Takes `next`. Either fails having changed nothing, or calls `settled` later. One at a time. */
bool instance_apply(struct instance *self, revision *next, struct error *err);
/* Ends the children, and breaks the loop when the last is gone. */
void instance_stop(struct instance *self);
/* On SIGCHLD. */
void instance_reap(struct instance *self);

const revision *instance_revision(const struct instance *self);
/* That of its first entry when it started. No other instance of the AS on this machine has it. */
const char *instance_name(const struct instance *self);

/* Calls `done` exactly once, perhaps at once, with the sum of all reports on the topic. */
void instance_survey(struct instance *self, enum topic topic,
                     void (*done)(void *arg, json_t *tables), void *arg);
