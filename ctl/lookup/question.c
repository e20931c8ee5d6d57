#include "lookup/question.h"

static bool is_core(isd_as ia, const struct asked_at *here)
{
	if (ia == here->ia)
		return here->core;
	return AS_OF(ia) == 0 || trust_store_is_core(here->trust, ia, here->now);
}

static bool check_isd(isd_as ia, const struct asked_at *here, struct error *err)
{
	if (ISD_OF(ia) == 0)
		return fail(err, "%s names no ISD", ia_str(ia));
	return trust_store_core_ases(here->trust, ISD_OF(ia), here->now) ||
	       fail(err, "there is no TRC for ISD %u", ISD_OF(ia));
}

bool question_from_host(struct question question, const struct asked_at *here,
                        enum segment_type *type, struct error *err)
{
	bool one_isd = ISD_OF(question.src) == ISD_OF(question.dst);

	if (!check_isd(question.src, here, err) || !check_isd(question.dst, here, err))
		return false;
	if (question.dst == here->ia)
		return fail(err, "%s is the local AS", ia_str(here->ia));
	if (!is_core(question.src, here)) {
		*type = SEGMENT_UP;
		return (question.src == here->ia && one_isd && is_core(question.dst, here)) ||
		       fail(err, "up segments lead from the local AS to the core of its ISD");
	}
	if (!is_core(question.dst, here)) {
		*type = SEGMENT_DOWN;
		return one_isd || fail(err, "down segments do not leave their ISD");
	}
	*type = SEGMENT_CORE;
	return ISD_OF(question.src) == ISD_OF(here->ia) ||
	       fail(err, "core segments are looked up from the local ISD");
}

bool question_from_abroad(struct question question, const struct asked_at *here,
                          enum segment_type *type, struct error *err)
{
	if (!here->core)
		return fail(err, "%s is not a core AS", ia_str(here->ia));
	if (question.src != here->ia)
		return fail(err, "the source must be %s, not %s", ia_str(here->ia),
		            ia_str(question.src));
	if (ISD_OF(question.dst) == 0)
		return fail(err, "%s names no ISD", ia_str(question.dst));
	*type = ISD_OF(question.dst) != ISD_OF(here->ia) || is_core(question.dst, here)
	                ? SEGMENT_CORE
	                : SEGMENT_DOWN;
	return true;
}

bool question_is_answered_by(struct question question, enum segment_type type, const segment *seg)
{
	isd_as origin = segment_origin(seg), end = segment_last(seg)->ia;

	return ia_answers_to(type == SEGMENT_DOWN ? origin : end, question.src) &&
	       ia_answers_to(type == SEGMENT_DOWN ? end : origin, question.dst);
}
