/*
 * The life of a lab. All that is known of one is its folder, which has a copy of its topology, and
 * the names of its namespaces. lab_down() needs only the name, so it clears up after any crash.
 */
#pragma once

#include "lab/plan.h"

#define DEFAULT_LAB "lab"

bool lab_name_is_valid(const char *name, struct error *err);
/* The name of the only lab there is, or DEFAULT_LAB if there is none. */
char *lab_only_name(struct error *err);

/* With `start`, it returns when all instances are ready. After a failure nothing is left. */
bool lab_up(const plan *lab, bool start, struct error *err);
/* The plan of a lab that is up. */
plan *lab_open(const char *name, struct error *err);
/* Starts or stops the instances in these boxes. */
bool lab_switch(const plan *lab, const GPtrArray *boxes, bool on, struct error *err);
/* `*existed` says whether there was anything to remove. */
bool lab_down(const char *name, bool *existed, struct error *err);

/* Appends the boxes of one AS, or with NULL, of all. */
void lab_add_boxes(const plan *lab, const struct lab_as *only, GPtrArray *boxes);
