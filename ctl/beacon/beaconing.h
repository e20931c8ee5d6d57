/*
 * Path exploration and registration. Beacons come in through reception and are held in the stock.
 * From there propagation extends them for neighbours, termination makes the AS's own segments, and
 * registration gives down segments to the core. This module only joins those parts.
 */
#pragma once

#include "lookup/lookup.h"
#include "util/role.h"

/* All are borrowed and must outlive the beaconing. */
struct beaconing_context {
	struct event_base *loop;
	const char *name; /* of this control service */
	rpc *node;
	trust_store *trust;
	verifier *verifier;
	struct lookup *lookup;
	struct store *store;
};

struct beaconing;

/* Borrows `settings` until the next beaconing_apply(). */
struct beaconing *beaconing_new(const struct beaconing_context *context, struct settings settings);
/* Before the verifier and the RPC node. */
void beaconing_free(struct beaconing *self);
void beaconing_apply(struct beaconing *self, struct settings settings);

/* The trust store was filled, or our signer or a TRC has changed. */
void beaconing_note_trust(struct beaconing *self);
/* Learns of our own links. False if the message is not a router's word on one of its own. */
bool beaconing_note_scmp(struct beaconing *self, const struct datagram *datagram,
                         const struct scmp *message);

/* For every topic: it knows which concern it. */
void beaconing_report(const struct beaconing *self, struct report *report);
