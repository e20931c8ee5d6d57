/* What becomes of a beacon that arrives, and the checks on it that need no signature. */
#pragma once

#include "config/config.h"
#include "pki/store.h"
#include "segment/segment.h"

/* All but the first four are refusals. */
#define FATES(X)                              \
	X(ACCEPTED, "accepted")               \
	X(REDUNDANT, "redundant")             \
	X(WITHDRAWN, "withdrawn")             \
	X(OUTRANKED, "outranked")             \
	X(MALFORMED, "malformed")             \
	X(NOT_A_NEIGHBOUR, "not_a_neighbour") \
	X(WRONG_LINK_TYPE, "wrong_link_type") \
	X(WRONG_NEIGHBOUR, "wrong_neighbour") \
	X(WRONG_NEXT_AS, "wrong_next_as")     \
	X(LOOP, "loop")                       \
	X(FUTURE, "future")                   \
	X(EXPIRED, "expired")                 \
	X(POLICY, "policy")                   \
	X(OVERLOADED, "overloaded")           \
	X(UNTRUSTED, "untrusted")             \
	X(BAD_SIGNATURE, "bad_signature")     \
	X(WRONG_HIERARCHY, "wrong_hierarchy")

enum beacon_fate {
#define X(id, name) FATE_##id,
	FATES(X)
#undef X
	FATE_COUNT
};

const char *fate_name(enum beacon_fate fate);

static inline bool fate_is_refusal(enum beacon_fate fate)
{
	return fate > FATE_OUTRANKED;
}

/* Both return FATE_ACCEPTED or a refusal, which `why` explains. */

/* The link, the two ends of it, loops and time. */
enum beacon_fate check_arrival(const as_config *as, const segment *beacon, uint16_t ingress,
                               nanos now, struct error *why);
/* Core ASes and the others in their places. After verification, which brings the latest TRCs. */
enum beacon_fate check_hierarchy(const as_config *as, const trust_store *trust,
                                 const segment *beacon, nanos now, struct error *why);
