/*
 * `graft run`: a privileged parent that reads nothing from the network, and one child for each
 * entry of the AS file that lives on this machine. util/role.h is the contract with them.
 *
 *   revision.c  one reading of the file: configuration, keys, and which entries are ours
 *   instance.c  the keepers and children of a revision, and the step to the next as a transaction
 *   process.c   one child, seen from the parent        child.c    the same, from within
 *   admin.c     the sockets that commands talk to      client.c   their other end
 */
#pragma once

#include "util/base.h"

/* Runs until SIGTERM or SIGINT. `only` is a NULL-ended list of entries, or empty for all local. */
bool supervisor_run(const char *path, const char *const *only, GString *mistakes);
