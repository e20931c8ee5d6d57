/* What the parts of beaconing share. beaconing.c owns it, and the parts only borrow. */
#pragma once

#include "beacon/scribe.h"
#include "beacon/stock.h"
#include "lookup/lookup.h"

struct beacon_site {
	struct event_base *loop;
	rpc *node;
	trust_store *trust;
	verifier *verifier;
	struct lookup *lookup;
	struct store *store;

	struct author author; /* with the AS file in force */
	link_states *links;
	scribe *scribe;
	struct stock *stock;
	struct reception *reception;
};

/* What it takes to send a candidate on by `egress`, or to terminate it. */
static inline struct extension extension_of(const struct candidate *c, const pool *from,
                                            uint16_t egress)
{
	const struct beacon *beacon = c->owner;

	return (struct extension){beacon->seg, 0, beacon->ingress, egress,
	                          from->options.policy->hop_lifetime};
}
