/*
 * What the far end of one link is known to hold: a docket for each origin, and what holds for the
 * link as a whole.
 */
#pragma once

#include "beacon/select.h"

typedef struct outlet outlet;

outlet *outlet_new(void);
void outlet_free(outlet *out);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(outlet, outlet_free)
/* The far end has lost everything, or all that we sent is outdated. */
void outlet_forget(outlet *out);
void outlet_expire(outlet *out, nanos now);
struct docket *outlet_docket(outlet *out, isd_as origin);

/* Names a beacon that was sent, for longer than its candidate may last. */
struct receipt {
	isd_as origin;
	uint64_t key;
};

static inline struct receipt receipt_for(const struct candidate *c)
{
	return (struct receipt){candidate_origin(c), c->key};
}

/*
 * Appends to `picks` what should be sent now by the outlets, which all lead to the neighbour. Each
 * pick counts as delivered unless outlet_retract() says otherwise.
 */
void select_due(const struct selection_query *query, outlet *const *outlets, size_t outlet_count,
                GArray *picks);
void outlet_retract(outlet *out, struct receipt receipt);
/* The far end will not have it, so diversity tries another path in its place. */
void outlet_note_refusal(outlet *out, struct receipt receipt);
/* Advice from the far end: in answer to that beacon, or, with a key of 0, with one of its own. */
void outlet_hear(outlet *out, struct receipt receipt, const struct advice *advice, nanos now);

bool outlet_is_advised(const outlet *out);
/* What is due on the link, for the AS's next beacon of its own. It counts as delivered. */
GBytes *outlet_notices(outlet *out, const pool *p);
/* It was not. */
void outlet_retell(outlet *out);
/* The far end's, up to any that is malformed. `wanted` gains the origins that it wants more of. */
void outlet_hear_notices(outlet *out, const pool *p, struct bytes wire, nanos now, GArray *wanted);
