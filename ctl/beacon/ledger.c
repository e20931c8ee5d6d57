#include "beacon/ledger.h"

static struct delivery *append(struct ledger *ledger)
{
	if (ledger->count == ledger->room) {
		ledger->room += ledger->room / 2 + 1;
		ledger->deliveries = g_renew(struct delivery, ledger->deliveries, ledger->room);
	}
	return &ledger->deliveries[ledger->count++];
}

struct delivery *ledger_record(struct ledger *ledger, const struct candidate *c)
{
	struct delivery *delivery = ledger_find(ledger, c->key) ?: append(ledger);

	*delivery = (struct delivery){c->key, c->edition, .link_count = c->link_count};
	for (size_t i = 0; i < MIN(c->link_count, MAX_MARKS); i++)
		delivery->marks[i] = link_mark(&c->links[i]);
	return delivery;
}

void ledger_strike(struct ledger *ledger, struct delivery *delivery)
{
	*delivery = ledger->deliveries[--ledger->count];
}

void ledger_expire(struct ledger *ledger, nanos now)
{
	for (size_t i = ledger->count; i-- > 0;)
		if (ledger->deliveries[i].edition.expiry <= now)
			ledger_strike(ledger, &ledger->deliveries[i]);
}

/* A beacon from the far end is taken for the one that we requested. */
void ledger_hear(struct ledger *ledger, uint64_t key, const struct advice *advice, nanos now)
{
	struct delivery *delivery = key ? ledger_find(ledger, key) : NULL;

	ledger->advice = *advice;
	ledger->advised_at = now;
	if (!key)
		ledger->dialogue.ours.open = false;
	if (!delivery)
		return;
	delivery->standing = advice->flags & ADVICE_KEPT ? STANDING_KEPT : STANDING_DECLINED;
	ledger->dialogue.matched |= !!(advice->flags & ADVICE_MATCHED);
}

void ledger_void_advice(struct ledger *ledger)
{
	ledger->advised_at = 0;
	ledger->dialogue.matched = false;
	ledger->dialogue.told = (struct exits){0};
	for (size_t i = ledger->count; i-- > 0;)
		if (ledger->deliveries[i].standing == STANDING_DECLINED)
			ledger_strike(ledger, &ledger->deliveries[i]);
}
