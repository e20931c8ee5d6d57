/* What a policy says of a single beacon. Choosing among those that it allows is for select.h. */
#pragma once

#include "beacon/candidate.h"
#include "config/control.h"

/* The key of the policy that keeps this beacon out of the AS `local`, or NULL. */
const char *policy_objection(const struct policy_config *policy, const struct candidate *c,
                             isd_as local, nanos now);

/* Whether a beacon that was let in may go on to `next` now; with `next` 0, be registered. */
bool policy_permits(const struct policy_config *policy, const struct candidate *c, isd_as local,
                    isd_as next, nanos now);

/* The edition once we have added our hop, whose life also begins at the origin's timestamp. */
static inline struct edition policy_edition(const struct policy_config *policy,
                                            const struct candidate *c)
{
	struct edition edition = c->edition;

	edition.expiry = MIN(edition.expiry, edition.timestamp + policy->hop_lifetime);
	return edition;
}

static inline bool policy_advises(const struct policy_config *policy)
{
	return policy->selection == SELECTION_DIVERSITY && policy->diversity.advice;
}
