#include "beacon/notice.h"

#define MAX_ATTEMPTS 4 /* on a link, lest we ask for ever for what we then cannot use */

enum notice_flag {
	NOTICE_SETBACK = 1,
	NOTICE_REQUEST = 2
};

/* On the wire, the advice follows. */
struct notice_header {
	uint64_t origin; /* big-endian */
	uint8_t flags, exit, advice_len;
} __attribute__((packed));

/* One origin, all links, one moment. */
struct plan {
	const struct shelf *shelf;
	struct exits taken; /* matched or requested */
	size_t hunger;
	nanos quiet_until;
};

static void count_request(struct plan *plan, const struct dialogue *dialogue)
{
	exits_add(&plan->taken, dialogue->ours.exit);
	plan->hunger -= plan->hunger > 0;
	plan->quiet_until = MIN(plan->quiet_until, dialogue->deadline);
}

/* The neighbour may have lost that exit, or its policy may keep the path from us. */
static void follow_up(struct plan *plan, struct docket *docket, nanos now)
{
	struct dialogue *dialogue = &docket->dialogue;

	if (dialogue->deadline > now) {
		count_request(plan, dialogue);
		return;
	}
	dialogue->ours.open = false;
	exits_remove(&docket->advice.exits, dialogue->ours.exit);
}

static void request(struct plan *plan, const struct inlet *inlet, uint64_t lot, nanos deadline)
{
	struct dialogue *dialogue = &inlet->docket->dialogue;
	struct exits offered = exits_without(inlet->docket->advice.exits, &plan->taken);

	if (exits_are_empty(offered) || dialogue->ours.open || dialogue->attempts == MAX_ATTEMPTS ||
	    shelf_matches_ingress(plan->shelf, inlet->interface))
		return;
	dialogue->ours =
		(struct exit_request){true, exits_draw(&offered, key_mix(lot, inlet->interface))};
	dialogue->deadline = deadline;
	dialogue->request_due = true;
	dialogue->attempts++;
	count_request(plan, dialogue);
}

/* By lot, so that ASes come to hold different exits, and have something to offer each other. */
nanos notice_plan(const pool *p, const struct shelf *shelf, const struct inlet *inlets,
                  size_t count, nanos now, nanos deadline)
{
	size_t hunger = admission_advises(&p->options) ? admission_hunger(&p->options, shelf) : 0;
	struct plan plan = {shelf, shelf->matched_exits, hunger, INT64_MAX};
	uint64_t lot = key_mix(key_mix(0, p->options.local), shelf->origin);

	if (!hunger || !count)
		return INT64_MAX;
	FOR_EACH(inlet, inlets, count)
		if (inlet->docket->dialogue.ours.open)
			follow_up(&plan, inlet->docket, now);
	for (size_t left = count, i = lot % count; left > 0 && plan.hunger > 0; left--) {
		request(&plan, &inlets[i], lot, deadline);
		i = i + 1 < count ? i + 1 : 0;
	}
	return plan.quiet_until;
}

bool notice_draft(const pool *p, isd_as origin, struct notice *draft, uint16_t *setbacks)
{
	const struct shelf *shelf = pool_shelf(p, origin);

	*draft = (struct notice){origin};
	*setbacks = shelf ? shelf->setbacks : 0;
	return pool_advise(p, origin, 0, &draft->advice);
}

static bool has_offer(const struct docket *docket, const struct exits *held)
{
	return !docket->dialogue.matched && !(docket->advice.flags & ADVICE_SATED) &&
	       !exits_are_empty(exits_without(exits_without(*held, &docket->dialogue.told),
	                                      &docket->advice.exits));
}

bool notice_address(struct notice *draft, uint16_t setbacks, struct docket *docket)
{
	struct dialogue *dialogue = &docket->dialogue;

	draft->setback = dialogue->retell || dialogue->setbacks != setbacks;
	draft->request = dialogue->request_due ? dialogue->ours : (struct exit_request){0};
	if (!draft->setback && !draft->request.open && !has_offer(docket, &draft->advice.exits))
		return false;
	if (draft->setback)
		dialogue->attempts = 0;
	dialogue->request_due = dialogue->retell = false;
	dialogue->setbacks = setbacks;
	dialogue->told = draft->advice.exits;
	return true;
}

void notice_retract(struct docket *docket, bool with_setback)
{
	docket->dialogue.told = (struct exits){0};
	docket->dialogue.request_due = true;
	docket->dialogue.retell = with_setback;
}

void notice_hear(struct docket *docket, const struct notice *notice, nanos now)
{
	if (notice->setback)
		docket_void_advice(docket);
	if (notice->request.open)
		docket->dialogue.theirs = notice->request;
	docket->advice = notice->advice;
	docket->advised_at = now;
}

size_t notice_size(const struct notice *notice)
{
	return sizeof(struct notice_header) + advice_size(&notice->advice);
}

void notice_encode(const struct notice *notice, GByteArray *wire)
{
	struct advice_wire advice = advice_encode(&notice->advice);
	struct notice_header header = {GUINT64_TO_BE(notice->origin),
	                               (notice->setback ? NOTICE_SETBACK : 0) |
	                                       (notice->request.open ? NOTICE_REQUEST : 0),
	                               notice->request.exit, advice.len};

	g_byte_array_append(wire, (const uint8_t *)&header, sizeof(header));
	g_byte_array_append(wire, advice.data, advice.len);
}

bool notice_decode(struct bytes *wire, struct notice *notice)
{
	struct notice_header header;

	if (wire->len < sizeof(header))
		return false;
	memcpy(&header, wire->data, sizeof(header));

	struct bytes advice = {wire->data + sizeof(header), header.advice_len};

	if (advice.len > wire->len - sizeof(header))
		return false;
	*wire = (struct bytes){advice.data + advice.len, wire->len - sizeof(header) - advice.len};
	*notice = (struct notice){GUINT64_FROM_BE(header.origin),
	                          header.flags & NOTICE_SETBACK,
	                          {header.flags & NOTICE_REQUEST, header.exit}};
	return advice_decode(advice, &notice->advice);
}
