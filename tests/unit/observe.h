/* What the neighbours of a rig have been sent, and the pace at which they are. */
#pragma once

#include "check.h"

#include "rig.h"

#define EVERY(time, keys)                                                         \
	"beaconing: {origination_interval: " time ", propagation_interval: " time \
	", registration_interval: " time ", " keys "}\n"
#define BRISK(keys) EVERY("30ms", keys)
/* Whatever happens with this happens at once, and not at the next interval. */
#define IDLE(keys) EVERY("1h", keys)

static inline GPtrArray *beacons_at(rig *r, uint16_t interface)
{
	return neighbour_at(r->around, interface)->beacons;
}

static inline GPtrArray *registered_at(rig *r, uint16_t interface)
{
	return neighbour_at(r->around, interface)->registered;
}

static inline size_t copies(const GPtrArray *segments, const char *hops)
{
	size_t count = 0;

	FOR_EACH(seg, segments->pdata, segments->len) {
		g_autofree char *text = segment_hops_text(*seg);

		count += strcmp(text, hops) == 0;
	}
	return count;
}

static inline const segment *latest(const GPtrArray *segments)
{
	return segments->pdata[segments->len - 1];
}

static inline size_t own_segments(rig *r, const char *type)
{
	return rig_rows(r, TOPIC_SEGMENTS, "segments", "type", type);
}

/* Lets a link that is in working order have this many more rounds. */
static inline void await_rounds(rig *r, uint16_t interface, size_t rounds)
{
	size_t target = beacons_at(r, interface)->len + rounds;

	AWAIT(r, beacons_at(r, interface)->len >= target);
}
