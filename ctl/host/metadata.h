/* What the ASes on a path say about it in their beacons. It is decoded only for those who ask. */
#pragma once

#include "host/full_path.h"
#include "segment/static_info.h"
#include "util/json.h"

/* From one interface to the next: at even positions a link, else the way through an AS. */
struct leg {
	nanos latency;          /* negative if unknown */
	uint64_t bandwidth;     /* in kbit/s; this and the rest are zero if unknown */
	enum medium medium;     /* of a link */
	uint32_t internal_hops; /* of the way through an AS */
};

struct visit {
	isd_as ia;
	const char *note;               /* may hold any bytes */
	GPtrArray *control, *discovery; /* the addresses of its services, as text */
};

typedef struct path_metadata {
	struct leg legs[2 * MAX_HOPS];
	struct place places[2 * MAX_HOPS]; /* one for each interface */
	struct visit visits[MAX_HOPS];     /* one for each AS, unless the path is empty */
	size_t leg_count, place_count, visit_count;
	GPtrArray *static_infos; /* which hold the texts */
} path_metadata;

path_metadata *path_metadata_read(const full_path *path);
void path_metadata_free(path_metadata *metadata);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(path_metadata, path_metadata_free)

/* Over all legs, as far as they are known. */
struct path_totals {
	nanos latency;      /* their sum, or negative */
	uint64_t bandwidth; /* their least, or zero */
	bool all_latencies, all_bandwidths;
};

struct path_totals path_metadata_totals(const path_metadata *metadata);

/* "latency" and "discovery" as the stock tools have them, and whatever else is announced. */
json_t *path_metadata_json(const path_metadata *metadata);
