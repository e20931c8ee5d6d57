/* What a SegmentsRequest means. It has no type: that follows from which of its ends are core. */
#pragma once

#include "pki/store.h"
#include "segment/source.h"

static inline isd_as any_core_of(isd_as ia)
{
	return IA(ISD_OF(ia), 0);
}

static inline bool ia_answers_to(isd_as ia, isd_as wanted)
{
	return ia == wanted || any_core_of(ia) == wanted;
}

struct asked_at {
	isd_as ia;
	bool core;
	const trust_store *trust;
	nanos now;
};

/* The type that a host of the AS asks for. Fails if it may not ask that. */
bool question_from_host(struct question question, const struct asked_at *here,
                        enum segment_type *type, struct error *err);
/* The same for another AS, which may ask a core AS only for that AS's own segments. */
bool question_from_abroad(struct question question, const struct asked_at *here,
                          enum segment_type *type, struct error *err);

/* Whether the segment has the ends that were asked for. */
bool question_is_answered_by(struct question question, enum segment_type type, const segment *seg);
