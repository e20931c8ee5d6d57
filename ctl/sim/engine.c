#include "sim/engine.h"

#include "beacon/select.h"
#include "scion/path.h"

#define START DAY /* any time but 0 */
/* The sizes that the paper's simulator assumes, and the protobuf framing of advice. */
#define BEACON_BYTES 86
#define HOP_BYTES 132
#define ADVICE_BYTES 3

struct station {
	pool *pool;
	uint64_t changes_seen;
	nanos quiet_until; /* the earliest of its ports' */
	uint8_t epoch;
};

/* The sending end of an arc. Of parallel ones, the first has the time for all. */
struct port {
	struct ledger ledger;
	nanos quiet_until;
};

struct engine {
	const mesh *net;
	const struct scenario *scenario;
	struct station *stations;
	struct port *ports;
	struct traffic *traffic;
	struct traffic *standing; /* by arc: what the baseline sends at each interval */
	isd_as origin;
	nanos now;
	bool counting;

	GArray *due, *picks;
	struct ledger **bundle;
	struct candidate *beacon;
};

static uint64_t beacon_size(size_t hops)
{
	return BEACON_BYTES + HOP_BYTES * hops;
}

static void rouse(engine *e, uint32_t index)
{
	const struct arc *arcs = e->net->arcs;
	uint32_t as = arcs[index].from;

	while (index > e->net->first[as] && arcs[index - 1].to == arcs[index].to)
		index--;
	e->ports[index].quiet_until = e->stations[as].quiet_until = 0;
}

/* The AS at the near end of the arc speaks, and the other listens. */
static void advise(engine *e, const struct arc *arc, uint64_t key)
{
	struct advice advice;

	if (!pool_advise(e->stations[arc->from].pool, e->origin, key, &advice))
		return;
	if (e->counting)
		e->traffic[arc - e->net->arcs].bytes += ADVICE_BYTES + advice_size(&advice);
	ledger_hear(&e->ports[arc->reverse].ledger, key, &advice, e->now);
	rouse(e, arc->reverse);
}

/* Adds a hop to what `e->beacon` holds, and hands it over. */
static void deliver(engine *e, const struct arc *arc)
{
	struct candidate *c = e->beacon;

	c->links[c->link_count++] = (struct beacon_link){mesh_ia(e->net, arc->from), arc->egress};
	c->key = candidate_key(c);
	c->ingress = arc->ingress;
	if (e->counting && !e->scenario->baseline) {
		e->traffic[arc - e->net->arcs].beacons++;
		e->traffic[arc - e->net->arcs].bytes += beacon_size(c->link_count);
	}
	pool_add(e->stations[arc->to].pool, c, e->now);
	advise(e, arc, 0);
	advise(e, &e->net->arcs[arc->reverse], c->key);
}

/* The baseline renews every path at every interval, so one edition that lasts stands for all. */
static void originate(engine *e, uint32_t origin)
{
	struct edition edition = {e->now, e->now + e->scenario->policy.hop_lifetime};

	if (e->scenario->baseline)
		edition = (struct edition){START, INT64_MAX / 2};
	FOR_EACH_ARC(arc, e->net, origin) {
		if (!arc->carries)
			continue;
		*e->beacon = (struct candidate){.edition = edition};
		deliver(e, arc);
		if (e->scenario->baseline)
			e->standing[arc - e->net->arcs] = (struct traffic){1, beacon_size(1)};
	}
}

static struct traffic traffic_of(const struct ledger *ledger)
{
	struct traffic traffic = {ledger->count};

	FOR_EACH(delivery, ledger->deliveries, ledger->count)
		traffic.bytes += beacon_size(delivery->link_count + 1);
	return traffic;
}

static bool serve_neighbour(engine *e, struct selection_query *query, uint32_t first,
                            uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		e->bundle[i] = &e->ports[first + i].ledger;
	query->neighbour = mesh_ia(e->net, e->net->arcs[first].to);
	e->picks->len = 0;
	e->ports[first].quiet_until = select_for_ledgers(query, e->bundle, count, e->picks);
	FOR_EACH(pick, (struct pick *)e->picks->data, e->picks->len) {
		const struct candidate *c = pick->candidate;

		*e->beacon = (struct candidate){.edition = c->edition, .link_count = c->link_count};
		memcpy(e->beacon->links, c->links, c->link_count * sizeof(*c->links));
		deliver(e, &e->net->arcs[first + pick->outlet]);
	}
	for (uint32_t i = first; e->scenario->baseline && i < first + count; i++)
		e->standing[i] = traffic_of(&e->ports[i].ledger);
	return e->picks->len > 0;
}

static bool has_news(const engine *e, const struct station *station)
{
	return station->changes_seen != station->pool->changes || e->scenario->exhaustive;
}

static bool serve(engine *e, uint32_t as)
{
	const struct arc *arcs = e->net->arcs;
	struct station *station = &e->stations[as];
	struct selection_query query = {station->pool, engine_shelf(e, as),
	                                .limit = e->scenario->policy.best_set_size, .now = e->now};
	bool news = has_news(e, station), sent = false;

	station->changes_seen = station->pool->changes;
	station->quiet_until = INT64_MAX;
	for (uint32_t first = e->net->first[as], end = e->net->first[as + 1], next;
	     query.shelf && first < end; first = next) {
		for (next = first + 1; next < end && arcs[next].to == arcs[first].to &&
		                       arcs[next].carries == arcs[first].carries;)
			next++;
		if (!arcs[first].carries)
			continue;
		if (news || e->ports[first].quiet_until <= e->now)
			sent |= serve_neighbour(e, &query, first, next - first);
		station->quiet_until = MIN(station->quiet_until, e->ports[first].quiet_until);
	}
	return sent;
}

