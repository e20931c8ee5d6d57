/*
 * A path from end to end: the bytes for the packet, and what a host knows about them. It is
 * immutable once built, and counts references. Lists of paths are GPtrArrays that hold one each.
 */
#pragma once

#include "scion/path_policy.h"
#include "scion/socket.h"
#include "segment/segment.h"

/* The entries of one segment that a path uses. */
struct piece {
	const segment *seg;
	enum segment_type type;        /* only a down piece runs in construction direction */
	uint8_t first, last;           /* in construction order, inclusive */
	const struct peer_entry *peer; /* stands in for the first entry's hop field; or NULL */
};

/* Paths over the same interfaces have the same fingerprint, here and in the reference. */
struct fingerprint {
	uint8_t bytes[32];
};

typedef struct full_path {
	struct path raw;
	struct endpoint next_hop; /* no family on the empty path */
	isd_as destination;
	uint16_t mtu;
	nanos expiry;
	struct fingerprint fingerprint;
	struct piece pieces[MAX_SEGMENTS];
	size_t piece_count, interface_count;
	struct path_interface interfaces[];
} full_path;

/* Without its next hop. NULL if the pieces enter an AS twice, or a header cannot hold them. */
full_path *full_path_new(const struct piece *pieces, size_t count);
/* The path within one AS. */
full_path *full_path_empty(isd_as ia, uint16_t mtu, nanos now);
full_path *full_path_ref(const full_path *path);
void full_path_unref(void *path);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(full_path, full_path_unref)

bool full_path_crosses(const full_path *path, struct path_interface interface);
/* `host` at the path's end. On the empty path a port of 0 stands for END_HOST_PORT. */
struct remote full_path_remote(const full_path *path, struct host host, uint16_t port);
/* Asks the router that owns interfaces[index] to answer a traceroute request sent on `raw`. */
void full_path_alert(const full_path *path, size_t index, struct path *raw);

/* "1-ff00:0:110 1>41 1-ff00:0:111" */
char *full_path_hops_text(const full_path *path);
/* The sequence that matches this path alone: "1-ff00:0:110#0,1 1-ff00:0:111#41,0". */
char *full_path_sequence(const full_path *path);

/* For hash tables keyed by a struct fingerprint. */
unsigned fingerprint_hash(const void *fingerprint);
int fingerprint_equal(const void *a, const void *b);
/* 64 hexadecimal digits, of which lists show the first SHORT_FINGERPRINT. */
struct text fingerprint_text(const struct fingerprint *fingerprint);
#define fingerprint_str(fingerprint) (fingerprint_text(fingerprint).chars)
#define SHORT_FINGERPRINT 16

/* The earliest expiry of its hop fields. */
nanos piece_expiry(const struct piece *piece);
