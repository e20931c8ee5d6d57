/*
 * What a core AS tells a neighbour of its shelf for one origin, with each beacon that it sends and
 * in each answer to one. The paper's sender must guess what is of use; one that has advice knows.
 * It travels in a field that other implementations ignore, and does without it from them.
 */
#pragma once

#include "beacon/candidate.h"

/* A set of the interfaces by which beacons left their origin, modulo 256. */
struct exits {
	uint64_t words[4];
};

enum advice_flag {
	ADVICE_SATED = 1,    /* it will request nothing, so it need not hear of new exits */
	ADVICE_KEPT = 2,     /* in an answer: the beacon is on the shelf */
	ADVICE_MATCHED = 4,  /* and has its exit and its ingress to itself: see shelf.h */
	ADVICE_WITHDRAWN = 8 /* with a beacon: one of its links has failed */
};

struct advice {
	uint8_t flags;
	uint8_t epoch; /* when it changes, all earlier advice is void, for every origin */
	uint8_t quota; /* paths wanted from each link without a request */
	struct exits exits;
};

#define ADVICE_HEADER 3

/* Flags, epoch, quota, and the exits from bit 0 of the first byte on, without trailing zeros. */
struct advice_wire {
	uint8_t data[ADVICE_HEADER + sizeof(struct exits)];
	size_t len;
};

size_t advice_size(const struct advice *advice);
struct advice_wire advice_encode(const struct advice *advice);
/* False if there is none, or it is malformed. */
bool advice_decode(struct bytes wire, struct advice *advice);

static inline uint8_t candidate_exit(const struct candidate *c)
{
	return (uint8_t)c->links[0].egress;
}

static inline bool exits_have(const struct exits *set, uint8_t exit)
{
	return set->words[exit / 64] >> exit % 64 & 1;
}

static inline void exits_add(struct exits *set, uint8_t exit)
{
	set->words[exit / 64] |= UINT64_C(1) << exit % 64;
}

static inline void exits_merge(struct exits *set, const struct exits *more)
{
	for (size_t i = 0; i < G_N_ELEMENTS(set->words); i++)
		set->words[i] |= more->words[i];
}

static inline size_t exits_count(const struct exits *set)
{
	size_t count = 0;

	FOR_EACH(word, set->words, G_N_ELEMENTS(set->words))
		count += __builtin_popcountll(*word);
	return count;
}

static inline void exits_remove(struct exits *set, uint8_t exit)
{
	set->words[exit / 64] &= ~(UINT64_C(1) << exit % 64);
}

static inline struct exits exits_without(struct exits set, const struct exits *other)
{
	for (size_t i = 0; i < G_N_ELEMENTS(set.words); i++)
		set.words[i] &= ~other->words[i];
	return set;
}

static inline bool exits_are_empty(struct exits set)
{
	return !(set.words[0] | set.words[1] | set.words[2] | set.words[3]);
}

/* One of a set that is not empty. */
uint8_t exits_draw(const struct exits *set, uint64_t lot);
