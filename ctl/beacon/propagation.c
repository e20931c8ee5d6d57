#include "beacon/propagation.h"

#include "beacon/agenda.h"
#include "beacon/courier.h"
#include "beacon/lifeline.h"
#include "beacon/withdrawal.h"

struct egress {
	struct propagation *owner;
	const struct interface_config *config;
	courier *courier;
};

struct propagation {
	const struct beacon_site *site;
	agenda *agenda;
	GTree *egresses; /* by interface */
	/* By neighbour: an array of the egresses that carry others' beacons. */
	GHashTable *audience;
};

static const as_config *as_of(const struct propagation *self)
{
	return self->site->author.as;
}

static nanos greeting_interval(const as_config *as)
{
	return as->core ? as->beaconing.origination_interval : as->beaconing.propagation_interval;
}

/* Tries another origin after each failure, in case that beacon was the cause. */
static bool best_beacon(const struct egress *egress, unsigned failures, struct extension *what)
{
	const pool *p = stock_pool(egress->owner->site->stock, FOR_PROPAGATION);
	g_autoptr(GList) shelves = g_hash_table_get_values(p->shelves);
	g_autoptr(GPtrArray) choices = g_ptr_array_new();

	for (GList *shelf = shelves; shelf; shelf = shelf->next)
		g_ptr_array_extend_and_steal(
			choices,
			select_best(&(struct selection_query){
				p, shelf->data, egress->config->neighbour, 1, wall_time()}));
	if (choices->len > 0)
		*what = extension_of(choices->pdata[failures % choices->len], p,
		                     egress->config->id);
	return choices->len > 0;
}

static bool choose_greeting(void *arg, unsigned failures, struct extension *what)
{
	const struct egress *egress = arg;
	const as_config *as = as_of(egress->owner);

	if (!as->core)
		return best_beacon(egress, failures, what);
	*what = (struct extension){.timestamp = wall_time(),
	                           .egress = egress->config->id,
	                           .hop_lifetime = as->beaconing.propagation.hop_lifetime};
	return true;
}

static void address_neighbour(void *arg, const segment *greeting, struct remote *to)
{
	const struct egress *egress = arg;
	const struct interface_config *link = egress->config;

	*to = (struct remote){.addr = {link->neighbour, host_from_service(SERVICE_CONTROL)},
	                      .next_hop = link->router->entry.address};
	path_one_hop(&to->path, egress->owner->site->author.cipher, link->id,
	             greeting->entries[0].accumulator, wall_time());
}

/* An answer has crossed the link both ways, whatever a router said of it earlier. */
static void neighbour_answered(void *arg, bool fresh)
{
	const struct egress *egress = arg;

	link_declare_up(egress->owner->site->links, egress->config->id);
	if (fresh)
		agenda_add_all(egress->owner->agenda);
}

static const struct courier_handlers handlers = {choose_greeting, address_neighbour,
                                                 neighbour_answered};

#define FOR_EACH_EGRESS(egress, self)                               \
	for (GTreeNode *node = g_tree_node_first((self)->egresses); \
	     node && ((egress) = g_tree_node_value(node)); node = g_tree_node_next(node))

static bool is_open(const struct egress *egress)
{
	return courier_outlet(egress->courier) &&
	       link_is_up(egress->owner->site->links, egress->config->id);
}

static nanos lifeline_lead(const struct beaconing_config *pace)
{
	return 2 * MAX(pace->refresh_interval, pace->propagation_interval);
}

static void serve_neighbour(const struct propagation *self, struct selection_query query,
                            const GPtrArray *egresses)
{
	g_autoptr(GPtrArray) open = g_ptr_array_new();
	g_autoptr(GPtrArray) outlets = g_ptr_array_new();
	g_autoptr(GArray) picks = g_array_new(false, false, sizeof(struct pick));

	FOR_EACH(egress, (struct egress **)egresses->pdata, egresses->len) {
		query.neighbour = (*egress)->config->neighbour;
		courier_wake((*egress)->courier);
		if (is_open(*egress)) {
			g_ptr_array_add(open, *egress);
			g_ptr_array_add(outlets, courier_outlet((*egress)->courier));
		}
	}
	if (outlets->len == 0)
		return;
	if (stock_advises(self->site->stock) &&
	    !courier_only_pushes(((struct egress *)open->pdata[0])->courier))
		withdrawals_due(&query, (outlet **)outlets->pdata, outlets->len, picks);
	select_due(&query, (outlet **)outlets->pdata, outlets->len, picks);
	if (policy_advises(query.pool->options.policy))
		lifeline_due(&query, lifeline_lead(&as_of(self)->beaconing),
		             (outlet **)outlets->pdata, outlets->len, picks);
	FOR_EACH(pick, (struct pick *)picks->data, picks->len) {
		const struct egress *egress = open->pdata[pick->outlet];

		courier_send(egress->courier, pick->candidate, query.pool, egress->config->id);
	}
}

