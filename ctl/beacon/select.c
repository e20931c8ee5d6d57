#include "beacon/select.h"

struct delivery {
	uint64_t key;
	struct edition edition;
};

/* What an outlet has carried from one origin. */
struct ledger {
	isd_as origin;
	size_t count;
	struct delivery deliveries[];
};

struct outlet {
	GHashTable *ledgers; /* by a pointer to the origin, which is the ledger itself */
};

static bool is_disjoint_enough(const struct candidate *c, const GPtrArray *chosen,
                               unsigned min_links)
{
	for (size_t i = 0; min_links && i < chosen->len; i++)
		if (candidate_links_outside(c, chosen->pdata[i]) < min_links)
			return false;
	return true;
}

static bool is_eligible(const struct selection_query *query, const struct candidate *c,
                        const GPtrArray *chosen)
{
	const struct pool_options *options = &query->pool->options;

	return policy_permits(options->policy, c, options->local, query->neighbour, query->now) &&
	       is_disjoint_enough(c, chosen, options->policy->min_disjoint_links);
}

/* How many links of the shortest beacon it avoids. */
static unsigned disjointness(const struct candidate *c, const GPtrArray *chosen)
{
	return chosen->len ? candidate_links_outside(chosen->pdata[0], c) : 0;
}

/* The most disjoint of the rest if it beats all that were chosen, or else the next shortest. */
static struct candidate *choose_last(const struct selection_query *query, size_t from,
                                     const GPtrArray *chosen)
{
	const GPtrArray *candidates = query->shelf->candidates;
	struct candidate *last = NULL;
	unsigned to_beat = 0;

	FOR_EACH(c, chosen->pdata, chosen->len)
		to_beat = MAX(to_beat, disjointness(*c, chosen));
	FOR_EACH(c, candidates->pdata + from, candidates->len - from) {
		unsigned score = disjointness(*c, chosen);

		if ((!last || score > to_beat) && is_eligible(query, *c, chosen)) {
			last = *c;
			to_beat = MAX(to_beat, score);
		}
	}
	return last;
}

GPtrArray *select_best(const struct selection_query *query)
{
	const GPtrArray *candidates = query->shelf->candidates;
	GPtrArray *chosen = g_ptr_array_sized_new(MIN(query->limit, candidates->len));
	size_t next = 0;

	for (; next < candidates->len && chosen->len + 1 < query->limit; next++)
		if (is_eligible(query, candidates->pdata[next], chosen))
			g_ptr_array_add(chosen, candidates->pdata[next]);

	struct candidate *last = choose_last(query, next, chosen);

	if (last)
		g_ptr_array_add(chosen, last);
	return chosen;
}

static struct delivery *find_delivery(struct ledger *ledger, uint64_t key)
{
	for (size_t i = 0; ledger && i < ledger->count; i++)
		if (ledger->deliveries[i].key == key)
			return &ledger->deliveries[i];
	return NULL;
}

/* The ledger is written anew, so it is never longer than the best set. */
static void pick_news(const struct selection_query *query, const GPtrArray *best, outlet *out,
                      size_t index, GArray *picks)
{
	struct ledger *old = g_hash_table_lookup(out->ledgers, &query->shelf->origin);
	struct ledger *ledger = g_malloc(sizeof(*ledger) + best->len * sizeof(struct delivery));

	*ledger = (struct ledger){query->shelf->origin, best->len};
	for (size_t i = 0; i < best->len; i++) {
		const struct candidate *c = best->pdata[i];
		const struct delivery *sent = find_delivery(old, c->key);

		if (sent && !edition_supersedes(&c->edition, &sent->edition,
		                                query->pool->options.refresh_interval)) {
			ledger->deliveries[i] = *sent;
			continue;
		}
		ledger->deliveries[i] = (struct delivery){c->key, c->edition};
		g_array_append_vals(picks, &(struct pick){c, index}, 1);
	}
	g_hash_table_add(out->ledgers, ledger);
}

void select_due(const struct selection_query *query, outlet *const *outlets, size_t outlet_count,
                GArray *picks)
{
	g_autoptr(GPtrArray) best = select_best(query);

	for (size_t i = 0; i < outlet_count; i++)
		pick_news(query, best, outlets[i], i, picks);
}

void outlet_retract(outlet *out, struct receipt receipt)
{
	struct ledger *ledger = g_hash_table_lookup(out->ledgers, &receipt.origin);
	struct delivery *delivery = find_delivery(ledger, receipt.key);

	if (delivery)
		*delivery = ledger->deliveries[--ledger->count];
}

static int has_lapsed(void *key, void *value, void *now)
{
	const struct ledger *ledger = value;

	FOR_EACH(delivery, ledger->deliveries, ledger->count)
		if (delivery->edition.expiry > *(nanos *)now)
			return false;
	return true;
}

void outlet_expire(outlet *out, nanos now)
{
	g_hash_table_foreach_remove(out->ledgers, has_lapsed, &now);
}

void outlet_forget(outlet *out)
{
	g_hash_table_remove_all(out->ledgers);
}

outlet *outlet_new(void)
{
	outlet *out = g_new(outlet, 1);

	out->ledgers = g_hash_table_new_full(origin_hash, g_int64_equal, g_free, NULL);
	return out;
}

void outlet_free(outlet *out)
{
	if (out)
		g_hash_table_unref(out->ledgers);
	g_free(out);
}
