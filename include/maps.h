/* The constants and maps of the XDP program, as the controller and the program both see them. */
#pragma once

#include "tables.h"
#include <stdbool.h>

#define CACHE_LINE __attribute__((aligned(64)))

/* Where frames to an address leave, which is also where frames from it must arrive. */
struct next_hop {
	int ifindex; /* the device that XDP runs on: for a VLAN, its parent */
	__u16 vlan;  /* 0 for untagged */
	__u16 mtu;   /* of the IP packet. 0 if XDP cannot send there, and is to punt instead */
	__u8 destination[6], source[6];
};

/* A flow is a frame's source and destination addresses and then its ports, just as they lie. */
#define ADDRESS_WORDS(ipv6) ((ipv6) ? 4 : 1)

/*
 * Links are found by flow in a table of chains. The controller tries seeds until no chain is longer
 * than this, so the lookup needs no helper call. The hash is the sum of each part times its seed.
 */
#define MAX_CHAIN 3
#define NO_LINK 0xffff
#define BUCKET_BITS 14
#define SEED_COUNT 5

/* Part 1 ends an IPv6 source address. Left on top, its last byte would stir few of the bits. */
static inline __attribute__((always_inline)) __u64 hash_term(__u64 seed, int i, __be64 part)
{
	return seed * (i == 1 ? __builtin_bswap64(part) : part);
}

/* Which frames a link takes. */
enum {
	TAKES_IPV6 = 1,
	TAKES_ANYONE = 2 /* its flow has no source address or port */
};

/*
 * An internal link takes anyone's frames. So does the extra entry that is kept for the local
 * address of external links, to catch what strangers send there. IPv4 needs only the first cache
 * line.
 */
struct xdp_link {
	struct link_entry core;
	struct next_hop hop;
	__u16 chain;
	__u8 takes;
	__u8 ipv6;
	__u32 address_sum, flow_sum; /* their parts of an Internet checksum */
	__be32 ports;
	__be64 addresses[ADDRESS_WORDS(true)]; /* of arriving frames, like the ports */
} CACHE_LINE;

#define HOST_PLACES (1 << 14)

/* IPv4 hosts, in front of the hash map that has them all. A subnet's hosts stand side by side. */
struct near_host {
	__be32 address;
	struct next_hop hop;
};

/* The address counts up from a place that its first two bytes choose. */
static inline __attribute__((always_inline)) __u32 host_place(__be32 address)
{
	return (__builtin_bswap32(address) + (address & 0xffff) * 40503) % HOST_PLACES;
}

/* Global data, which the program reaches without a lookup. That is worth its fixed size. */
struct tables {
	__u64 aes[4][256];
	struct xdp_link links[MAX_LINKS];
	__u16 buckets[1 << BUCKET_BITS];
	struct interface_entry interfaces[1 << 16];
	struct near_host hosts[HOST_PLACES];
};

#define AES_FULL_ROUNDS 9

/* See bpf/aes.h. */
struct aes_key {
	__u64 first[2]; /* with CMAC's subkey folded in */
	__u64 spread[AES_FULL_ROUNDS][4];
	__u64 last; /* the MAC's six bytes of it */
};

struct constants {
	__be64 ia;
	__s64 tai_offset_ms;
	__u32 link_count;
	__u64 seeds[SEED_COUNT];
	__u32 punt_interval_ns[PUNT_CLASS_COUNT];
	struct services services;
	__u32 key_count;
	struct aes_key keys[2];
};

#define MAC_CACHE_BITS 11
#define MAC_CACHE_WAYS 4

/* Hop fields whose MAC was found valid. Each has a home way, but may be in any. */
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
	__u32 device; /* enum reason; see struct frame */
	struct decision decision;
};

/* By CPU number. No two CPUs write to the same cache line, here or in the counters. */
struct cpu_state {
	__u64 jiffies, wall_ms;
	__u64 number;
	__u64 capture_until_ms; /* set by `graft capture` */
	struct transit transit;
	__u64 monotonic_ns; /* like wall_ms, as of the last jiffy */
	__u8 chunk[CHECKSUM_CHUNK + 8];
	struct mac_cache_set cache[1 << MAC_CACHE_BITS] CACHE_LINE;
};

/* Each CPU has a row of these, by link. One more row holds what earlier programs counted. */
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
