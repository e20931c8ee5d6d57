#include "beacon/select.h"

#include "beacon/diversity.h"

#define FEW 32 /* pointers that are kept on the stack */

struct choice {
	struct candidate **items;
	size_t count;
};

static bool is_disjoint_enough(const struct candidate *c, const struct choice *chosen,
                               unsigned min_links)
{
	for (size_t i = 0; min_links && i < chosen->count; i++)
		if (candidate_links_outside(c, chosen->items[i]) < min_links)
			return false;
	return true;
}

static bool is_eligible(const struct selection_query *query, const struct candidate *c,
                        const struct choice *chosen)
{
	const struct pool_options *options = &query->pool->options;

	return policy_permits(options->policy, c, options->local, query->neighbour, query->now) &&
	       is_disjoint_enough(c, chosen, options->policy->min_disjoint_links);
}

/* How many links of the shortest beacon it avoids. */
static unsigned disjointness(const struct candidate *c, const struct choice *chosen)
{
	return chosen->count ? candidate_links_outside(chosen->items[0], c) : 0;
}

/* The most disjoint of the rest if it beats all that were chosen, or else the next shortest. */
static struct candidate *choose_last(const struct selection_query *query, size_t from,
                                     const struct choice *chosen)
{
	unsigned to_beat = 0, utmost = chosen->count ? chosen->items[0]->link_count : 0;
	struct candidate *last = NULL;

	FOR_EACH(c, chosen->items, chosen->count)
		to_beat = MAX(to_beat, disjointness(*c, chosen));
	FOR_EACH(c, shelf_candidates(query->shelf) + from, query->shelf->candidates->len - from) {
		unsigned score = disjointness(*c, chosen);

		if ((!last || score > to_beat) && is_eligible(query, *c, chosen)) {
			last = *c;
			to_beat = MAX(to_beat, score);
		}
		if (last && to_beat == utmost)
			break;
	}
	return last;
}

static void choose_shortest(const struct selection_query *query, struct choice *chosen)
{
	struct candidate **candidates = shelf_candidates(query->shelf);
	size_t next = 0;

	for (; next < query->shelf->candidates->len && chosen->count + 1 < query->limit; next++)
		if (is_eligible(query, candidates[next], chosen))
			chosen->items[chosen->count++] = candidates[next];

	struct candidate *last = choose_last(query, next, chosen);

	if (last)
		chosen->items[chosen->count++] = last;
}

/* Again and again, the shortest of those with the fewest links in common with the chosen. */
static void choose_diverse(const struct selection_query *query, struct choice *chosen)
{
	struct candidate **candidates = shelf_candidates(query->shelf);
	size_t count = query->shelf->candidates->len;
	g_autofree unsigned *overlap = g_new0(unsigned, count); /* UINT_MAX once it is out */

	while (chosen->count < query->limit) {
		size_t best = 0;

		for (size_t i = 1; i < count; i++)
			best = overlap[i] < overlap[best] ? i : best;
		if (overlap[best] == UINT_MAX)
			return;
		overlap[best] = UINT_MAX;
		if (!is_eligible(query, candidates[best], chosen))
			continue;
		chosen->items[chosen->count++] = candidates[best];
		for (size_t i = 0; i < count; i++)
			if (overlap[i] != UINT_MAX)
				overlap[i] +=
					candidates[i]->link_count -
					candidate_links_outside(candidates[i], candidates[best]);
	}
}

static bool wants_diversity(const struct selection_query *query)
{
	return query->pool->options.policy->selection == SELECTION_DIVERSITY;
}

static size_t room_for(const struct selection_query *query)
{
	return CLAMP(query->limit, 1, query->shelf->candidates->len);
}

static struct choice choose(const struct selection_query *query, struct candidate **room)
{
	struct choice chosen = {room};

	(wants_diversity(query) ? choose_diverse : choose_shortest)(query, &chosen);
	return chosen;
}

GPtrArray *select_best(const struct selection_query *query)
{
	GPtrArray *best = g_ptr_array_new();

	g_ptr_array_set_size(best, (int)room_for(query));
	g_ptr_array_set_size(best, (int)choose(query, (struct candidate **)best->pdata).count);
	return best;
}

static bool is_chosen(const struct choice *chosen, uint64_t key)
{
	FOR_EACH(c, chosen->items, chosen->count)
		if ((*c)->key == key)
			return true;
	return false;
}

/* The docket is left with the best set and nothing else. */
static void pick_news(const struct selection_query *query, const struct choice *best,
                      struct docket *docket, size_t index, GArray *picks)
{
	for (size_t i = docket->count; i-- > 0;)
		if (!is_chosen(best, docket->deliveries[i].key))
			docket_strike(docket, &docket->deliveries[i]);
	FOR_EACH(c, best->items, best->count) {
		const struct delivery *sent = docket_find(docket, (*c)->key);

		if (sent && !edition_supersedes(&(*c)->edition, &sent->edition,
		                                query->pool->options.refresh_interval))
			continue;
		docket_record(docket, *c);
		g_array_append_vals(picks, &(struct pick){*c, index}, 1);
	}
}

struct lull select_for_dockets(const struct selection_query *query, struct docket *const *dockets,
                               size_t docket_count, GArray *picks)
{
	if (wants_diversity(query) && query->neighbour)
		return diversity_select(query, dockets, docket_count, picks);

	struct candidate *few[FEW];
	g_autofree struct candidate **many =
		room_for(query) > FEW ? g_new(struct candidate *, room_for(query)) : NULL;
	struct choice best = choose(query, many ?: few);
	nanos quiet_until = INT64_MAX;

	for (size_t i = 0; i < docket_count; i++)
		pick_news(query, &best, dockets[i], i, picks);
	FOR_EACH(c, best.items, best.count)
		quiet_until = MIN(quiet_until,
		                  (*c)->edition.expiry - query->pool->options.policy->min_lifetime);
	return (struct lull){quiet_until, true};
}
