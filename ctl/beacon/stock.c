#include "beacon/stock.h"

#include "beacon/select.h"

struct stock {
	const link_states *links;
	/* NULL while closing, when releasing a beacon is no reason to delete it. */
	struct store *store;
	stock_callback *changed;
	void *arg;
	const as_config *config;
	pool *pools[PURPOSES];
	/* By identity: the beacons that are on disk. Only pools count as owners. */
	GHashTable *latest;
};

static const char *const purpose_names[PURPOSES] = {"propagation", "up", "down", "core"};

static void beacon_clear(void *arg)
{
	struct beacon *beacon = arg;
	struct stock *stock = beacon->stock;

	if (g_hash_table_lookup(stock->latest, &beacon->seg->id) == beacon) {
		g_hash_table_remove(stock->latest, &beacon->seg->id);
		if (stock->store)
			store_delete(stock->store, STORE_BEACON, &beacon->seg->id);
	}
	segment_clear(&beacon->seg);
}

static void beacon_unref(void *beacon)
{
	g_rc_box_release_full(beacon, beacon_clear);
}

static struct candidate *candidate_over(const segment *seg, size_t link_count)
{
	struct candidate *c = candidate_new(link_count);

	for (size_t i = 0; i < link_count; i++)
		c->links[i] = (struct beacon_link){seg->entries[i].ia, seg->entries[i].hop.egress};
	c->key = candidate_key(c);
	return c;
}

uint64_t beacon_key(const segment *seg, size_t link_count)
{
	g_autofree struct candidate *c = candidate_over(seg, link_count);

	return c->key;
}

/* To be withdrawn, or no longer, is to say something new: a pool takes either at once. */
static struct candidate *candidate_for(const struct beacon *beacon, const link_states *links)
{
	const segment *seg = beacon->seg;
	struct candidate *c = candidate_over(seg, seg->entry_count);
	size_t peers = 0;

	FOR_EACH(entry, seg->entries, seg->entry_count)
		peers += entry->peer_count;
	c->edition = (struct edition){seg->timestamp, seg->expiry,
	                              (seg->content + beacon->ingress) ^ beacon->withdrawn};
	c->ingress = beacon->ingress;
	c->peers = MIN(peers, UINT16_MAX);
	c->withdrawn = beacon->withdrawn;
	c->suspended = beacon->withdrawn || !link_is_up(links, beacon->ingress);
	return c;
}

enum admission stock_judge(const struct stock *stock, const segment *seg, uint16_t ingress,
                           const char **objection)
{
	g_autofree struct candidate *c =
		candidate_for(&(struct beacon){seg, ingress}, stock->links);
	enum admission best = FILTERED;
	nanos now = wall_time();

	for (enum purpose purpose = 0; purpose < PURPOSES && best != ADMITTED; purpose++) {
		enum admission admission = stock->pools[purpose]
		                                   ? pool_judge(stock->pools[purpose], c, now)
		                                   : FILTERED;

		best = MIN(best, admission);
	}
	if (best == FILTERED)
		*objection = policy_objection(&stock->config->beaconing.propagation, c,
		                              stock->config->ia, now);
	return best;
}

static enum admission offer(struct stock *stock, struct beacon *beacon)
{
	g_autofree struct candidate *c = candidate_for(beacon, stock->links);
	enum admission best = FILTERED;

	c->owner = beacon;
	for (enum purpose purpose = 0; purpose < PURPOSES; purpose++) {
		enum admission admission = stock->pools[purpose]
		                                   ? pool_add(stock->pools[purpose], c, wall_time())
		                                   : FILTERED;

		if (admission == ADMITTED) {
			g_rc_box_acquire(beacon);
			stock->changed(stock->arg, purpose, candidate_origin(c));
		}
		best = MIN(best, admission);
	}
	return best;
}

static enum admission keep(struct stock *stock, const segment *seg, uint16_t ingress,
                           bool withdrawn)
{
	struct beacon *beacon = g_rc_box_new(struct beacon);

	*beacon = (struct beacon){segment_ref(seg), ingress, withdrawn, stock};

	enum admission admission = offer(stock, beacon);

	if (admission == ADMITTED) {
		g_hash_table_replace(stock->latest, (void *)&seg->id, beacon);
		if (withdrawn)
			store_delete(stock->store, STORE_BEACON, &seg->id);
		else
			store_put(stock->store, STORE_BEACON, seg, ingress);
	}
	beacon_unref(beacon);
	return admission;
}

