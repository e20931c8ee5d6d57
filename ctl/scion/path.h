/* Data-plane paths: the bytes that a packet carries, and the same taken apart. */
#pragma once

#include "scion/mac.h"
#include "util/clock.h"

#define MAX_PATH_LEN \
	(META_LEN + MAX_SEGMENTS * sizeof(struct info_field) + MAX_HOPS * sizeof(struct hop_field))

/* Zeroed, it is the empty path. */
struct path {
	uint8_t type; /* enum path_type */
	uint16_t len;
	uint8_t bytes[MAX_PATH_LEN];
};

/* A SCION path. The info and hop fields stay in network byte order. */
struct path_fields {
	uint8_t current_info, current_hop;
	uint8_t info_count, hop_count;
	uint8_t segment_len[MAX_SEGMENTS];
	struct info_field infos[MAX_SEGMENTS];
	struct hop_field hops[MAX_HOPS];
};

/* False unless `path` is a well-formed SCION path. */
bool path_decode(const struct path *path, struct path_fields *fields);
void path_encode(const struct path_fields *fields, struct path *path);
void path_fields_reverse(struct path_fields *fields);

/* Makes the path of a received packet that of its reply. A one-hop path becomes a SCION path. */
bool path_reverse(struct path *path);
/* The interface by which a packet with this received path entered the AS; 0 if it did not. */
uint16_t path_arrival_interface(const struct path *path);
bool path_equal(const struct path *a, const struct path *b);

/* A path across `egress`, for the neighbour's router to complete. */
void path_one_hop(struct path *path, struct hop_cipher *cipher, uint16_t egress,
                  uint16_t accumulator, nanos timestamp);

static inline nanos hop_lifetime(uint8_t exp_time)
{
	return (exp_time + 1) * (EXP_TIME_UNIT_MS * MILLISECOND);
}
