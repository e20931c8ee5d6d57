/*
 * Diversity renews a path so seldom that silence tells a neighbour nothing. So a beacon that it
 * kept is sent once more, marked as withdrawn, when a link of that path fails, and once more
 * without the mark when the link is back. The neighbour does the same with what it passed on.
 */
#pragma once

#include "beacon/outlet.h"

/* As select_due(). A pick whose candidate is suspended is a withdrawal. */
void withdrawals_due(const struct selection_query *query, outlet *const *outlets,
                     size_t outlet_count, GArray *picks);
/* It did not arrive, and is due again. */
void withdrawal_retract(outlet *out, struct receipt receipt);
