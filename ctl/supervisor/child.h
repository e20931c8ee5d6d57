/* A child from within, and the messages that it exchanges with the supervisor itself. */
#pragma once

#include "supervisor/revision.h"

/* To the child. Every other type is its keeper's. */
#define MESSAGE_APPLY "supervisor.apply"   /* {source, keys} */
#define MESSAGE_REPORT "supervisor.report" /* {topic}; the answer, {tables}, has the same type */
/* From the child. */
#define MESSAGE_READY "supervisor.ready"   /* after its start, and after each apply */
#define MESSAGE_FAILED "supervisor.failed" /* {error}; it then exits */

#define MAX_MESSAGE (64 << 20)

/* Call it in a fresh fork. It closes every descriptor above standard error but `channel_fd`. */
_Noreturn void child_run(revision *current, const struct entry *entry, int channel_fd,
                         pid_t parent);
