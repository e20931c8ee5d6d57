/* Finding and ending processes, by descriptors, so that a reused ID never hits a stranger. */
#pragma once

#include "util/base.h"
#include "util/clock.h"
#include <sys/types.h>

/* Text that no other process will have: the ID and the start time. Empty if it is not running. */
struct text process_identity(pid_t pid);

/* Ends those that still run, and waits: SIGTERM first, and SIGKILL after `patience`. */
bool processes_end(const GPtrArray *identities, nanos patience, struct error *err);

/* The identities of all in these network namespaces, but the caller's. */
GPtrArray *processes_within(const GPtrArray *namespaces, struct error *err);
