/*
 * The inside of an engine, and how its ASes write to each other. An AS reads its letters at the
 * start of its turn, which keeps its memory in the cache. Its shelf and advice change only then,
 * and every other AS has a turn in between, so a letter can refer to both.
 */
#pragma once

#include "beacon/select.h"
#include "sim/engine.h"

#define START DAY /* any time but 0 */
/* The sizes that the paper's simulator assumes, and the protobuf framing of what we add. */
#define BEACON_BYTES 86
#define HOP_BYTES 132
#define FIELD_BYTES 3

enum letter_kind {
	LETTER_BEACON,
	LETTER_ANSWER,
	LETTER_NOTICE
};

struct letter {
	union {
		const struct candidate *extended; /* NULL if it was originated */
		uint64_t answered;                /* a key */
	};
	nanos sent_at;
	uint32_t arc; /* the reader's, back to the writer */
	uint8_t kind;
	union {
		uint8_t flags; /* of an answer's advice */
		bool setback;
	};
	struct exit_request request;
};

struct station {
	struct letter *letters;
	uint32_t letter_count, letter_room;
	pool *pool;
	struct advice advice; /* as of its last turn */
	uint64_t changes_served, changes_told;
	nanos serve_at, plan_at; /* unless the pool changes sooner */
	bool due; /* an AS that has no beacon when a pass begins waits for the next */
};

struct engine {
	const mesh *net;
	const struct scenario *scenario;
	struct station *stations;
	struct docket *dockets; /* by arc, as are the next four */
	struct inlet *inlets;
	struct lull *lulls; /* of parallel arcs, the first has it for all */
	struct traffic *traffic;
	struct traffic *standing; /* what the baseline sends at each interval */
	isd_as origin;
	nanos now;
	uint64_t posted, outages;
	bool advising;

	GArray *picks;
	struct docket **bundle;
	struct candidate *beacon;
};

static inline uint64_t beacon_size(size_t hops)
{
	return BEACON_BYTES + HOP_BYTES * hops;
}

static inline bool is_counted(const engine *e, nanos when)
{
	return when >= START + e->scenario->warm_up;
}

/* `extended` is NULL if the AS originates it. */
void post_beacon(engine *e, const struct arc *arc, const struct candidate *extended);
void post_notice(engine *e, const struct arc *arc, const struct notice *notice);
/* Stores the beacons, expires what is old at `now`, takes the advice and answers. */
void post_read(engine *e, uint32_t as, nanos now);
