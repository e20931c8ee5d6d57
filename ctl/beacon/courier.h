/*
 * Signs and delivers beacons or down segments to one remote control service, at that service's own
 * pace, so that a slow or dead one delays no other.
 *
 * At every interval the courier sends one, the greeting, to the destination's general address.
 * That finds the instance which gets the others, and the connection that it is answered on shows
 * whether the instance is one that had them before. So nothing need be repeated to an instance that
 * has it, while one that restarted is served within an interval.
 */
#pragma once

#include "beacon/outlet.h"
#include "beacon/site.h"

/* The names are the `result` of metrics. */
#define OUTCOMES(X)                \
	X(DELIVERED, "ok_success") \
	X(UNSIGNED, "err_create")  \
	X(REFUSED, "err_refused")  \
	X(UNANSWERED, "err_send")

enum outcome {
#define X(id, name) OUTCOME_##id,
	OUTCOMES(X)
#undef X
	OUTCOME_COUNT
};

const char *outcome_name(enum outcome outcome);

struct courier_handlers {
	/* What to greet with, after so many have failed. False if there is nothing. */
	bool (*greeting)(void *arg, unsigned failures, struct extension *what);
	/* Where the greeting goes, now that it is signed. */
	void (*address)(void *arg, const segment *greeting, struct remote *to);
	/* A greeting was answered. With `fresh`, the outlet is another and waits to be filled. */
	void (*answered)(void *arg, bool fresh);
};

/* For reading. */
struct courier_record {
	uint64_t greetings[OUTCOME_COUNT], parcels[OUTCOME_COUNT];
	nanos last_delivery; /* monotonic, or 0 */
	enum outcome last_greeting;
	struct error trouble; /* why the last greeting was not delivered */
};

static inline uint64_t courier_count(const struct courier_record *record, enum outcome outcome)
{
	return record->greetings[outcome] + record->parcels[outcome];
}

typedef struct courier courier;

/* Greets at the loop's next turn. No handler may free the courier. */
courier *courier_new(const struct beacon_site *site, nanos interval,
                     const struct courier_handlers *handlers, void *arg);
void courier_free(courier *self);

/* Abandons all that is under way, forgets what was delivered, and greets at once. */
void courier_restart(courier *self, nanos interval);
/* Greets at once, if the last attempt found nothing to greet with. */
void courier_wake(courier *self);

/* What the addressee holds; NULL while there is none. */
outlet *courier_outlet(const courier *self);
/*
 * Queues a pick from that outlet, and retracts it if it is worth another try. A suspended one goes
 * as a withdrawal. With `egress` 0, it is terminated and registered.
 */
void courier_send(courier *self, const struct candidate *c, const pool *from, uint16_t egress);

/*
 * The advice and notices that came with a beacon. They are not signed, so only an addressee's own
 * are taken. `wanted` is as for outlet_hear_notices().
 */
void courier_hear(courier *self, const struct rpc_request *request, isd_as origin, GArray *wanted);

/* Whether the addressee is of the first release, which takes no requests or withdrawals. */
bool courier_only_pushes(const courier *self);

const struct courier_record *courier_record(const courier *self);
/* Whether anything was delivered within the last two intervals. */
bool courier_is_served(const courier *self);
/* Whether that is not so because the peer refuses or does not answer. */
bool courier_is_failing(const courier *self);
/* Adds the counts and the trouble to `row`, and returns it. */
json_t *courier_row(const courier *self, json_t *row);