/* A request waits for our next greeting, and the answer may wait for the neighbour's next round. */
static void request_paths(const struct propagation *self, const struct selection_query *query)
{
	const struct beaconing_config *config = &as_of(self)->beaconing;
	g_autofree struct inlet *inlets = g_new(struct inlet, g_tree_nnodes(self->egresses));
	const struct egress *egress;
	size_t count = 0;

	FOR_EACH_EGRESS(egress, self)
		if (is_open(egress) && !courier_only_pushes(egress->courier) &&
		    outlet_is_advised(courier_outlet(egress->courier)))
			inlets[count++] =
				(struct inlet){outlet_docket(courier_outlet(egress->courier),
			                                     query->shelf->origin),
			                       egress->config->id};
	notice_plan(query->pool, query->shelf, inlets, count, query->now,
	            query->now + 2 * config->origination_interval + config->propagation_interval);
}

static void propagate(void *arg, const struct selection_query *query)
{
	const struct propagation *self = arg;
	GHashTableIter iter;
	void *egresses;

	for (g_hash_table_iter_init(&iter, self->audience);
	     g_hash_table_iter_next(&iter, NULL, &egresses);)
		serve_neighbour(self, *query, egresses);
	if (stock_advises(self->site->stock))
		request_paths(self, query);
}

void propagation_note_beacon(struct propagation *self, isd_as origin)
{
	agenda_add(self->agenda, origin);
}

void propagation_note_advice(struct propagation *self, const struct rpc_request *request,
                             isd_as origin)
{
	struct egress *egress = g_tree_lookup(self->egresses, GUINT_TO_POINTER(request->interface));
	g_autoptr(GArray) wanted = g_array_new(false, false, sizeof(isd_as));

	if (egress)
		courier_hear(egress->courier, request, origin, wanted);
	FOR_EACH(each, (isd_as *)wanted->data, wanted->len)
		agenda_add(self->agenda, *each);
}

/* A link that is down is still greeted, in case nobody says when it is back. */
void propagation_note_link(struct propagation *self, uint16_t interface, bool up)
{
	struct egress *egress = g_tree_lookup(self->egresses, GUINT_TO_POINTER(interface));

	if (egress && (!up || !courier_outlet(egress->courier)))
		courier_restart(egress->courier, greeting_interval(as_of(self)));
	agenda_add_all(self->agenda);
}

void propagation_restart(struct propagation *self)
{
	struct egress *egress;

	FOR_EACH_EGRESS(egress, self)
		courier_restart(egress->courier, greeting_interval(as_of(self)));
}

static void egress_free(void *arg)
{
	struct egress *egress = arg;

	courier_free(egress->courier);
	g_free(egress);
}

static int by_interface(const void *a, const void *b, void *unused)
{
	return GPOINTER_TO_INT(a) - GPOINTER_TO_INT(b);
}

static void join_audience(struct propagation *self, struct egress *egress)
{
	const isd_as *neighbour = &egress->config->neighbour;

	if (!g_hash_table_contains(self->audience, neighbour))
		g_hash_table_insert(self->audience, (void *)neighbour, g_ptr_array_new());
	g_ptr_array_add(g_hash_table_lookup(self->audience, neighbour), egress);
}

static void adopt(struct propagation *self, GTree *before, const struct interface_config *link)
{
	void *id = GUINT_TO_POINTER(link->id);
	struct egress *egress = before ? g_tree_lookup(before, id) : NULL;

	if (egress) {
		g_tree_steal(before, id);
	} else {
		egress = g_new(struct egress, 1);
		*egress = (struct egress){self,
		                          .courier = courier_new(self->site, 0, &handlers, egress)};
	}
	egress->config = link;
	g_tree_insert(self->egresses, id, egress);
	if (link->link == (as_of(self)->core ? LINK_CORE : LINK_CHILD))
		join_audience(self, egress);
}

