#include "beacon/withdrawal.h"

/* Only a neighbour that gives advice says so, and only such a one knows of withdrawals. */
static bool is_kept(const struct delivery *sent)
{
	return sent->standing == STANDING_KEPT;
}

/* The candidate, if the neighbour is wrong about the state of its links. */
static const struct candidate *correction(const struct selection_query *query,
                                          struct docket *docket, struct delivery *sent)
{
	bool withdrawn = sent->standing == STANDING_WITHDRAWN;

	if (!withdrawn && !(query->shelf->suspended && is_kept(sent)))
		return NULL;

	const struct candidate *c = shelf_find(query->shelf, sent->key);

	if (!c && withdrawn)
		docket_strike(docket, sent);
	if (!c || c->suspended == withdrawn || edition_overdue(&sent->edition) <= query->now)
		return NULL;
	sent->standing = c->suspended ? STANDING_WITHDRAWN : STANDING_SENT;
	return c;
}

void withdrawals_due(const struct selection_query *query, outlet *const *outlets,
                     size_t outlet_count, GArray *picks)
{
	for (size_t index = 0; index < outlet_count; index++) {
		struct docket *docket = outlet_docket(outlets[index], query->shelf->origin);

		for (size_t i = docket->count; i-- > 0;) {
			struct pick pick = {correction(query, docket, &docket->deliveries[i]),
			                    index};

			if (pick.candidate)
				g_array_append_val(picks, pick);
		}
	}
}

void withdrawal_retract(outlet *out, struct receipt receipt)
{
	struct delivery *sent = docket_find(outlet_docket(out, receipt.origin), receipt.key);

	if (sent && sent->standing == STANDING_WITHDRAWN)
		sent->standing = STANDING_KEPT;
}
