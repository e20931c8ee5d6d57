#include "router/pump.h"

#include "router/batch.h"
#include "router/keeper.h"
#include "router/reply.h"
#include "router/roster.h"
#include "router/stun.h"
#include <errno.h>

#define BATCHES_PER_TURN 4

/* For each link, and for errors and answers apart. */
#define REPLY_INTERVAL MILLISECOND
#define REPLY_BURST 100

/* How often the keeper hears of hosts: of all together, and of one. */
#define MENTION_INTERVAL (2 * MILLISECOND)
#define MENTION_BURST 100
#define MENTION_AGAIN SECOND
#define MENTION_SLOTS 256

/* The internal link's send buffer is looked at when about so much more has gone into it. */
#define LOOK_AFTER (512 << 10)
#define BUFFERED_PER_PACKET 800 /* beyond its length */

struct backlog {
	unsigned percent;
	size_t added; /* since that was measured */
};

struct pump {
	struct liveness *liveness;
	struct channel *keeper;
	struct batch *batch;
	struct rate_limit mentions;
	nanos mention_after[MENTION_SLOTS];
	struct backlog backlogs[QUEUE_COUNT];
	struct roster roster;
	uint8_t reply[UINT16_MAX];

	/* Of the batch in hand. */
	struct wiring *wiring;
	enum queue queue;
	nanos now, wall;
};

struct pump *pump_new(struct liveness *liveness, struct channel *keeper)
{
	struct pump *pump = g_new0(struct pump, 1);

	pump->liveness = liveness;
	pump->keeper = keeper;
	pump->batch = batch_new();
	return pump;
}

void pump_free(struct pump *pump)
{
	batch_free(pump->batch);
	g_free(pump);
}

static struct bytes content(const struct parcel *parcel)
{
	return (struct bytes){parcel->data, parcel->len};
}

static void count(struct traffic *traffic, size_t len)
{
	traffic->packets++;
	traffic->bytes += len;
}

/* So that XDP can serve this host from now on. */
static void mention_host(struct pump *pump, const struct ip *host)
{
	nanos *after = &pump->mention_after[host->bytes[ip_len(host) - 1] % MENTION_SLOTS];

	if (pump->now < *after || pump->wiring->router->xdp == XDP_CHOICE_OFF ||
	    !rate_limit_allows(&pump->mentions, MENTION_INTERVAL, MENTION_BURST, pump->now))
		return;
	*after = pump->now + MENTION_AGAIN;
	channel_send(pump->keeper, MESSAGE_HOST, json_pack("{ss}", "host", ip_str(host)), -1);
}

static bool send_back(struct pump *pump, const struct parcel *parcel, size_t len)
{
	if (!len || !binding_send(parcel->from->binding, pump->queue, &parcel->source,
	                          (struct bytes){pump->reply, len}))
		return false;
	count(&parcel->from->tally->sent, len);
	return true;
}

static bool may_reply(struct pump *pump, struct rate_limit *limit)
{
	return rate_limit_allows(limit, REPLY_INTERVAL, REPLY_BURST, pump->now);
}

static bool send_scmp(struct pump *pump, const struct parcel *parcel, uint16_t mtu)
{
	struct occasion occasion = {pump->wiring->as->ia,
	                            parcel->from->spec,
	                            content(parcel),
	                            &parcel->verdict,
	                            mtu,
	                            pump->wall};

	return send_back(pump, parcel, reply_write(&occasion, pump->reply, sizeof(pump->reply)));
}

static bool is_for_router(const struct pump *pump, const struct parcel *parcel)
{
	const struct link *internal = pump->wiring->internal;

	switch (parcel->verdict.reason) {
	case REASON_NONE:
		return parcel->verdict.to.port == END_HOST_PORT &&
		       &pump->wiring->links[parcel->verdict.link] == internal &&
		       ip_equal(&parcel->verdict.to.ip, &internal->spec->local.ip);
	case REASON_NOT_SCION:
		return parcel->from == internal && stun_recognises(content(parcel));
	default:
		return parcel->verdict.reason == REASON_INGRESS_ALERT ||
		       parcel->verdict.reason == REASON_EGRESS_ALERT;
	}
}

/* Echo, traceroute and STUN. */
static bool answer(struct pump *pump, const struct parcel *parcel)
{
	if (!is_for_router(pump, parcel) || !may_reply(pump, &parcel->from->requests))
		return false;
	if (parcel->verdict.reason != REASON_NOT_SCION)
		return send_scmp(pump, parcel, 0);
	return send_back(pump, parcel, stun_respond(content(parcel), &parcel->source, pump->reply));
}

