#include "sim/post.h"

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

void post_beacon(engine *e, const struct arc *arc, const struct candidate *extended)
{
	post(e, arc, (struct letter){{extended}, e->now, .kind = LETTER_BEACON},
	     beacon_size(extended ? extended->link_count + 1 : 1) + advice_bytes(e, arc->from));
}

void post_notice(engine *e, const struct arc *arc, const struct notice *notice)
{
	struct letter letter = {.sent_at = e->now,
	                        .kind = LETTER_NOTICE,
	                        .setback = notice->setback,
	                        .request = notice->request};

	post(e, arc, letter, FIELD_BYTES + notice_size(notice));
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
	struct docket *docket = &e->dockets[letter->arc];
	struct lull *lull = &e->lulls[letter->arc - back->parallels];
	struct notice notice = {e->origin, .advice = e->stations[back->to].advice};

	if (letter->kind == LETTER_NOTICE) {
		notice.setback = letter->setback;
		notice.request = letter->request;
		notice_hear(docket, &notice, e->now);
	} else if (letter->kind == LETTER_ANSWER) {
		notice.advice.flags = letter->flags;
		docket_hear(docket, letter->answered, &notice.advice, e->now);
	} else {
		docket_hear(docket, 0, &notice.advice, e->now);
	}
	if (lull->watchful || docket_invites(docket))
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

void post_read(engine *e, uint32_t as, nanos now)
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
