#include "sim/engine.h"

#include "beacon/select.h"
#include "scion/path.h"

#define START DAY /* any time but 0 */
/* The sizes that the paper's simulator assumes, and the protobuf framing of what we add. */
#define BEACON_BYTES 86
#define HOP_BYTES 132
#define FIELD_BYTES 3
#define PATIENCE 3 /* intervals, for a request: as in the control service */

enum letter_kind {
	LETTER_BEACON,
	LETTER_ANSWER,
	LETTER_NOTICE
};

/*
 * An AS reads its letters at the start of its turn, which keeps its memory in the cache. Its shelf
 * and advice change only then, and every other AS has a turn in between, so a letter can refer to
 * both.
 */
struct letter {
	union {
		const struct candidate *extended; /* NULL if it was originated */
		uint64_t answered;                /* a key */
	};
	nanos sent_at;
	uint32_t arc; /* the reader's, back to the writer */
	uint8_t kind;
	union {
		uint8_t flags; /* of an answer's advice */
		bool setback;
	};
	struct exit_request request;
};

struct station {
	struct letter *letters;
	uint32_t letter_count, letter_room;
	pool *pool;
	struct advice advice; /* as of its last turn */
	uint64_t changes_served, changes_told;
	nanos serve_at, plan_at; /* unless the pool changes sooner */
	bool due; /* an AS that has no beacon when a pass begins waits for the next */
};

struct engine {
	const mesh *net;
	const struct scenario *scenario;
	struct station *stations;
	struct ledger *ledgers; /* by arc, as are the next four */
	struct inlet *inlets;
	struct lull *lulls; /* of parallel arcs, the first has it for all */
	struct traffic *traffic;
	struct traffic *standing; /* what the baseline sends at each interval */
	isd_as origin;
	nanos now;
	uint64_t posted, outages;
	bool advising;

	GArray *picks;
	struct ledger **bundle;
	struct candidate *beacon;
};

static uint64_t beacon_size(size_t hops)
{
	return BEACON_BYTES + HOP_BYTES * hops;
}

static bool is_counted(const engine *e, nanos when)
{
	return when >= START + e->scenario->warm_up;
}

static uint64_t advice_bytes(const engine *e, uint32_t as)
{
	return e->advising ? FIELD_BYTES + advice_size(&e->stations[as].advice) : 0;
}

static void post(engine *e, const struct arc *arc, struct letter letter, uint64_t bytes)
{
	struct station *reader = &e->stations[arc->to];

	if (reader->letter_count == reader->letter_room) {
		reader->letter_room += reader->letter_room / 2 + 16;
		reader->letters = g_renew(struct letter, reader->letters, reader->letter_room);
	}
	letter.arc = arc->reverse;
	reader->letters[reader->letter_count++] = letter;
	e->posted++;
	if (is_counted(e, letter.sent_at) && !e->scenario->baseline) {
		e->traffic[arc - e->net->arcs].beacons += letter.kind == LETTER_BEACON;
		e->traffic[arc - e->net->arcs].bytes += bytes;
	}
}

static void post_beacon(engine *e, const struct arc *arc, const struct candidate *extended)
{
	post(e, arc, (struct letter){{extended}, e->now, .kind = LETTER_BEACON},
	     beacon_size(extended ? extended->link_count + 1 : 1) + advice_bytes(e, arc->from));
}

static void age(engine *e, uint32_t as, nanos now)
{
	const struct shelf *shelf = engine_shelf(e, as);

	if (!shelf || shelf->review_at > now)
		return;
	pool_expire(e->stations[as].pool, now);
	e->outages += !engine_shelf(e, as);
}

/* The baseline renews every path at every interval, so one edition that lasts stands for all. */
static struct edition first_edition(const engine *e, nanos now)
{
	return e->scenario->baseline
	               ? (struct edition){START, INT64_MAX / 2}
	               : (struct edition){now, now + e->scenario->policy.hop_lifetime};
}

/* Returns its key. */
static uint64_t receive(engine *e, const struct letter *letter)
{
	const struct arc *back = &e->net->arcs[letter->arc];
	const struct candidate *before = letter->extended;
	struct beacon_link link = {mesh_ia(e->net, back->to), back->ingress};
	struct candidate *c = e->beacon;

	*c = (struct candidate){.edition = before ? before->edition
	                                          : first_edition(e, letter->sent_at),
	                        .key = key_extend(before ? before->key : 0, &link),
	                        .ingress = back->egress};
	FOR_EACH(earlier, before ? before->links : NULL, before ? before->link_count : 0)
		c->links[c->link_count++] = *earlier;
	c->links[c->link_count++] = link;
	age(e, back->from, letter->sent_at);
	pool_add(e->stations[back->from].pool, c, letter->sent_at);
	return c->key;
}

