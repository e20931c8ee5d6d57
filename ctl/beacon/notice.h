/*
 * Advice that travels without a beacon of its origin, on the AS's own beacons. A notice costs a
 * twentieth of a beacon. With it a neighbour offers the exits that it has, and the AS, which alone
 * knows what all its neighbours offer, requests each one that it lacks from a single link.
 */
#pragma once

#include "beacon/docket.h"
#include "beacon/pool.h"

struct notice {
	isd_as origin;
	bool setback; /* the shelf has lost paths, so earlier advice on this origin is void */
	struct exit_request request;
	struct advice advice;
};

/* A core link, as a source of one origin's beacons. */
struct inlet {
	struct docket *docket;
	uint16_t interface;
};

/*
 * Decides what to request, given all the links. A request is given up at `deadline`. Another call
 * will do nothing before the time returned, unless the shelf or a docket changes.
 */
nanos notice_plan(const pool *p, const struct shelf *shelf, const struct inlet *inlets,
                  size_t count, nanos now, nanos deadline);

/* What there is to say of an origin on any link. False if the pool gives no advice. */
bool notice_draft(const pool *p, isd_as origin, struct notice *draft, uint16_t *setbacks);
/* Fits the draft to one link. True if it is due there, and then it counts as delivered. */
bool notice_address(struct notice *draft, uint16_t setbacks, struct docket *docket);
/* The last one was not delivered. */
void notice_retract(struct docket *docket, bool with_setback);
void notice_hear(struct docket *docket, const struct notice *notice, nanos now);

size_t notice_size(const struct notice *notice);
void notice_encode(const struct notice *notice, GByteArray *wire);
/* Takes one from the front. False at the end, or if it is malformed. */
bool notice_decode(struct bytes *wire, struct notice *notice);
