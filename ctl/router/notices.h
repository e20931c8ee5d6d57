/*
 * Tells the log and the AS's control services which links are up. Notices are not acknowledged, so
 * a change is sent several times, and all states now and then. Of a link without BFD there is
 * nothing to tell.
 */
#pragma once

#include "router/wiring.h"

struct notices;

struct notices *notices_new(struct event_base *loop);
void notices_free(struct notices *notices);

/* Links went up or down, or were replaced. `wiring` is borrowed until the next call. */
void notices_update(struct notices *notices, const struct wiring *wiring);
