#include "beacon/diversity.h"

#include <math.h>

#define BEST_DIVERSITY 0.95 /* of a disjoint path; at 1, no exponent would have any effect */
#define MIN_AGE (1.0 / 36)  /* of the lifetime: the paper's interval. At 0, all scores are 1 */
#define MIN_RENEWAL 0.125   /* leaves time to renew a path before it is overdue */
#define MAX_RENEWAL 0.75
#define SILENT_QUOTA 2    /* paths on each link to a neighbour that gives no advice: one to spare */
#define MAX_DELIVERIES 64 /* in one docket */

/* One origin, one neighbour, one moment. */
struct round {
	const struct selection_query *query;
	const struct policy_config *policy;
	struct docket *const *dockets;
	size_t docket_count;
	GArray *picks;
	size_t first_pick, allowance;
	bool advised;
	struct advice advice;
	struct lull lull;
};

struct offer {
	const struct candidate *candidate;
	size_t outlet;
	bool wanted; /* the neighbour lacks its exit */
	double diversity, penalty;
	uint64_t lot;
};

static void look_again(struct round *r, nanos when)
{
	r->lull.until = MIN(r->lull.until, when);
}

/* Whether the neighbour holds it, and will for some time. Otherwise it needs a successor. */
static bool counts(const struct round *r, const struct delivery *sent)
{
	if (sent->standing == STANDING_DECLINED || edition_overdue(&sent->edition) <= r->query->now)
		return false;
	if (!r->query->shelf->suspended)
		return true;

	const struct candidate *c = shelf_find(r->query->shelf, sent->key);

	return !c || !c->suspended;
}

static unsigned load_of(const struct round *r, const struct docket *docket)
{
	unsigned load = 0;

	FOR_EACH(sent, docket->deliveries, docket->count)
		load += counts(r, sent);
	return load;
}

/* The paper's Link History Table is not kept, but read from the dockets, so it is never stale. */
static double product_of_counters(const struct round *r, const struct candidate *c)
{
	double product = 1;

	FOR_EACH(link, c->links, c->link_count) {
		uint16_t mark = link_mark(link);
		unsigned counter = 0;

		FOR_EACH(docket, r->dockets, r->docket_count)
			FOR_EACH(sent, (*docket)->deliveries, (*docket)->count)
				FOR_EACH(other, sent->marks, MIN(sent->link_count, MAX_MARKS))
					counter += *other == mark && counts(r, sent);
		product *= counter + 1;
	}
	return product;
}

static double diversity_of(const struct round *r, double product, size_t link_count)
{
	double limit = r->policy->diversity.max_jointness;
	double jointness = pow(product, 1.0 / (double)link_count);

	return BEST_DIVERSITY * MAX(0, (limit - jointness) / (limit - 1));
}

/* As a share of its lifetime. */
static double age_of(const struct round *r, const struct candidate *c)
{
	struct edition edition = policy_edition(r->policy, c);

	return (double)(r->query->now - edition.timestamp) /
	       (double)(edition.expiry - edition.timestamp);
}

/* Equations 1 and 2, for a path that was not sent before. */
static bool scores_enough(const struct round *r, double diversity, double age)
{
	const struct diversity_config *with = &r->policy->diversity;

	return diversity > 0 && pow(diversity, with->alpha * MAX(age, MIN_AGE)) > with->threshold;
}

/* Equations 1 and 3, solved for the ratio of lifetimes at which the score passes the threshold. */
static float renewal_of(const struct round *r, double diversity)
{
	const struct diversity_config *with = &r->policy->diversity;
	double ratio = pow(log(with->threshold) / log(diversity), 1 / with->gamma) / with->beta;

	return (float)CLAMP(ratio, MIN_RENEWAL, MAX_RENEWAL);
}

static bool may_send(const struct round *r, const struct candidate *c)
{
	const struct selection_query *query = r->query;
	struct edition edition = policy_edition(r->policy, c);

	return edition_overdue(&edition) > query->now &&
	       policy_permits(r->policy, c, query->pool->options.local, query->neighbour,
	                      query->now);
}

