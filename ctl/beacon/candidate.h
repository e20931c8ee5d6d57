/*
 * A beacon as storage and selection see it. They take the time as an argument and know nothing of
 * signatures or sockets, so the control service and the simulator run the same code.
 */
#pragma once

#include "scion/addr.h"
#include "util/clock.h"

/* An inter-domain link, named by the end that the beacon left. */
struct beacon_link {
	isd_as ia;
	uint16_t egress;
};

/* What tells two beacons over the same links apart. */
struct edition {
	nanos timestamp, expiry;
	uint32_t content; /* differs if they say different things */
};

struct candidate {
	void *owner; /* the beacon itself, opaque here */
	struct edition edition;
	uint64_t key;       /* candidate_key() */
	uint64_t signature; /* kept by the shelf: candidate_signature() */
	uint32_t overlap; /* kept by the shelf: links in common with the others, summed over them */
	uint16_t ingress; /* our end of the last link */
	uint16_t peers;   /* peer entries in the whole beacon */
	bool suspended;   /* the last link is down, or: */
	bool withdrawn;   /* its sender says that an earlier one is */
	uint8_t link_count;
	struct beacon_link links[]; /* from the origin on; one for each AS entry */
};

/* Zeroed but for link_count, and freed with g_free(). */
struct candidate *candidate_new(size_t link_count);
struct candidate *candidate_copy(const struct candidate *c);

static inline uint64_t key_mix(uint64_t key, uint64_t value)
{
	key = (key ^ value) * UINT64_C(0x9e3779b97f4a7c15);
	return key ^ key >> 32;
}

static inline uint64_t key_extend(uint64_t key, const struct beacon_link *link)
{
	return key_mix(key_mix(key, link->ia), link->egress);
}

/* A short digest. Two links that have the same are wrongly taken for one, at a small loss. */
static inline uint16_t link_mark(const struct beacon_link *link)
{
	return key_extend(0, link) >> 48;
}

/* A digest of the links, the same in every process. */
uint64_t candidate_key(const struct candidate *c);

static inline isd_as candidate_origin(const struct candidate *c)
{
	return c->links[0].ia;
}

static inline isd_as candidate_sender(const struct candidate *c)
{
	return c->links[c->link_count - 1].ia;
}

/* How many of the links of `c` are not among those of `other`. */
unsigned candidate_links_outside(const struct candidate *c, const struct candidate *other);

/* A bit for each link, to rule overlap out quickly. */
uint64_t candidate_signature(const struct candidate *c);

static inline unsigned candidate_links_shared(const struct candidate *c, uint64_t signature,
                                              const struct candidate *held)
{
	return signature & held->signature ? c->link_count - candidate_links_outside(c, held) : 0;
}

/*
 * Whether `next` is worth having in place of `held`: it says something else, or it is younger by
 * `refresh_interval`, or by a quarter of the lifetime if that is less.
 */
bool edition_supersedes(const struct edition *next, const struct edition *held,
                        nanos refresh_interval);

/* When a path that has not been renewed is given up, so that a successor arrives in time. */
static inline nanos edition_overdue(const struct edition *edition)
{
	return edition->expiry - (edition->expiry - edition->timestamp) / 12;
}

static inline bool candidate_is_usable(const struct candidate *c, nanos now)
{
	return !c->suspended && edition_overdue(&c->edition) > now;
}
