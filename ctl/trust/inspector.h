/*
 * Decodes and verifies TRC updates on a thread. A peer can pack hundreds of certificates and
 * signatures into one, which would hold up the loop. Interfaces take turns, and so do the ASes
 * behind each.
 */
#pragma once

#include "pki/trc.h"
#include "util/loop.h"

/* Whom we asked. A neighbour can pose as any AS, but not as another interface. */
struct supplier {
	isd_as ia;          /* 0 over TCP */
	uint16_t interface; /* 0 within our AS */
};

struct inspector;

struct inspector *inspector_new(struct event_base *loop);
/* Ends the inspections under way first, with their callbacks. */
void inspector_free(struct inspector *inspector);

/* Gets the successor that was asked for, verified and borrowed; or NULL and the reason. */
typedef void inspection_callback(void *arg, trc *update, const char *error);

/*
 * Copies `content`; `predecessor` must outlive the inspector. One that still waits at the
 * monotonic `deadline` fails. `done` never runs from within this function.
 */
struct inspection *inspect_update(struct inspector *inspector, struct bytes content,
                                  const trc *predecessor, struct supplier from, nanos deadline,
                                  inspection_callback *done, void *arg);
/* Before `done` has run; it then never does. */
void inspection_cancel(struct inspection *inspection);