void propagation_apply(struct propagation *self)
{
	const as_config *as = as_of(self);
	g_autoptr(GTree) before = self->egresses;

	g_hash_table_remove_all(self->audience);
	self->egresses = g_tree_new_full(by_interface, NULL, NULL, egress_free);
	FOR_EACH(link, as->interfaces, as->interface_count)
		if ((*link)->link == LINK_CORE || (*link)->link == LINK_CHILD)
			adopt(self, before, *link);
	agenda_start(self->agenda, as->beaconing.propagation_interval);
}

static void report_metrics(const struct egress *egress, struct report *report)
{
	static const struct metric originated = {"control_beaconing_originated_beacons_total",
	                                         "counter", "Beacons originated."};
	static const struct metric propagated = {"control_beaconing_propagated_beacons_total",
	                                         "counter", "Beacons propagated."};
	static const struct metric served = {
		"graft_beaconing_link_served", "gauge",
		"1 if the neighbour took a beacon within the last two intervals."};
	const struct courier_record *record = courier_record(egress->courier);
	struct text id = text_of("%u", egress->config->id);
	bool core = as_of(egress->owner)->core;

	for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++) {
		g_autoptr(json_t) labels = json_pack("{ss ss}", "egress_interface", id.chars,
		                                     "result", outcome_name(outcome));

		if (core)
			report_metric(report, &originated, json_copy(labels),
			              record->greetings[outcome]);
		report_metric(report, &propagated, json_copy(labels),
		              record->parcels[outcome] + (core ? 0 : record->greetings[outcome]));
	}
	report_metric(report, &served,
	              json_pack("{ss ss}", "egress_interface", id.chars, "neighbor_isd_as",
	                        ia_str(egress->config->neighbour)),
	              courier_is_served(egress->courier));
}

static json_t *egress_row(const struct egress *egress, const char *source)
{
	return courier_row(egress->courier, json_pack("{ss si ss}", "source", source, "interface",
	                                              egress->config->id, "neighbour",
	                                              ia_str(egress->config->neighbour)));
}

static void report_trouble(const struct egress *egress, struct report *report)
{
	const struct courier_record *record = courier_record(egress->courier);
	const struct interface_config *link = egress->config;

	if (!courier_is_failing(egress->courier) ||
	    !link_is_up(egress->owner->site->links, link->id))
		return;
	if (record->last_greeting == OUTCOME_REFUSED)
		report_problem(report, "beacons_refused",
		               "compare the link's type and both ISD-AS numbers with the "
		               "neighbour's file, then its policy and TRCs",
		               "%s refuses our beacons on interface %u: %s",
		               ia_str(link->neighbour), link->id, record->trouble.text);
	else
		report_problem(report, "beacons_unanswered",
		               "check that the neighbour's control service runs, and that each "
		               "side has the other's ISD-AS right",
		               "no control service of %s answers on interface %u: %s",
		               ia_str(link->neighbour), link->id, record->trouble.text);
}

void propagation_report(const struct propagation *self, struct report *report)
{
	const struct egress *egress;

	FOR_EACH_EGRESS(egress, self) {
		if (report->topic == TOPIC_METRICS)
			report_metrics(egress, report);
		else if (report->topic == TOPIC_BEACONS)
			report_row(report, "beacons_sent", egress_row(egress, report->source));
		else if (report->topic == TOPIC_DOCTOR || report->topic == TOPIC_STATUS)
			report_trouble(egress, report);
	}
}

struct propagation *propagation_new(const struct beacon_site *site)
{
	struct propagation *self = g_new(struct propagation, 1);

	*self = (struct propagation){
		site, agenda_new(site->loop, site->stock, FOR_PROPAGATION, propagate, self)};
	self->audience = g_hash_table_new_full(ia_key_hash, g_int64_equal, NULL,
	                                       (GDestroyNotify)g_ptr_array_unref);
	return self;
}

void propagation_free(struct propagation *self)
{
	g_hash_table_unref(self->audience);
	g_tree_unref(self->egresses);
	agenda_free(self->agenda);
	g_free(self);
}
