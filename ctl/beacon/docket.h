/* What one link has carried from one origin, and what the far end has said of it. */
#pragma once

#include "beacon/advice.h"

#define MAX_MARKS 13

enum standing {
	STANDING_SENT, /* and nothing heard */
	STANDING_KEPT,
	STANDING_DECLINED,
	STANDING_WITHDRAWN
};

struct delivery {
	uint64_t key;
	struct edition edition;
	/* Diversity sends it again when it has this share of the life that a newer edition has. */
	float renewal;
	uint8_t standing;
	uint8_t link_count;
	uint16_t marks[MAX_MARKS]; /* link_mark() of the first links: the candidate may go sooner */
};

/* A request for a path with some exit. */
struct exit_request {
	bool open;
	uint8_t exit;
};

/* What has passed in notices: see notice.h. */
struct dialogue {
	struct exit_request theirs, ours;
	uint16_t setbacks; /* of our shelf, when we last told of one */
	uint8_t attempts;  /* our requests since then */
	bool request_due : 1, retell : 1;
	bool matched : 1; /* the far end has a matched path by this link, so it will request none */
	nanos deadline;   /* of our request */
	struct exits told;
};

/* Empty when zeroed. */
struct docket {
	struct delivery *deliveries;
	uint32_t count, room;
	nanos advised_at; /* 0 if there is no advice */
	struct advice advice;
	struct dialogue dialogue;
};

static inline struct delivery *docket_find(const struct docket *docket, uint64_t key)
{
	FOR_EACH(delivery, docket->deliveries, docket->count)
		if (delivery->key == key)
			return delivery;
	return NULL;
}

/* Takes the place of an earlier delivery over the same links. */
struct delivery *docket_record(struct docket *docket, const struct candidate *c);
/* The last delivery moves into its place. */
void docket_strike(struct docket *docket, struct delivery *delivery);
void docket_expire(struct docket *docket, nanos now);

/* `key` names the beacon that the advice answers; it is 0 if the advice came with a beacon. */
void docket_hear(struct docket *docket, uint64_t key, const struct advice *advice, nanos now);

/* Whether its advice asks for any path that it has not been sent. */
static inline bool docket_invites(const struct docket *docket)
{
	return docket->advice.quota || docket->dialogue.theirs.open;
}

/* The far end may now want what it declined. */
void docket_void_advice(struct docket *docket);

/* Empties it, but keeps the memory, which is freed with g_free(docket->deliveries). */
static inline void docket_reset(struct docket *docket)
{
	*docket = (struct docket){docket->deliveries, .room = docket->room};
}
