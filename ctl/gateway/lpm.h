/*
 * Longest-prefix match, in a table that is built once and then only read. The prefixes are sorted,
 * and each points at the nearest one that covers it: a binary search finds the last that starts at
 * or before the address, and every prefix that holds the address is on the way up from there.
 */
#pragma once

#include "scion/addr.h"

struct lpm_entry {
	struct lpm_key {
		uint64_t high, low;
	} first, last;
	const struct lpm_entry *wider; /* the next to try: an equal or a shorter prefix, or NULL */
	void *owner;
	uint32_t order;
	uint8_t len, tag;
};

typedef struct lpm lpm;

lpm *lpm_new(void);
void lpm_free(lpm *table);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(lpm, lpm_free)

/* Of equal prefixes, the one added first is found first. */
void lpm_add(lpm *table, const struct prefix *prefix, void *owner, uint8_t tag);
/* After the last addition and before the first search. */
void lpm_seal(lpm *table);

const struct lpm_entry *lpm_find(const lpm *table, int family, const uint8_t *address);
size_t lpm_size(const lpm *table);
