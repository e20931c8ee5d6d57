/*
 * Beacons and path segments, which are one message. A segment is immutable and counts references,
 * so any thread may hold one. It keeps the bytes that it came in: those are what is signed, stored
 * and passed on, so what we do not understand survives. Parsing checks the form; signatures are
 * for trust/verify.h.
 */
#pragma once

#include "pki/signed.h"
#include "scion/path.h"

#define MAX_AS_ENTRIES 63 /* what one segment of a data-plane path can hold */
#define MAX_ASSOCIATED_PARTS (1 + 2 * MAX_AS_ENTRIES)
#define MAX_SEGMENT_SIZE (256 * 1024)
/* How far ahead of our clock a timestamp may be. */
#define CLOCK_TOLERANCE (EXP_TIME_UNIT_MS * MILLISECOND)

/* The values are the keys in registrations and lookup replies. */
enum segment_type {
	SEGMENT_UP = 1,
	SEGMENT_DOWN,
	SEGMENT_CORE
};

/* A beacon's last entry leads on to another AS; a terminated segment's does not. */
enum segment_form {
	FORM_BEACON,
	FORM_TERMINATED
};

/* A hop field in host byte order and in construction direction. */
struct hop {
	uint16_t ingress, egress;
	uint8_t exp_time;
	uint8_t mac[MAC_LEN];
};

struct peer_entry {
	isd_as ia;
	uint16_t interface; /* the peer's; ours is hop.ingress */
	uint16_t mtu;
	struct hop hop;
};

struct as_entry {
	isd_as ia, next_ia;
	uint16_t mtu, ingress_mtu; /* larger values are capped */
	uint16_t accumulator;      /* under which `hop` has its MAC */
	struct hop hop;
	const struct peer_entry *peers;
	size_t peer_count;
	struct endpoint control; /* first in the discovery extension; no family without one */
	struct signed_header header;
	struct bytes header_and_body, body, signature; /* these point into the segment */
};

/* Segments over the same interfaces have the same identity, whatever their age. */
struct segment_id {
	uint8_t bytes[32];
};

typedef struct segment {
	struct bytes raw;  /* the encoded PathSegment */
	struct bytes info; /* its segment_info */
	struct segment_id id;
	uint32_t content; /* a digest of what it says, which a mere refresh leaves unchanged */
	nanos timestamp;  /* whole seconds */
	nanos expiry;     /* of the hop field that expires first, peer entries aside */
	const struct as_entry *entries; /* from the origin on; at least one */
	size_t entry_count;
} segment;

/* From an encoded PathSegment, which is copied. */
const segment *segment_parse(struct bytes raw, enum segment_form form, struct error *err);
const segment *segment_ref(const segment *seg);
/* NULL is ignored. `void *` lets it be a GDestroyNotify. */
void segment_unref(void *seg);
void segment_clear(const segment **seg);
#define auto_segment __attribute__((cleanup(segment_clear))) const segment

static inline isd_as segment_origin(const segment *seg)
{
	return seg->entries[0].ia;
}

static inline const struct as_entry *segment_last(const segment *seg)
{
	return &seg->entries[seg->entry_count - 1];
}

static inline nanos hop_expiry(const segment *seg, const struct hop *hop)
{
	return seg->timestamp + hop_lifetime(hop->exp_time);
}

/* The accumulator of the entry's peer hop fields, and of the next entry's hop field. */
static inline uint16_t accumulator_after(const struct as_entry *entry)
{
	return entry->accumulator ^ (entry->hop.mac[0] << 8 | entry->hop.mac[1]);
}

/* Fails for a segment that has expired, or is dated more than CLOCK_TOLERANCE ahead. */
bool segment_is_current(const segment *seg, nanos now, struct error *err);
/* Of two with one identity: by timestamp, then by the time of the last signature. */
bool segment_is_newer(const segment *seg, const segment *than);
/* Whether it enters or leaves `ia` by `interface`. Peer entries do not count. */
bool segment_crosses(const segment *seg, isd_as ia, uint16_t interface);

/* The addresses in the entry's discovery extension, `size` at most. Returns how many. */
size_t entry_control_services(const struct as_entry *entry, struct endpoint *addresses,
                              size_t size);
/* What the signature of an entry at `index` covers after the entry itself. Returns the count. */
size_t segment_associated_data(const segment *seg, size_t index,
                               struct bytes parts[MAX_ASSOCIATED_PARTS]);

/* For hash tables keyed by a struct segment_id. */
unsigned segment_id_hash(const void *id);
int segment_id_equal(const void *a, const void *b);
/* The first 6 bytes in hexadecimal, as the reference logs them. */
struct text segment_id_text(const struct segment_id *id);
#define segment_id_str(id) (segment_id_text(id).chars)
/* "1-ff00:0:110 1>41 1-ff00:0:111" */
char *segment_hops_text(const segment *seg);
const char *segment_type_name(enum segment_type type);

struct hop_field hop_to_wire(const struct hop *hop);

enum direction {
	ALONG,  /* from the origin: how a down segment is used */
	AGAINST /* towards the origin: up and core segments */
};

/* Adds all of a terminated segment to a path. False if the path has no room for it. */
bool segment_append_to_path(const segment *seg, enum direction direction, struct path_fields *path);
/* The path over this terminated segment alone. */
void segment_path(const segment *seg, enum direction direction, struct path *path);
