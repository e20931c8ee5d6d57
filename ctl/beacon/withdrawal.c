#include "beacon/withdrawal.h"

/* Only a neighbour that gives advice says so, and only such a one knows of withdrawals. */
static bool is_kept(const struct delivery *sent)
{
	return sent->standing == STANDING_KEPT;
}

/* The candidate, if the neighbour is wrong about the state of its links. */
static const struct candidate *correction(const struct selection_query *query,
                                          struct ledger *ledger, struct delivery *sent)
{
	bool withdrawn = sent->standing == STANDING_WITHDRAWN;

	if (!withdrawn && !(query->shelf->suspended && is_kept(sent)))
		return NULL;

	const struct candidate *c = shelf_find(query->shelf, sent->key);

	if (!c && withdrawn)
		ledger_strike(ledger, sent);
	if (!c || c->suspended == withdrawn || edition_overdue(&sent->edition) <= query->now)
		return NULL;
	sent->standing = c->suspended ? STANDING_WITHDRAWN : STANDING_SENT;
	return c;
}

void withdrawals_due(const struct selection_query *query, outlet *const *outlets,
                     size_t outlet_count, GArray *picks)
{
	for (size_t index = 0; index < outlet_count; index++) {
		struct ledger *ledger = outlet_ledger(outlets[index], query->shelf->origin);

		for (size_t i = ledger->count; i-- > 0;) {
			struct pick pick = {correction(query, ledger, &ledger->deliveries[i]),
			                    index};

			if (pick.candidate)
				g_array_append_val(picks, pick);
		}
	}
}

void withdrawal_retract(outlet *out, struct receipt receipt)
{
	struct delivery *sent = ledger_find(outlet_ledger(out, receipt.origin), receipt.key);

	if (sent && sent->standing == STANDING_WITHDRAWN)
		sent->standing = STANDING_KEPT;
}