static void hear(engine *e, const struct letter *letter)
{
	const struct arc *back = &e->net->arcs[letter->arc];
	struct station *station = &e->stations[back->from];
	struct ledger *ledger = &e->ledgers[letter->arc];
	struct lull *lull = &e->lulls[letter->arc - back->parallels];
	struct notice notice = {e->origin, .advice = e->stations[back->to].advice};

	if (letter->kind == LETTER_NOTICE) {
		notice.setback = letter->setback;
		notice.request = letter->request;
		notice_hear(ledger, &notice, e->now);
	} else if (letter->kind == LETTER_ANSWER) {
		notice.advice.flags = letter->flags;
		ledger_hear(ledger, letter->answered, &notice.advice, e->now);
	} else {
		ledger_hear(ledger, 0, &notice.advice, e->now);
	}
	if (lull->watchful || ledger_invites(ledger))
		lull->until = station->serve_at = 0;
	station->plan_at = 0;
}

static void answer(engine *e, const struct letter *letter)
{
	const struct arc *back = &e->net->arcs[letter->arc];
	struct letter reply = {
		.answered = letter->answered, letter->sent_at, .kind = LETTER_ANSWER};
	struct advice advice;

	pool_advise(e->stations[back->from].pool, e->origin, reply.answered, &advice);
	reply.flags = advice.flags;
	post(e, back, reply, advice_bytes(e, back->from));
}

static void read_letters(engine *e, uint32_t as, nanos now)
{
	struct station *station = &e->stations[as];

	FOR_EACH(letter, station->letters, station->letter_count)
		if (letter->kind == LETTER_BEACON)
			letter->answered = receive(e, letter);
	age(e, as, now);
	pool_advise(station->pool, e->origin, 0, &station->advice);
	FOR_EACH(letter, station->letters, e->advising ? station->letter_count : 0) {
		hear(e, letter);
		if (letter->kind == LETTER_BEACON)
			answer(e, letter);
	}
	station->letter_count = 0;
}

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

static struct traffic traffic_of(const struct ledger *ledger)
{
	struct traffic traffic = {ledger->count};

	FOR_EACH(delivery, ledger->deliveries, ledger->count)
		traffic.bytes += beacon_size(delivery->link_count + 1);
	return traffic;
}

static void serve_neighbour(engine *e, struct selection_query *query, uint32_t first,
                            uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		e->bundle[i] = &e->ledgers[first + i];
	query->neighbour = mesh_ia(e->net, e->net->arcs[first].to);
	e->picks->len = 0;
	e->lulls[first] = select_for_ledgers(query, e->bundle, count, e->picks);
	FOR_EACH(pick, (struct pick *)e->picks->data, e->picks->len)
		post_beacon(e, &e->net->arcs[first + pick->outlet], pick->candidate);
	for (uint32_t i = first; e->scenario->baseline && i < first + count; i++)
		e->standing[i] = traffic_of(&e->ledgers[i]);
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
		if (notice_address(&notice, setbacks, &e->ledgers[arc - e->net->arcs]))
			post(e, arc,
			     (struct letter){.sent_at = e->now,
			                     .kind = LETTER_NOTICE,
			                     .setback = notice.setback,
			                     .request = notice.request},
			     FIELD_BYTES + notice_size(&notice));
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
		read_letters(e, as, e->now);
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
	FOR_EACH(ledger, e->ledgers, e->net->arc_count)
		ledger_reset(ledger);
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
		read_letters(e, as, e->now - s->interval);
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

/* A ledger has room for half as much again as it holds, and a beacon is seldom over 8 hops. */
uint64_t engine_size(const mesh *net, const struct scenario *scenario)
{
	const struct policy_config *policy = &scenario->policy;
	uint64_t per_arc = sizeof(struct ledger) + sizeof(struct inlet) + sizeof(struct lull) +
	                   2 * sizeof(struct traffic) +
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
	              g_new0(struct ledger, net->arc_count),
	              g_new(struct inlet, net->arc_count),
	              g_new0(struct lull, net->arc_count),
	              g_new0(struct traffic, net->arc_count),
	              scenario->baseline ? g_new0(struct traffic, net->arc_count) : NULL};
	e->advising = policy_advises(&scenario->policy) && net->scope == SCOPE_CORE;
	for (uint32_t i = 0; i < net->arc_count; i++)
		e->inlets[i] = (struct inlet){&e->ledgers[i], net->arcs[i].egress};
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
	FOR_EACH(station, e->stations, e->net->as_count) {
		pool_free(station->pool);
		g_free(station->letters);
	}
	FOR_EACH(ledger, e->ledgers, e->net->arc_count)
		g_free(ledger->deliveries);
	g_free(e->stations);
	g_free(e->ledgers);
	g_free(e->inlets);
	g_free(e->lulls);
	g_free(e->traffic);
	g_free(e->standing);
	g_array_unref(e->picks);
	g_free(e->bundle);
	g_free(e->beacon);
	g_free(e);
}
