/* What our session probes carry, and their replies bring back. */
#pragma once

#include "util/clock.h"

#define MAX_PROBE_LEN 512

struct probe_data {
	uint64_t token;
	nanos sent;
	uint64_t stream;
};

/* Returns the length. */
size_t probe_encode(const struct probe_data *data, uint8_t wire[static MAX_PROBE_LEN]);
/* False if it is no probe. Another gateway's leaves `data` without our token. */
bool probe_decode(struct bytes wire, struct probe_data *data);
