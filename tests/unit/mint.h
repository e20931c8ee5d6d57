/* The keys of a few ASes in a temporary folder, and properly signed beacons over any links. */
#pragma once

#include "pki/store.h"
#include "segment/extend.h"

struct mint {
	char *directory;    /* has a folder for each AS */
	trust_store *trust; /* holds every chain and key */
	struct hop_cipher *cipher;
	struct forwarding_keys keys;
};

/* Two lists such as "1-10 2-20". The AS certificates last a year, or `lifetime`. */
struct mint *mint_new(const char *core_ases, const char *other_ases, nanos lifetime);
void mint_free(struct mint *mint);
/* For cmocka, where the state is a mint. */
int mint_tear_down(void **state);
char *mint_folder(const struct mint *mint, isd_as ia);

isd_as ia_of(const char *text);
/* Where that AS says its control service is: on a loopback address that is this process's own. */
struct endpoint mint_address(isd_as ia);

/* An entry as the AS of this file would add it. NULL if it cannot. */
const segment *mint_entry(const struct mint *mint, const as_config *as,
                          const struct extension *what);
/* The same for an AS that has just these two links. */
const segment *mint_hop(const struct mint *mint, isd_as ia, isd_as next, struct extension what);

/* For "1-10 1>41 1-11 2>42 1-12": the beacon that arrives at the last AS, and its segment. */
const segment *mint_beacon(const struct mint *mint, const char *hops, nanos timestamp);
const segment *mint_segment(const struct mint *mint, const char *hops, nanos timestamp);

/* A copy with one bit changed in the last of these bytes, which are within the segment. */
GBytes *tampered(const segment *seg, struct bytes part);