enum admission stock_add(struct stock *stock, const segment *seg, uint16_t ingress)
{
	return keep(stock, seg, ingress, false);
}

void stock_withdraw(struct stock *stock, const struct beacon *held)
{
	keep(stock, held->seg, held->ingress, true);
}

bool stock_advises(const struct stock *stock)
{
	return stock->pools[FOR_PROPAGATION]->options.core_links > 0;
}

static struct advice_wire advise(const struct stock *stock, isd_as origin, uint64_t key,
                                 uint8_t flags)
{
	struct advice advice;

	if (!pool_advise(stock->pools[FOR_PROPAGATION], origin, key, &advice))
		return (struct advice_wire){0};
	advice.flags |= flags;
	return advice_encode(&advice);
}

struct advice_wire stock_advice(const struct stock *stock, isd_as origin, uint8_t flags)
{
	return advise(stock, origin, 0, flags);
}

struct advice_wire stock_answer(const struct stock *stock, const segment *seg)
{
	return stock_advises(stock)
	               ? advise(stock, segment_origin(seg), beacon_key(seg, seg->entry_count), 0)
	               : (struct advice_wire){0};
}

static bool is_from_the_future(const struct beacon *beacon)
{
	return beacon->seg->timestamp > wall_time() + CLOCK_TOLERANCE;
}

/* After our clock was set back, such a beacon would make every true copy look old. */
static bool holds_future(const struct stock *stock)
{
	g_autoptr(GList) held = stock_beacons(stock);

	for (GList *link = held; link; link = link->next)
		if (is_from_the_future(link->data))
			return true;
	return false;
}

bool stock_expire(struct stock *stock)
{
	FOR_EACH(p, stock->pools, PURPOSES)
		if (*p)
			pool_expire(*p, wall_time());
	return !holds_future(stock);
}

void stock_suspend(struct stock *stock, uint16_t ingress, bool suspended)
{
	FOR_EACH(p, stock->pools, PURPOSES)
		if (*p)
			pool_suspend(*p, ingress, suspended);
}

const pool *stock_pool(const struct stock *stock, enum purpose purpose)
{
	return stock->pools[purpose];
}

size_t stock_limit(const struct stock *stock, enum purpose purpose)
{
	const pool *p = stock->pools[purpose];

	return stock->config->core ? p->options.policy->best_set_size : pool_fair_share(p);
}

/* Advice holds beacons back from all pools, so it takes the consent of both. */
static size_t advising_links(const as_config *as)
{
	size_t count = 0;

	if (!as->core || !policy_advises(&as->beaconing.propagation) ||
	    !policy_advises(&as->beaconing.core))
		return 0;
	FOR_EACH(link, as->interfaces, as->interface_count)
		count += (*link)->link == LINK_CORE;
	return count;
}

static void replace_pool(struct stock *stock, enum purpose purpose,
                         const struct policy_config *policy, bool wanted)
{
	struct pool_options options = {policy, stock->config->ia,
	                               stock->config->beaconing.refresh_interval, beacon_unref,
	                               advising_links(stock->config)};
	uint8_t epoch = stock->pools[purpose] ? stock->pools[purpose]->epoch + 1 : 0;

	pool_free(stock->pools[purpose]);
	stock->pools[purpose] = wanted ? pool_new(&options) : NULL;
	if (wanted)
		stock->pools[purpose]->epoch = epoch;
}

static bool link_remains(const as_config *config, const struct beacon *beacon)
{
	const struct interface_config *ingress = config_interface(config, beacon->ingress);

	return ingress && ingress->neighbour == segment_last(beacon->seg)->ia &&
	       ingress->link == (config->core ? LINK_CORE : LINK_PARENT);
}

void stock_apply(struct stock *stock, const as_config *config)
{
	const struct beaconing_config *policies = &config->beaconing;
	g_autoptr(GList) held = stock_beacons(stock);

	for (GList *link = held; link; link = link->next)
		g_rc_box_acquire(link->data);
	stock->config = config;
	replace_pool(stock, FOR_PROPAGATION, &policies->propagation, true);
	replace_pool(stock, FOR_UP, &policies->up, !config->core);
	replace_pool(stock, FOR_DOWN, &policies->down, !config->core);
	replace_pool(stock, FOR_CORE, &policies->core, config->core);
	for (GList *link = held; link; link = link->next) {
		if (link_remains(config, link->data) && !is_from_the_future(link->data))
			offer(stock, link->data);
		beacon_unref(link->data);
	}
}

