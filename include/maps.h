/* The constants and maps of the XDP program, as the controller and the program both see them. */
#pragma once

#include "tables.h"

#define CACHE_LINE __attribute__((aligned(64)))

/* Where frames to an address leave, which is also where frames from it must arrive. */
struct next_hop {
	int ifindex; /* the device that XDP runs on: for a VLAN, its parent */
	__u16 vlan;  /* 0 for untagged */
	__u16 mtu;   /* of the IP packet. 0 if XDP cannot send there, and is to punt instead */
	__u8 destination[6], source[6];
};

/*
 * A flow is the source and destination addresses and then the ports, just as they follow one
 * another in a frame: three words for IPv4 and nine for IPv6.
 */
#define FLOW_WORDS(ipv6) ((ipv6) ? MAX_FLOW_WORDS : 3)
#define MAX_FLOW_WORDS 9

/*
 * Links are found by flow in a table of chains. The controller tries seeds until no chain is longer
 * than this, so the lookup needs no helper call. The hash is the sum of each word times its seed.
 */
#define MAX_CHAIN 3
#define NO_LINK 0xffff
#define BUCKET_BITS 14

/*
 * An internal link has no remote address or port. Nor has the extra entry that is kept for the
 * local address of external links, to catch what strangers send there.
 */
struct xdp_link {
	struct link_entry core;
	struct next_hop hop;
	__u16 chain;
	__u8 ipv6;
	__u8 catches_strangers;
	__u32 address_sum; /* their part of an Internet checksum, folded */
	struct {
		__be32 in, out;
	} flow[MAX_FLOW_WORDS];
	__u8 padding[8];
};

_Static_assert(sizeof(struct xdp_link) == 128, "a link is two cache lines");

/* Global data, which the program reaches without a lookup. That is worth its fixed size. */
struct link_table {
	struct xdp_link links[MAX_LINKS];
	__u16 buckets[1 << BUCKET_BITS];
};

struct aes_key {
	__u32 rounds[11][4]; /* the first has CMAC's subkey folded in */
};

struct constants {
	__be64 ia;
	__s64 tai_offset_ms;
	__u32 link_count;
	__u64 seeds[MAX_FLOW_WORDS];
	__u32 punt_interval_ns[PUNT_CLASS_COUNT];
	struct services services;
	__u32 key_count;
	struct aes_key keys[2];
	__u32 aes_tables[4][256];
};

#define MAC_CACHE_BITS 11
#define MAC_CACHE_WAYS 4

/* Hop fields whose MAC was found valid, the newest first. */
struct mac_cache_set {
	struct cached_hop {
		__u64 input, tag;
	} ways[MAC_CACHE_WAYS];
};

#define CHECKSUM_CHUNK 512

/*
 * What the stages of the program tell one another. The verifier does not track values in a map, so
 * it goes through each stage once, and not once for each way through the stages before.
 */
struct transit {
	__u32 scion_offset, len;
	__u64 sum;    /* see start_sum() */
	__u32 device; /* enum reason: whether the frame came over the sender's device */
	struct decision decision;
};

/* By CPU number. No two CPUs write to the same cache line, here or in the counters. */
struct cpu_state {
	__u64 jiffies, wall_ms;
	__u64 first_counter;
	__u64 capture_until_ms; /* set by `graft capture` */
	struct transit transit;
	__u8 chunk[CHECKSUM_CHUNK + 8];
	struct mac_cache_set cache[1 << MAC_CACHE_BITS] CACHE_LINE;
};

/* At cpu * link_count + link. One more row holds what earlier programs counted. */
struct xdp_counters {
	__u64 forwarded, received_bytes, sent, sent_bytes;
	__u64 dropped[REASON_COUNT], punted[REASON_COUNT];
	__u64 budget_full_at[PUNT_CLASS_COUNT];
} CACHE_LINE;

enum fate {
	FATE_FORWARDED,
	FATE_DROPPED,
	FATE_PUNTED
};

#define MAX_CAPTURED_LEN 9216

/* The frame follows, as it arrived. */
struct capture_record {
	__u64 monotonic_ns;
	__u32 ifindex, frame_len, captured_len;
	__u16 from, to; /* links */
	__u32 fate, reason;
};
