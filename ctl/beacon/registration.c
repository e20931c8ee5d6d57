#include "beacon/registration.h"

#include "beacon/agenda.h"
#include "beacon/courier.h"

#define MAX_REGISTRARS 8 /* of one core AS */

/* One control service of a core AS. */
struct registrar {
	struct registration *owner;
	isd_as ia;
	struct endpoint address; /* no family if it must be resolved */
	courier *courier;
};

struct registration {
	const struct beacon_site *site;
	agenda *agenda;
	GPtrArray *registrars;
};

static nanos interval_of(const struct registration *self)
{
	return self->site->author.as->beaconing.registration_interval;
}

static bool choose_greeting(void *arg, unsigned failures, struct extension *what)
{
	const struct registrar *registrar = arg;
	const struct stock *stock = registrar->owner->site->stock;
	const pool *p = stock_pool(stock, FOR_DOWN);
	const struct shelf *shelf = p ? pool_shelf(p, registrar->ia) : NULL;

	if (!shelf)
		return false;

	g_autoptr(GPtrArray) best = select_best(
		&(struct selection_query){p, shelf, 0, stock_limit(stock, FOR_DOWN), wall_time()});

	if (best->len > 0)
		*what = extension_of(best->pdata[failures % best->len], p, 0);
	return best->len > 0;
}

static void address_core(void *arg, const segment *greeting, struct remote *to)
{
	const struct registrar *registrar = arg;
	const as_config *as = registrar->owner->site->author.as;

	*to = (struct remote){
		.addr = {registrar->ia, host_from_service(SERVICE_CONTROL)},
		.next_hop = config_interface(as, segment_last(greeting)->hop.ingress)
	                            ->router->entry.address,
	};
	if (registrar->address.ip.family)
		to->addr = scion_addr_of(registrar->ia, &registrar->address);
	segment_path(greeting, AGAINST, &to->path);
}

static void core_answered(void *arg, bool fresh)
{
	const struct registrar *registrar = arg;

	if (fresh)
		agenda_add(registrar->owner->agenda, registrar->ia);
}

static const struct courier_handlers handlers = {choose_greeting, address_core, core_answered};

static void registrar_free(void *arg)
{
	struct registrar *registrar = arg;

	courier_free(registrar->courier);
	g_free(registrar);
}

static struct registrar *registrar_at(struct registration *self, isd_as ia,
                                      const struct endpoint *address)
{
	FOR_EACH(known, (struct registrar **)self->registrars->pdata, self->registrars->len)
		if ((*known)->ia == ia && endpoint_equal(&(*known)->address, address))
			return *known;

	struct registrar *registrar = g_new(struct registrar, 1);

	*registrar = (struct registrar){
		self, ia, *address,
		courier_new(self->site, interval_of(self), &handlers, registrar)};
	g_ptr_array_add(self->registrars, registrar);
	return registrar;
}

static const segment *newest_on(const struct shelf *shelf)
{
	const segment *newest = NULL;

	FOR_EACH(c, shelf_candidates(shelf), shelf->candidates->len) {
		const struct beacon *beacon = (*c)->owner;

		if (!newest || beacon->seg->timestamp > newest->timestamp)
			newest = beacon->seg;
	}
	return newest;
}

/* Those that the origin names in its latest beacon. Any others of that AS are dismissed. */
static GPtrArray *registrars_for(struct registration *self, const struct shelf *shelf)
{
	struct endpoint addresses[MAX_REGISTRARS] = {0};
	size_t count = entry_control_services(newest_on(shelf)->entries, addresses, MAX_REGISTRARS);
	GPtrArray *current = g_ptr_array_new();

	FOR_EACH(address, addresses, MAX(count, 1))
		g_ptr_array_add(current, registrar_at(self, shelf->origin, address));
	for (size_t i = self->registrars->len; i-- > 0;) {
		struct registrar *known = self->registrars->pdata[i];

		if (known->ia == shelf->origin && !g_ptr_array_find(current, known, NULL))
			g_ptr_array_remove_index(self->registrars, i);
	}
	return current;
}

