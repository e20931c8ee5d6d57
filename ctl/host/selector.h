/*
 * Keeps a sender on a path that works. It holds on to one path, with fresh hop fields, until it is
 * told that this has failed, and then has the next ready at once.
 */
#pragma once

#include "host/finder.h"

typedef struct selector selector;

/*
 * Starts on the first of `paths`, which answered `query`. If `pinned`, it never leaves that one.
 * Borrows `finder` and the query's policy.
 */
selector *selector_new(struct event_base *loop, path_finder *finder, struct path_query query,
                       GPtrArray *paths, bool pinned);
void selector_free(selector *s);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(selector, selector_free)

/* Borrowed until the loop's next turn or selector_fail(). */
const full_path *selector_path(const selector *s);

/*
 * Moves to the shortest path that is neither revoked nor has failed, or else to the one that failed
 * longest ago. False if there is no other path.
 */
bool selector_fail(selector *s);