static void pick(struct round *r, const struct candidate *c, size_t outlet)
{
	g_array_append_vals(r->picks, &(struct pick){c, outlet}, 1);
	r->allowance--;
	look_again(r, r->query->now);
}

/* Before this, not even a brand-new edition would be worth sending. */
static nanos earliest_renewal(const struct round *r, const struct delivery *sent)
{
	return sent->edition.expiry - (nanos)(sent->renewal * (double)r->policy->hop_lifetime);
}

static bool is_due(const struct round *r, const struct delivery *sent, const struct edition *next)
{
	nanos now = r->query->now;

	if (next->content != sent->edition.content)
		return next->timestamp >= sent->edition.timestamp;
	return (double)(sent->edition.expiry - now) < sent->renewal * (double)(next->expiry - now);
}

static void renew(struct round *r, size_t outlet, struct delivery *sent)
{
	nanos earliest = earliest_renewal(r, sent);

	look_again(r, earliest);
	if (earliest > r->query->now && r->query->shelf->reworded < sent->edition.timestamp)
		return;

	const struct candidate *c = shelf_find(r->query->shelf, sent->key);

	if (!c || !r->allowance || !may_send(r, c))
		return;

	struct edition next = policy_edition(r->policy, c);

	if (is_due(r, sent, &next)) {
		sent->edition = next;
		pick(r, c, outlet);
	}
}

static void renew_all(struct round *r, size_t outlet)
{
	struct docket *docket = r->dockets[outlet];

	FOR_EACH(sent, docket->deliveries, docket->count)
		if (counts(r, sent))
			renew(r, outlet, sent);
		else
			look_again(r, sent->edition.expiry);
}

/* The latest that came over any of the links. */
static void gather_advice(struct round *r)
{
	nanos latest = 0;

	FOR_EACH(docket, r->dockets, r->docket_count)
		latest = MAX(latest, (*docket)->advised_at);
	r->advised = r->policy->diversity.advice && latest;
	FOR_EACH(docket, r->dockets, r->advised ? r->docket_count : 0) {
		if ((*docket)->advised_at == latest) {
			r->advice.quota = MIN((*docket)->advice.quota, r->policy->diversity.plenty);
			exits_merge(&r->advice.exits, &(*docket)->advice.exits);
		}
	}
	r->lull.watchful = !r->advised || r->advice.quota;
}

/* The lot spreads equally good paths over the neighbours, who would else all get the same. */
static bool beats(const struct offer *a, const struct offer *b)
{
	if (!b->candidate || a->wanted != b->wanted)
		return !b->candidate || a->wanted;
	if (a->penalty != b->penalty)
		return a->penalty < b->penalty;
	if (a->candidate->link_count != b->candidate->link_count)
		return a->candidate->link_count < b->candidate->link_count;
	return a->lot < b->lot;
}

static bool was_sent(const struct round *r, const struct docket *docket, const struct candidate *c)
{
	const struct delivery *sent = docket_find(docket, c->key);

	return sent && (sent->standing == STANDING_DECLINED || counts(r, sent));
}

/* Whether the paper's threshold applies to a new path on a link. */
static bool needs_score(const struct round *r, unsigned load)
{
	return !r->advised && !(r->policy->diversity.advice && load < SILENT_QUOTA);
}

/* A disjoint path is sent whatever its age, or a neighbour that restarted would get nothing. */
static void weigh(const struct round *r, struct offer offer, unsigned load, struct offer *best)
{
	const struct candidate *c = offer.candidate;

	if (!beats(&offer, best) || was_sent(r, r->dockets[offer.outlet], c))
		return;
	if (needs_score(r, load) && load && !scores_enough(r, BEST_DIVERSITY, age_of(r, c)))
		return;

	double product = product_of_counters(r, c) * (r->advised ? 1 : load + 1);

	if (product > 1) {
		offer.diversity = diversity_of(r, product, c->link_count + 1);
		offer.penalty = log(product) / (c->link_count + 1);
		if (needs_score(r, load) && !scores_enough(r, offer.diversity, age_of(r, c)))
			return;
	}
	if (beats(&offer, best) && may_send(r, c))
		*best = offer;
}

