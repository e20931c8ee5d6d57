#include "beacon/policy.h"

static bool visits(const struct candidate *c, isd_as pattern)
{
	FOR_EACH(link, c->links, c->link_count)
		if (ia_fits(pattern, link->ia))
			return true;
	return false;
}

/* Whether the step from `from` to `to` returns to an ISD that the first `count` ASes were in. */
static bool reenters_isd(const struct candidate *c, size_t count, isd_as from, isd_as to)
{
	if (ISD_OF(from) == ISD_OF(to))
		return false;
	FOR_EACH(link, c->links, count)
		if (ISD_OF(link->ia) == ISD_OF(to))
			return true;
	return false;
}

static bool has_isd_loop(const struct candidate *c, isd_as local)
{
	for (size_t i = 1; i < c->link_count; i++)
		if (reenters_isd(c, i, c->links[i - 1].ia, c->links[i].ia))
			return true;
	return reenters_isd(c, c->link_count, candidate_sender(c), local);
}

static bool lives_long_enough(const struct policy_config *policy, const struct candidate *c,
                              nanos now)
{
	return c->edition.expiry - now > policy->min_lifetime;
}

const char *policy_objection(const struct policy_config *policy, const struct candidate *c,
                             isd_as local, nanos now)
{
	if (c->link_count > policy->max_hops)
		return "max_hops";
	if (policy->max_peers && c->peers > policy->max_peers)
		return "max_peers";
	if (!lives_long_enough(policy, c, now))
		return "min_lifetime";
	FOR_EACH(excluded, policy->excluded, policy->excluded_count)
		if (visits(c, *excluded))
			return "exclude";
	if (!policy->allow_isd_loops && has_isd_loop(c, local))
		return "allow_isd_loops";
	return NULL;
}

static bool may_transit(const struct policy_config *policy, isd_as from, isd_as to)
{
	FOR_EACH(rule, policy->transit, policy->transit_count)
		if (ia_fits(rule->from, from) && ia_fits(rule->to, to))
			return rule->allow;
	return true;
}

bool policy_permits(const struct policy_config *policy, const struct candidate *c, isd_as local,
                    isd_as next, nanos now)
{
	if (c->suspended || !lives_long_enough(policy, c, now))
		return false;
	if (!next)
		return true;
	return !visits(c, next) && may_transit(policy, candidate_sender(c), next) &&
	       (policy->allow_isd_loops || !reenters_isd(c, c->link_count, local, next));
}