/* An AS that has no beacon when a pass begins waits for the next. */
static void list_due(engine *e)
{
	e->due->len = 0;
	for (uint32_t as = 0; as < e->net->as_count; as++)
		if (engine_shelf(e, as))
			g_array_append_val(e->due, as);
}

static bool serve_due(engine *e)
{
	bool sent = false;

	FOR_EACH(as, (uint32_t *)e->due->data, e->due->len)
		if (has_news(e, &e->stations[*as]) || e->stations[*as].quiet_until <= e->now)
			sent |= serve(e, *as);
	return sent;
}

/* A new epoch reaches the neighbours with the AS's own beacons. True if it lost its last path. */
static bool age(engine *e, uint32_t as)
{
	struct station *station = &e->stations[as];
	bool had_paths = engine_shelf(e, as);

	if (had_paths && engine_shelf(e, as)->review_at <= e->now)
		pool_expire(station->pool, e->now);
	if (station->epoch != station->pool->epoch) {
		station->epoch = station->pool->epoch;
		FOR_EACH_ARC(arc, e->net, as) {
			ledger_void_advice(&e->ports[arc->reverse].ledger);
			rouse(e, arc->reverse);
		}
	}
	return had_paths && !engine_shelf(e, as);
}

/* False if no AS but the origin sent anything, and none will for lack of time alone. */
static bool beacon_once(engine *e, uint32_t origin)
{
	list_due(e);
	originate(e, origin);

	bool sent = serve_due(e) || e->now == START;

	for (bool more = e->scenario->eager; more; sent |= more) {
		list_due(e);
		more = serve_due(e);
	}
	return sent;
}

static void count_standing(engine *e, uint64_t intervals)
{
	for (uint32_t i = 0; i < e->net->arc_count; i++) {
		e->traffic[i].beacons += intervals * e->standing[i].beacons;
		e->traffic[i].bytes += intervals * e->standing[i].bytes;
	}
}

static void reset(engine *e, uint32_t origin)
{
	e->origin = mesh_ia(e->net, origin);
	FOR_EACH(station, e->stations, e->net->as_count)
		pool_clear(station->pool);
	FOR_EACH(port, e->ports, e->net->arc_count)
		ledger_reset(&port->ledger);
	if (e->standing)
		memset(e->standing, 0, e->net->arc_count * sizeof(*e->standing));
}

/* Once the baseline's selection stands still, the remaining intervals are only counted. */
uint64_t engine_run(engine *e, uint32_t origin)
{
	const struct scenario *s = e->scenario;
	uint64_t outages = 0, repeats = 0;
	bool settled = false;

	reset(e, origin);
	for (e->now = START; e->now < START + s->warm_up + s->duration; e->now += s->interval) {
		e->counting = e->now >= START + s->warm_up;
		if (settled) {
			repeats += e->counting;
			continue;
		}
		for (uint32_t as = 0; as < e->net->as_count; as++)
			outages += age(e, as);
		settled = !beacon_once(e, origin) && s->baseline && !s->exhaustive;
		if (s->baseline && e->counting)
			count_standing(e, 1);
	}
	if (repeats)
		count_standing(e, repeats);
	return outages;
}

const struct shelf *engine_shelf(const engine *e, uint32_t as)
{
	return pool_shelf(e->stations[as].pool, e->origin);
}

bool engine_is_current(const engine *e, const struct candidate *c)
{
	return edition_overdue(&c->edition) > e->now - e->scenario->interval;
}

const struct traffic *engine_traffic(const engine *e)
{
	return e->traffic;
}

/* A ledger has room for half as much again as it holds, and a beacon is seldom over 8 hops. */
uint64_t engine_size(const mesh *net, const struct scenario *scenario)
{
	const struct policy_config *policy = &scenario->policy;
	uint64_t per_arc = sizeof(struct port) + 2 * sizeof(struct traffic) +
	                   sizeof(struct delivery) * (policy->best_set_size * 3 / 2 + 1);
	uint64_t per_as = 1024 + policy->candidate_set_size * (sizeof(struct candidate) +
	                                                       8 * sizeof(struct beacon_link));

	return net->arc_count * per_arc + net->as_count * per_as;
}

engine *engine_new(const mesh *net, const struct scenario *scenario)
{
	engine *e = g_new(engine, 1);

	*e = (engine){net,
	              scenario,
	              g_new0(struct station, net->as_count),
	              g_new0(struct port, net->arc_count),
	              g_new0(struct traffic, net->arc_count),
	              scenario->baseline ? g_new0(struct traffic, net->arc_count) : NULL};
	e->due = g_array_new(false, false, sizeof(uint32_t));
	e->picks = g_array_new(false, false, sizeof(struct pick));
	e->bundle = g_new(struct ledger *, UINT16_MAX);
	e->beacon = candidate_new(MAX_HOPS);
	for (uint32_t as = 0; as < net->as_count; as++)
		e->stations[as].pool = pool_new(&(struct pool_options){
			&scenario->policy, mesh_ia(net, as), scenario->refresh_interval, NULL,
			net->scope == SCOPE_CORE ? net->first[as + 1] - net->first[as] : 0});
	return e;
}

void engine_free(engine *e)
{
	if (!e)
		return;
	FOR_EACH(station, e->stations, e->net->as_count)
		pool_free(station->pool);
	FOR_EACH(port, e->ports, e->net->arc_count)
		g_free(port->ledger.deliveries);
	g_free(e->stations);
	g_free(e->ports);
	g_free(e->traffic);
	g_free(e->standing);
	g_array_unref(e->due);
	g_array_unref(e->picks);
	g_free(e->bundle);
	g_free(e->beacon);
	g_free(e);
}