static void register_with(const struct registrar *registrar, const struct selection_query *query)
{
	g_autoptr(GArray) picks = g_array_new(false, false, sizeof(struct pick));
	outlet *out = courier_outlet(registrar->courier);

	courier_wake(registrar->courier);
	if (out)
		select_due(query, &out, 1, picks);
	FOR_EACH(pick, (struct pick *)picks->data, picks->len)
		courier_send(registrar->courier, pick->candidate, query->pool, 0);
}

static void register_origin(void *arg, const struct selection_query *query)
{
	g_autoptr(GPtrArray) registrars = registrars_for(arg, query->shelf);

	FOR_EACH(registrar, registrars->pdata, registrars->len)
		register_with(*registrar, query);
}

void registration_sweep(struct registration *self)
{
	const pool *p = stock_pool(self->site->stock, FOR_DOWN);

	for (size_t i = self->registrars->len; i-- > 0;) {
		const struct registrar *registrar = self->registrars->pdata[i];

		if (!p || !pool_shelf(p, registrar->ia))
			g_ptr_array_remove_index(self->registrars, i);
	}
}

void registration_restart(struct registration *self)
{
	registration_sweep(self);
	FOR_EACH(registrar, (struct registrar **)self->registrars->pdata, self->registrars->len)
		courier_restart((*registrar)->courier, interval_of(self));
	agenda_start(self->agenda, interval_of(self));
}

void registration_note_beacon(struct registration *self, isd_as origin)
{
	agenda_add(self->agenda, origin);
}

static struct text registrar_text(const struct registrar *registrar)
{
	return registrar->address.ip.family ? endpoint_text(&registrar->address) : text_of("CS");
}

static json_t *labels_of(const struct registrar *registrar, const char *result)
{
	return json_pack("{ss ss ss ss*}", "start_isd_as", ia_str(registrar->ia), "address",
	                 registrar_text(registrar).chars, "seg_type", "down", "result", result);
}

static void report_registrar(const struct registrar *registrar, struct report *report)
{
	static const struct metric registered = {"control_beaconing_registered_segments_total",
	                                         "counter", "Down segments registered."};
	static const struct metric served = {"graft_registration_served", "gauge",
	                                     "1 if this core control service took a down segment "
	                                     "within the last two intervals."};
	const struct courier_record *record = courier_record(registrar->courier);

	if (report->topic == TOPIC_METRICS) {
		for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++)
			report_metric(report, &registered,
			              labels_of(registrar, outcome_name(outcome)),
			              courier_count(record, outcome));
		report_metric(report, &served, labels_of(registrar, NULL),
		              courier_is_served(registrar->courier));
	} else if (report->topic == TOPIC_BEACONS) {
		report_row(report, "registrations",
		           courier_row(registrar->courier,
		                       json_pack("{ss ss ss}", "source", report->source, "core",
		                                 ia_str(registrar->ia), "address",
		                                 registrar_text(registrar).chars)));
	} else if (report->topic == TOPIC_DOCTOR && courier_is_failing(registrar->courier)) {
		report_problem(report, "registration_failed",
		               "check that control service, and the links on the way to it",
		               "%s at %s takes no down segments: %s", ia_str(registrar->ia),
		               registrar_text(registrar).chars, record->trouble.text);
	}
}

void registration_report(const struct registration *self, struct report *report)
{
	FOR_EACH(registrar, self->registrars->pdata, self->registrars->len)
		report_registrar(*registrar, report);
}

struct registration *registration_new(const struct beacon_site *site)
{
	struct registration *self = g_new(struct registration, 1);

	*self = (struct registration){
		site, agenda_new(site->loop, site->stock, FOR_DOWN, register_origin, self),
		g_ptr_array_new_with_free_func(registrar_free)};
	return self;
}

void registration_free(struct registration *self)
{
	g_ptr_array_unref(self->registrars);
	agenda_free(self->agenda);
	g_free(self);
}
