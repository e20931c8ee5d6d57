#include "beacon/docket.h"

static struct delivery *append(struct docket *docket)
{
	if (docket->count == docket->room) {
		docket->room += docket->room / 2 + 1;
		docket->deliveries = g_renew(struct delivery, docket->deliveries, docket->room);
	}
	return &docket->deliveries[docket->count++];
}

struct delivery *docket_record(struct docket *docket, const struct candidate *c)
{
	struct delivery *delivery = docket_find(docket, c->key) ?: append(docket);

	*delivery = (struct delivery){c->key, c->edition, .link_count = c->link_count};
	for (size_t i = 0; i < MIN(c->link_count, MAX_MARKS); i++)
		delivery->marks[i] = link_mark(&c->links[i]);
	return delivery;
}

void docket_strike(struct docket *docket, struct delivery *delivery)
{
	*delivery = docket->deliveries[--docket->count];
}

void docket_expire(struct docket *docket, nanos now)
{
	for (size_t i = docket->count; i-- > 0;)
		if (docket->deliveries[i].edition.expiry <= now)
			docket_strike(docket, &docket->deliveries[i]);
}

/* A beacon from the far end is taken for the one that we requested. */
void docket_hear(struct docket *docket, uint64_t key, const struct advice *advice, nanos now)
{
	struct delivery *delivery = key ? docket_find(docket, key) : NULL;

	docket->advice = *advice;
	docket->advised_at = now;
	if (!key)
		docket->dialogue.ours.open = false;
	if (!delivery)
		return;
	delivery->standing = advice->flags & ADVICE_KEPT ? STANDING_KEPT : STANDING_DECLINED;
	docket->dialogue.matched |= !!(advice->flags & ADVICE_MATCHED);
}

void docket_void_advice(struct docket *docket)
{
	docket->advised_at = 0;
	docket->dialogue.matched = false;
	docket->dialogue.told = (struct exits){0};
	for (size_t i = docket->count; i-- > 0;)
		if (docket->deliveries[i].standing == STANDING_DECLINED)
			docket_strike(docket, &docket->deliveries[i]);
}
