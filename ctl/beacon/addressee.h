/*
 * The instances of a remote control service that a courier has met, and what each of them holds. A
 * router picks one at random for each greeting, so one that comes back must not be taken for new.
 */
#pragma once

#include "beacon/outlet.h"
#include "scion/socket.h"

enum advice_kind {
	KIND_UNKNOWN,
	KIND_FIRST, /* see first_advice.h */
	KIND_CURRENT
};

struct addressee {
	struct remote remote;
	uint64_t connection; /* another one means that it has restarted */
	outlet *outlet;
	uint8_t epoch; /* of its advice, as far as we have followed it */
	enum advice_kind kind;
	struct rate_limit epochs, notices;
};

/* Puts the instance at the head of `known`, with an empty outlet unless it was there. */
void addressee_meet(GQueue *known, const struct remote *remote, uint64_t connection);
/* Borrowed, or NULL. */
struct addressee *addressee_at(const GQueue *known, const struct scion_addr *address);
void addressees_expire(GQueue *known, nanos now);
void addressees_forget(GQueue *known);

/* As outlet_hear(), from the two fields of a message. What is empty or malformed is ignored. */
void addressee_hear(struct addressee *self, struct receipt receipt, struct bytes current,
                    struct bytes first);
