/* The `graft run` in each box. */
#pragma once

#include "lab/plan.h"
#include <sys/types.h>

/* 0 if it is not running. */
pid_t instance_pid(const struct box *box);

/* Starts those that are not running, with this program, and returns when all are ready. */
bool instances_start(const plan *lab, const GPtrArray *boxes, struct error *err);
bool instances_stop(const GPtrArray *boxes, struct error *err);

/* Replaces this process with the command, inside the box. */
bool instance_exec(const plan *lab, const struct box *box, char **argv, struct error *err);
