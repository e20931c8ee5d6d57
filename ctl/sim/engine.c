#include "sim/engine.h"

#include "scion/path.h"
#include "sim/post.h"

#define PATIENCE 3 /* intervals, for a request: as in the control service */

static void originate(engine *e, uint32_t origin)
{
	pool_advise(e->stations[origin].pool, e->origin, 0, &e->stations[origin].advice);
	FOR_EACH_ARC(arc, e->net, origin) {
		if (!arc->carries)
			continue;
		post_beacon(e, arc, NULL);
		if (e->scenario->baseline)
			e->standing[arc - e->net->arcs] = (struct traffic){1, beacon_size(1)};
	}
}

static struct traffic traffic_of(const struct docket *docket)
{
	struct traffic traffic = {docket->count};

	FOR_EACH(delivery, docket->deliveries, docket->count)
		traffic.bytes += beacon_size(delivery->link_count + 1);
	return traffic;
}

static void serve_neighbour(engine *e, struct selection_query *query, uint32_t first,
                            uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		e->bundle[i] = &e->dockets[first + i];
	query->neighbour = mesh_ia(e->net, e->net->arcs[first].to);
	e->picks->len = 0;
	e->lulls[first] = select_for_dockets(query, e->bundle, count, e->picks);
	FOR_EACH(pick, (struct pick *)e->picks->data, e->picks->len)
		post_beacon(e, &e->net->arcs[first + pick->outlet], pick->candidate);
	for (uint32_t i = first; e->scenario->baseline && i < first + count; i++)
		e->standing[i] = traffic_of(&e->dockets[i]);
}

static void serve(engine *e, uint32_t as)
{
	const struct arc *arcs = e->net->arcs;
	struct station *station = &e->stations[as];
	struct selection_query query = {station->pool, engine_shelf(e, as),
	                                .limit = e->scenario->policy.best_set_size, .now = e->now};
	bool news = station->changes_served != station->pool->changes;

	if (!query.shelf || (!news && station->serve_at > e->now && !e->scenario->exhaustive))
		return;
	station->changes_served = station->pool->changes;
	station->serve_at = INT64_MAX;
	for (uint32_t first = e->net->first[as], end = e->net->first[as + 1], next; first < end;
	     first = next) {
		const struct lull *lull = &e->lulls[first];

		for (next = first + 1; next < end && arcs[next].parallels;)
			next++;
		if (!arcs[first].carries)
			continue;
		if (lull->until <= e->now || (news && lull->watchful) || e->scenario->exhaustive)
			serve_neighbour(e, &query, first, next - first);
		station->serve_at = MIN(station->serve_at, lull->until);
	}
}

/* Notices go with the AS's own beacons, which are counted when it is the origin. */
static void notify(engine *e, uint32_t as)
{
	struct station *station = &e->stations[as];
	const struct shelf *shelf = engine_shelf(e, as);
	uint32_t first = e->net->first[as];
	struct notice notice;
	uint16_t setbacks;

	if (station->changes_told == station->pool->changes && station->plan_at > e->now &&
	    !e->scenario->exhaustive)
		return;
	station->changes_told = station->pool->changes;
	station->plan_at = shelf ? notice_plan(station->pool, shelf, e->inlets + first,
	                                       e->net->first[as + 1] - first, e->now,
	                                       e->now + PATIENCE * e->scenario->interval)
	                         : INT64_MAX;
	notice_draft(station->pool, e->origin, &notice, &setbacks);
	FOR_EACH_ARC(arc, e->net, as) {
		if (notice_address(&notice, setbacks, &e->dockets[arc - e->net->arcs]))
			post_notice(e, arc, &notice);
	}
}

static void mark_due(engine *e)
{
	FOR_EACH(station, e->stations, e->net->as_count)
		station->due = station->pool->changes || station->letter_count;
}

/* An AS sends its first beacons at once, and notices only with a later greeting. */
static bool pass(engine *e, bool with_notices)
{
	e->posted = 0;
	for (uint32_t as = 0; as < e->net->as_count; as++) {
		post_read(e, as, e->now);
		if (with_notices && e->stations[as].changes_served)
			notify(e, as);
		if (e->stations[as].due)
			serve(e, as);
	}
	return e->posted;
}

/* False if no AS but the origin sent anything, and none will for lack of time alone. */
static bool beacon_once(engine *e, uint32_t origin)
{
	mark_due(e);
	originate(e, origin);

	bool sent = pass(e, e->advising) || e->now == START;

	for (bool more = e->scenario->eager; more; sent |= more) {
		mark_due(e);
		more = pass(e, false);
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
	e->outages = 0;
	FOR_EACH(station, e->stations, e->net->as_count) {
		pool_clear(station->pool);
		*station =
			(struct station){station->letters, 0, station->letter_room, station->pool};
	}
	FOR_EACH(docket, e->dockets, e->net->arc_count)
		docket_reset(docket);
	memset(e->lulls, 0, e->net->arc_count * sizeof(*e->lulls));
	if (e->standing)
		memset(e->standing, 0, e->net->arc_count * sizeof(*e->standing));
}

/* Once the baseline's selection stands still, the remaining intervals are only counted. */
uint64_t engine_run(engine *e, uint32_t origin)
{
	const struct scenario *s = e->scenario;
	uint64_t repeats = 0;
	bool settled = false;

	reset(e, origin);
	for (e->now = START; e->now < START + s->warm_up + s->duration; e->now += s->interval) {
		if (settled) {
			repeats += is_counted(e, e->now);
			continue;
		}
		settled = !beacon_once(e, origin) && s->baseline && !s->exhaustive;
		if (s->baseline && is_counted(e, e->now))
			count_standing(e, 1);
	}
	for (uint32_t as = 0; as < e->net->as_count; as++)
		post_read(e, as, e->now - s->interval);
	if (repeats)
		count_standing(e, repeats);
	return e->outages;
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

/* Dockets and letters have room for half as much again, and a beacon is seldom over 8 hops. */
uint64_t engine_size(const mesh *net, const struct scenario *scenario)
{
	const struct policy_config *policy = &scenario->policy;
	uint64_t per_arc = sizeof(struct docket) + sizeof(struct inlet) + sizeof(struct lull) +
	                   2 * sizeof(struct traffic) +
	                   (sizeof(struct delivery) + sizeof(struct letter)) *
	                           (policy->best_set_size * 3 / 2 + 1);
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
	              g_new0(struct docket, net->arc_count),
	              g_new(struct inlet, net->arc_count),
	              g_new0(struct lull, net->arc_count),
	              g_new0(struct traffic, net->arc_count),
	              scenario->baseline ? g_new0(struct traffic, net->arc_count) : NULL};
	e->advising = policy_advises(&scenario->policy) && net->scope == SCOPE_CORE;
	for (uint32_t i = 0; i < net->arc_count; i++)
		e->inlets[i] = (struct inlet){&e->dockets[i], net->arcs[i].egress};
	e->picks = g_array_new(false, false, sizeof(struct pick));
	e->bundle = g_new(struct docket *, UINT16_MAX);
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
	FOR_EACH(station, e->stations, e->net->as_count) {
		pool_free(station->pool);
		g_free(station->letters);
	}
	FOR_EACH(docket, e->dockets, e->net->arc_count)
		g_free(docket->deliveries);
	g_free(e->stations);
	g_free(e->dockets);
	g_free(e->inlets);
	g_free(e->lulls);
	g_free(e->traffic);
	g_free(e->standing);
	g_array_unref(e->picks);
	g_free(e->bundle);
	g_free(e->beacon);
	g_free(e);
}
