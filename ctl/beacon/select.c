#include "beacon/select.h"

#include "beacon/diversity.h"

#define FEW 32 /* pointers that are kept on the stack */

/* An outlet's page for one origin. */
struct account {
	isd_as origin;
	struct ledger ledger;
};

struct outlet {
	GHashTable *accounts; /* by a pointer to the origin, which is the account itself */
	uint8_t epoch;        /* of the far end's advice */
};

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

/* The ledger is left with the best set and nothing else. */
static void pick_news(const struct selection_query *query, const struct choice *best,
                      struct ledger *ledger, size_t index, GArray *picks)
{
	for (size_t i = ledger->count; i-- > 0;)
		if (!is_chosen(best, ledger->deliveries[i].key))
			ledger_strike(ledger, &ledger->deliveries[i]);
	FOR_EACH(c, best->items, best->count) {
		const struct delivery *sent = ledger_find(ledger, (*c)->key);

		if (sent && !edition_supersedes(&(*c)->edition, &sent->edition,
		                                query->pool->options.refresh_interval))
			continue;
		ledger_record(ledger, *c);
		g_array_append_vals(picks, &(struct pick){*c, index}, 1);
	}
}

nanos select_for_ledgers(const struct selection_query *query, struct ledger *const *ledgers,
                         size_t ledger_count, GArray *picks)
{
	if (wants_diversity(query) && query->neighbour)
		return diversity_select(query, ledgers, ledger_count, picks);

	struct candidate *few[FEW];
	g_autofree struct candidate **many =
		room_for(query) > FEW ? g_new(struct candidate *, room_for(query)) : NULL;
	struct choice best = choose(query, many ?: few);
	nanos quiet_until = INT64_MAX;

	for (size_t i = 0; i < ledger_count; i++)
		pick_news(query, &best, ledgers[i], i, picks);
	FOR_EACH(c, best.items, best.count)
		quiet_until = MIN(quiet_until,
		                  (*c)->edition.expiry - query->pool->options.policy->min_lifetime);
	return quiet_until;
}

struct ledger *outlet_ledger(outlet *out, isd_as origin)
{
	struct account *account = g_hash_table_lookup(out->accounts, &origin);

	if (!account) {
		account = g_new(struct account, 1);
		*account = (struct account){origin};
		g_hash_table_add(out->accounts, account);
	}
	return &account->ledger;
}

void select_due(const struct selection_query *query, outlet *const *outlets, size_t outlet_count,
                GArray *picks)
{
	g_autofree struct ledger **ledgers = g_new(struct ledger *, outlet_count);

	for (size_t i = 0; i < outlet_count; i++)
		ledgers[i] = outlet_ledger(outlets[i], query->shelf->origin);
	select_for_ledgers(query, ledgers, outlet_count, picks);
}

/* The advice took it for granted, and might keep it from being sent again. */
void outlet_retract(outlet *out, struct receipt receipt)
{
	struct ledger *ledger = outlet_ledger(out, receipt.origin);
	struct delivery *delivery = ledger_find(ledger, receipt.key);

	if (delivery)
		ledger_strike(ledger, delivery);
	ledger->advised_at = 0;
}

void outlet_note_refusal(outlet *out, struct receipt receipt)
{
	struct delivery *delivery = ledger_find(outlet_ledger(out, receipt.origin), receipt.key);

	if (delivery)
		delivery->standing = STANDING_DECLINED;
}

static void void_advice(void *key, void *account, void *unused)
{
	ledger_void_advice(&((struct account *)account)->ledger);
}

void outlet_hear(outlet *out, struct receipt receipt, const struct advice *advice, nanos now)
{
	if (advice->epoch != out->epoch)
		g_hash_table_foreach(out->accounts, void_advice, NULL);
	out->epoch = advice->epoch;
	ledger_hear(outlet_ledger(out, receipt.origin), receipt.key, advice, now);
}

/* No advice outlasts the longest hop lifetime. */
static int has_lapsed(void *key, void *account, void *arg)
{
	struct ledger *ledger = &((struct account *)account)->ledger;
	nanos now = *(nanos *)arg;

	ledger_expire(ledger, now);
	return ledger->count == 0 && ledger->advised_at + DAY <= now;
}

void outlet_expire(outlet *out, nanos now)
{
	g_hash_table_foreach_remove(out->accounts, has_lapsed, &now);
}

void outlet_forget(outlet *out)
{
	g_hash_table_remove_all(out->accounts);
}

static void account_free(void *account)
{
	g_free(((struct account *)account)->ledger.deliveries);
	g_free(account);
}

outlet *outlet_new(void)
{
	outlet *out = g_new0(outlet, 1);

	out->accounts = g_hash_table_new_full(origin_hash, g_int64_equal, account_free, NULL);
	return out;
}

void outlet_free(outlet *out)
{
	if (out)
		g_hash_table_unref(out->accounts);
	g_free(out);
}
