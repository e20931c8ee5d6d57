/* The links that are known to be down, and those that an SCMP error says are. */
#pragma once

#include "segment/segment.h"

#define MAX_REVOCATIONS 4096

/* From good to bad. */
enum segment_state {
	STATE_USABLE,
	STATE_REVOKED,
	STATE_LINK_DOWN,
	STATE_EXPIRED
};

const char *segment_state_name(enum segment_state state);

/* Hop fields expire by one clock, revocations and cache entries by the other. */
struct instant {
	nanos wall, monotonic;
};

struct outages;

struct outages *outages_new(isd_as local);
void outages_free(struct outages *outages);

/* Both are true if that is news. */
bool outages_set_link(struct outages *outages, uint16_t interface, bool up);
bool outages_revoke(struct outages *outages, isd_as ia, uint16_t interface, nanos now,
                    nanos lifetime);

enum segment_state outages_judge(const struct outages *outages, const segment *seg,
                                 struct instant now);
/* Drops from an array of borrowed segments the unusable, and the revoked if others remain. */
void outages_filter(const struct outages *outages, enum segment_type type, GPtrArray *segments,
                    struct instant now);