static void refuse(struct pump *pump, const struct parcel *parcel)
{
	const struct verdict *verdict = &parcel->verdict;

	parcel->from->tally->dropped[verdict->reason]++;
	if (!verdict->scmp_type || !may_reply(pump, &parcel->from->errors))
		return;
	if (verdict->reason != REASON_TOO_BIG) {
		send_scmp(pump, parcel, 0);
		return;
	}

	size_t mtu = binding_mtu(pump->wiring->links[verdict->link].binding, &verdict->to);

	if (mtu)
		send_scmp(pump, parcel, mtu);
}

static void judge(struct pump *pump, struct parcel *parcel)
{
	struct wiring *wiring = pump->wiring;

	link_note_claims(parcel->from, content(parcel));
	parcel->verdict = forwarder_judge(wiring->forwarder, parcel->from - wiring->links,
	                                  parcel->data, parcel->len, pump->wall);
	if (answer(pump, parcel))
		parcel->from->tally->answered++;
	else if (parcel->verdict.reason == REASON_NONE)
		parcel->out = &wiring->links[parcel->verdict.link];
	else if (parcel->verdict.reason == REASON_BFD)
		liveness_receive(pump->liveness, parcel->from, content(parcel));
	else
		refuse(pump, parcel);
}

/* Most parcels come from where the one before did. */
static void admit(struct pump *pump, const struct binding *binding, struct parcel *parcel,
                  const struct parcel *before, enum reason *refusal)
{
	if (before && before->device == parcel->device &&
	    endpoint_equal(&before->source, &parcel->source))
		parcel->from = before->from;
	else
		parcel->from = wiring_arrival(pump->wiring, binding, &parcel->source,
		                              parcel->device, refusal);
	if (!parcel->from)
		return;
	count(&parcel->from->tally->received, parcel->len);
	if (*refusal)
		parcel->from->tally->dropped[*refusal]++;
	else
		judge(pump, parcel);
}

/* Keeps the packets for absent hosts from crowding out all others; see roster.h. */
static void screen(struct pump *pump)
{
	const struct link *internal = pump->wiring->internal;
	struct backlog *backlog = &pump->backlogs[pump->queue];

	if (backlog->added > LOOK_AFTER || backlog->percent >= ROSTER_CROWDED)
		*backlog = (struct backlog){binding_backlog(internal->binding, pump->queue)};
	if (backlog->percent < ROSTER_CROWDED)
		return;
	FOR_EACH(parcel, pump->batch->parcels, pump->batch->count) {
		if (parcel->out != internal || roster_admits(&pump->roster, &parcel->verdict.to.ip,
		                                             backlog->percent, pump->now))
			continue;
		parcel->from->tally->dropped[REASON_QUEUE_FULL]++;
		parcel->out = NULL;
	}
}

static void note_forwarded(struct pump *pump, const struct parcel *parcel)
{
	parcel->from->tally->forwarded++;
	count(&parcel->out->tally->sent, parcel->len);
	if (parcel->from == pump->wiring->internal) {
		roster_hear(&pump->roster, &parcel->source.ip, pump->now);
		mention_host(pump, &parcel->source.ip);
	}
	if (parcel->out == pump->wiring->internal) {
		pump->backlogs[pump->queue].added += parcel->len + BUFFERED_PER_PACKET;
		mention_host(pump, &parcel->verdict.to.ip);
	}
}

static void conclude(struct pump *pump, struct parcel *parcel)
{
	if (parcel->error == EMSGSIZE) {
		forwarder_too_big(&parcel->verdict, parcel->data);
		refuse(pump, parcel);
	} else if (parcel->error) {
		bool full = parcel->error == EAGAIN || parcel->error == ENOBUFS;

		parcel->from->tally->dropped[full ? REASON_QUEUE_FULL : REASON_NO_ROUTE]++;
	} else {
		note_forwarded(pump, parcel);
	}
}

static void serve_batch(struct pump *pump, const struct binding *binding)
{
	struct batch *batch = pump->batch;
	enum reason refusal = REASON_NONE;

	batch_receive(batch, binding->fds[pump->queue]);
	pump->now = monotonic_time();
	pump->wall = wall_time();
	FOR_EACH(parcel, batch->parcels, batch->count)
		admit(pump, binding, parcel, parcel == batch->parcels ? NULL : parcel - 1,
		      &refusal);
	screen(pump);
	batch_send(batch, pump->queue);
	FOR_EACH(parcel, batch->parcels, batch->count)
		if (parcel->out)
			conclude(pump, parcel);
}

void pump_serve(struct pump *pump, struct wiring *wiring, const struct binding *binding,
                enum queue queue)
{
	int turns = 0;

	pump->wiring = wiring;
	pump->queue = queue;
	do
		serve_batch(pump, binding);
	while (pump->batch->count == BATCH_SIZE && ++turns < BATCHES_PER_TURN);
}