GPtrArray *stock_selected(const struct stock *stock, enum purpose purpose)
{
	const pool *p = stock->pools[purpose];
	GPtrArray *selected = g_ptr_array_new();

	if (!p)
		return selected;

	struct selection_query query = {p, .limit = stock_limit(stock, purpose),
	                                .now = wall_time()};
	GHashTableIter iter;

	for (g_hash_table_iter_init(&iter, p->shelves);
	     g_hash_table_iter_next(&iter, NULL, (void **)&query.shelf);)
		g_ptr_array_extend_and_steal(selected, select_best(&query));
	return selected;
}

const struct beacon *stock_find(const struct stock *stock, const struct segment_id *id)
{
	return g_hash_table_lookup(stock->latest, id);
}

GList *stock_beacons(const struct stock *stock)
{
	return g_hash_table_get_values(stock->latest);
}

/* A bit for each purpose that selects it, by beacon. */
static GHashTable *selections(const struct stock *stock)
{
	GHashTable *purposes = g_hash_table_new(NULL, NULL);

	for (enum purpose purpose = 0; purpose < PURPOSES; purpose++) {
		g_autoptr(GPtrArray) selected = stock_selected(stock, purpose);

		FOR_EACH(c, (struct candidate **)selected->pdata, selected->len) {
			unsigned bits =
				GPOINTER_TO_UINT(g_hash_table_lookup(purposes, (*c)->owner));

			g_hash_table_insert(purposes, (*c)->owner,
			                    GUINT_TO_POINTER(bits | 1U << purpose));
		}
	}
	return purposes;
}

static json_t *beacon_row(const struct beacon *beacon, const char *source, unsigned purposes)
{
	const segment *seg = beacon->seg;
	g_autofree char *hops = segment_hops_text(seg);
	json_t *selected_for = json_array();

	for (enum purpose purpose = 0; purpose < PURPOSES; purpose++)
		if (purposes & 1U << purpose)
			json_array_append_new(selected_for, json_string(purpose_names[purpose]));
	return json_pack("{ss ss ss si ss ss so so}", "source", source, "id",
	                 segment_id_str(&seg->id), "origin", ia_str(segment_origin(seg)), "ingress",
	                 beacon->ingress, "timestamp", time_str(seg->timestamp), "expiry",
	                 time_str(seg->expiry), "selected_for", selected_for, "hops",
	                 json_sprintf("%s%u", hops, beacon->ingress));
}

static int by_origin_and_length(const void *first, const void *second)
{
	const segment *a = ((const struct beacon *)first)->seg,
		      *b = ((const struct beacon *)second)->seg;

	if (segment_origin(a) != segment_origin(b))
		return segment_origin(a) < segment_origin(b) ? -1 : 1;
	return (int)a->entry_count - (int)b->entry_count ?: memcmp(&a->id, &b->id, sizeof(a->id));
}

static void report_beacons(const struct stock *stock, struct report *report)
{
	g_autoptr(GList) held = g_list_sort(stock_beacons(stock), by_origin_and_length);
	g_autoptr(GHashTable) selected = selections(stock);

	for (GList *link = held; link; link = link->next)
		report_row(report, "beacons",
		           beacon_row(link->data, report->source,
		                      GPOINTER_TO_UINT(g_hash_table_lookup(selected, link->data))));
}

size_t stock_size(const struct stock *stock)
{
	return g_hash_table_size(stock->latest);
}

void stock_report(const struct stock *stock, struct report *report)
{
	if (report->topic == TOPIC_BEACONS)
		report_beacons(stock, report);
	if (report->topic == TOPIC_METRICS)
		report_gauge(report, "graft_beacons", "Verified beacons held.", stock_size(stock));
}

struct stock *stock_new(const link_states *links, struct store *store, stock_callback *changed,
                        void *arg)
{
	struct stock *stock = g_new(struct stock, 1);

	*stock = (struct stock){links, store, changed, arg,
	                        .latest = g_hash_table_new(segment_id_hash, segment_id_equal)};
	return stock;
}

void stock_free(struct stock *stock)
{
	stock->store = NULL;
	FOR_EACH(p, stock->pools, PURPOSES)
		pool_free(*p);
	g_hash_table_unref(stock->latest);
	g_free(stock);
}
