/* Finding and ending processes, by descriptors, so that a reused ID never hits a stranger. */
#pragma once

#include "util/base.h"
#include <sys/types.h>

/* Text that no other process will have: the ID and the start time. Empty if it is not running. */
struct text process_identity(pid_t pid);

/* Ends those with these identities that still run, and waits: SIGTERM first, SIGKILL if need be. */
bool processes_end(const GPtrArray *identities, struct error *err);

/* The identities of all in these network namespaces, but the caller's. */
GPtrArray *processes_within(const GPtrArray *namespaces, struct error *err);
