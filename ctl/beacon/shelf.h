/*
 * The candidates of one origin, and what is known of them as a whole. A beacon's arrival updates
 * that in place; only a loss, or the passing of time, has it worked out again.
 *
 * Disjoint paths need an exit and an ingress each. So the shelf keeps a matching between the two:
 * a candidate is *matched* if it has both to itself among the matched ones.
 */
#pragma once

#include "beacon/advice.h"

/* What is searched at each arrival, side by side, so that the candidates need not be fetched. */
struct label {
	uint16_t tag; /* the low bits of the key */
	uint16_t ingress;
	uint16_t rivals; /* others with this ingress */
	uint8_t link_count;
	bool matched : 1, suspended : 1;
};

struct shelf {
	isd_as origin;
	GPtrArray *candidates; /* shortest first; in a pool, never empty */
	struct label *labels;  /* in the same order */
	nanos reworded;        /* the latest timestamp of an edition that said something new */
	nanos review_at;       /* no candidate becomes overdue or expires before this */
	uint32_t suspended, usable, matched; /* usable ones are neither suspended nor overdue */
	uint16_t setbacks;                   /* how often `usable` or `matched` has fallen */
	bool keeps_matching, keeps_overlap;
	struct exits exits; /* of the usable ones; exact if either of those is kept */
	struct exits matched_exits;
};

struct shelf *shelf_new(isd_as origin, bool keeps_matching);
void shelf_free(struct shelf *shelf);

static inline struct candidate **shelf_candidates(const struct shelf *shelf)
{
	return (struct candidate **)shelf->candidates->pdata;
}

/* The candidate's place, or -1. */
int shelf_place(const struct shelf *shelf, uint64_t key);
/* Borrowed, or NULL. */
struct candidate *shelf_find(const struct shelf *shelf, uint64_t key);
bool shelf_matches_ingress(const struct shelf *shelf, uint16_t ingress);
bool shelf_would_match(const struct shelf *shelf, const struct candidate *c);

/* Keeps a copy, instead of the one at `displaced` unless that is -1. */
void shelf_put(struct shelf *shelf, const struct candidate *c, int displaced, nanos now);
/* Until shelf_review(), the counts and sets are then out of date. */
void shelf_remove(struct shelf *shelf, size_t place);
void shelf_review(struct shelf *shelf, nanos now);
/* From now on, each candidate's `overlap` is kept. Only a full shelf has use for it. */
void shelf_keep_overlap(struct shelf *shelf);
