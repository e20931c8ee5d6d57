/* Which prefixes a gateway accepts from another AS, and which it advertises to it. */
#pragma once

#include "config/gateway.h"

/* Lists of prefixes are GArrays of struct prefix. */
GArray *prefixes_new(void);
#define FOR_EACH_PREFIX(item, list) FOR_EACH(item, (const struct prefix *)(list)->data, (list)->len)
struct bytes prefixes_bytes(const GArray *list);

/*
 * The addresses that the accept rules allow `ia` to advertise, as the fewest prefixes. For each
 * address the first rule that has it decides, and without one it is refused.
 */
GArray *rules_acceptable(const struct gateway_config *gateway, isd_as ia);
/* The parts of `offered` that lie in `acceptable`; NULL if they take more than `limit` prefixes. */
GArray *rules_cut(const GArray *offered, const GArray *acceptable, size_t limit);
GArray *rules_advertised(const struct gateway_config *gateway, isd_as ia);