/* The answer to a path may bring advice, which is worth waiting for. */
static bool awaits_answer(const struct round *r, size_t outlet)
{
	for (size_t i = r->first_pick; r->policy->diversity.advice && i < r->picks->len; i++)
		if (g_array_index(r->picks, struct pick, i).outlet == outlet)
			return true;
	return false;
}

/* Whether the egress link's counter alone fails even the longest path, were it brand new. */
static bool is_hopeless(const struct round *r, unsigned load)
{
	const struct shelf *shelf = r->query->shelf;
	size_t longest = shelf_candidates(shelf)[shelf->candidates->len - 1]->link_count;

	return load && !scores_enough(r, diversity_of(r, load + 1, longest + 1), 0);
}

static void search_outlet(const struct round *r, size_t outlet, struct offer *best)
{
	const struct shelf *shelf = r->query->shelf;
	unsigned load = load_of(r, r->dockets[outlet]);
	bool has_room = r->advised ? load < r->advice.quota : !awaits_answer(r, outlet);

	if (!has_room || r->dockets[outlet]->count >= MAX_DELIVERIES ||
	    (needs_score(r, load) && is_hopeless(r, load)))
		return;

	bool lacks_some =
		r->advised && !exits_are_empty(exits_without(shelf->exits, &r->advice.exits));

	FOR_EACH(c, shelf_candidates(shelf), shelf->candidates->len) {
		struct offer offer = {*c, outlet, .diversity = BEST_DIVERSITY};

		if (best->candidate && best->penalty == 0 && best->wanted >= lacks_some &&
		    (*c)->link_count > best->candidate->link_count)
			break;
		offer.wanted = lacks_some && !exits_have(&r->advice.exits, candidate_exit(*c));
		offer.lot = key_mix((*c)->key, r->query->neighbour);
		weigh(r, offer, load, best);
	}
}

static void send_path(struct round *r, const struct candidate *c, size_t outlet, double diversity)
{
	struct delivery *sent = docket_record(r->dockets[outlet], c);

	sent->edition = policy_edition(r->policy, c);
	sent->renewal = renewal_of(r, r->advised || diversity == 0 ? BEST_DIVERSITY : diversity);
	exits_add(&r->advice.exits, candidate_exit(c));
	pick(r, c, outlet);
}

static bool send_best_offer(struct round *r)
{
	struct offer best = {0};

	for (size_t outlet = 0; outlet < r->docket_count; outlet++)
		search_outlet(r, outlet, &best);
	if (best.candidate)
		send_path(r, best.candidate, best.outlet, best.diversity);
	return best.candidate;
}

/* The shortest with that exit, even if it was sent before: the neighbour knows what it has. */
static void grant_request(struct round *r, size_t outlet)
{
	const struct shelf *shelf = r->query->shelf;
	struct docket *docket = r->dockets[outlet];
	struct exit_request *request = &docket->dialogue.theirs;

	if (!request->open || !r->allowance)
		return;
	request->open = false;
	if (!r->advised || docket->count >= MAX_DELIVERIES)
		return;
	FOR_EACH(c, shelf_candidates(shelf), shelf->candidates->len) {
		if (candidate_exit(*c) == request->exit && may_send(r, *c)) {
			send_path(r, *c, outlet, BEST_DIVERSITY);
			return;
		}
	}
}

struct lull diversity_select(const struct selection_query *query, struct docket *const *dockets,
                             size_t docket_count, GArray *picks)
{
	struct round r = {
		query,        query->pool->options.policy, dockets, docket_count, picks, picks->len,
		query->limit, .lull = {INT64_MAX}};

	gather_advice(&r);
	for (size_t outlet = 0; outlet < docket_count; outlet++) {
		docket_expire(dockets[outlet], query->now);
		renew_all(&r, outlet);
	}
	for (size_t outlet = 0; outlet < docket_count; outlet++)
		grant_request(&r, outlet);
	while (r.allowance && r.lull.watchful && send_best_offer(&r))
		;
	return r.lull;
}
