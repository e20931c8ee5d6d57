#include "beacon/lifeline.h"

#define MAX_PATHS 16 /* on one link: diversity upstream leaves live beacons of every age */

/* The last time that any of the paths sent is known to have worked. */
static nanos last_sign_of_life(const struct shelf *shelf, const struct docket *docket)
{
	nanos last = 0;

	FOR_EACH(sent, docket->deliveries, docket->count) {
		const struct candidate *c = shelf_find(shelf, sent->key);

		if (sent->standing != STANDING_DECLINED && !(c && c->suspended))
			last = MAX(last, (c ? c->edition : sent->edition).timestamp);
	}
	return last;
}

static const struct candidate *youngest_after(const struct selection_query *query, nanos time,
                                              const struct docket *docket)
{
	const struct pool_options *options = &query->pool->options;
	const struct candidate *youngest = NULL;

	FOR_EACH(c, shelf_candidates(query->shelf), query->shelf->candidates->len)
		if ((*c)->edition.timestamp > time && !docket_find(docket, (*c)->key) &&
		    policy_permits(options->policy, *c, options->local, query->neighbour,
		                   query->now))
			time = (youngest = *c)->edition.timestamp;
	return youngest;
}

void lifeline_due(const struct selection_query *query, nanos lead, outlet *const *outlets,
                  size_t outlet_count, GArray *picks)
{
	struct docket *lightest = NULL;
	struct pick pick;
	nanos last = 0;

	for (size_t index = 0; index < outlet_count; index++) {
		struct docket *docket = outlet_docket(outlets[index], query->shelf->origin);

		if (outlet_is_advised(outlets[index]))
			return;
		last = MAX(last, last_sign_of_life(query->shelf, docket));
		if (docket->count > 0 && docket->count < (lightest ? lightest->count : MAX_PATHS)) {
			lightest = docket;
			pick.outlet = index;
		}
	}
	if (!lightest || !(pick.candidate = youngest_after(query, last + lead, lightest)))
		return;

	struct delivery *sent = docket_record(lightest, pick.candidate);

	sent->edition = policy_edition(query->pool->options.policy, pick.candidate);
	sent->renewal = lightest->deliveries[0].renewal;
	g_array_append_val(picks, pick);
}
