/*
 * Hop field MACs, and each CPU's cache of the hop fields that it has verified. Keys are constants
 * and the cache belongs to the program, so no entry outlives its key. Only a valid hop field is
 * ever entered, so forged ones evict nothing.
 */
#pragma once

#include "aes.h"

CORE __u64 egress_and_mac(const struct packet *p)
{
	return *(const loose64 *)((const __u8 *)p->hop + offsetof(struct hop_field, cons_egress));
}

/*
 * The 11 bytes of input and the 6 of the MAC fit into two words because the MAC's last byte also
 * picks the set, which frees its place in the tag for the expiry time. An empty entry stands for a
 * hop field of 1970, which is refused as expired before it gets here.
 */
CORE struct cached_hop cached_hop_of(const struct packet *p)
{
	return (struct cached_hop){
		.input = (p->info.whole & ~0xffffULL) | p->hop->cons_ingress,
		.tag = egress_and_mac(p) ^ (__u64)p->hop->exp_time << 56,
	};
}

CORE __u64 mac_under(__u32 key, __u64 input, __u64 exp_time, __u64 egress)
{
	return aes_mac(key, input & ~0xffffULL,
	               exp_time << 8 | (input & 0xffff) << 16 | (egress & 0xffff) << 32);
}

/* Global, like aes_mac(). `tag` is as it lies in the packet. */
__noinline int mac_matches(__u64 input, __u64 exp_time, __u64 tag)
{
	if (mac_under(0, input, exp_time, tag) == tag >> 16)
		return true;
	return constants.key_count > 1 && mac_under(1, input, exp_time, tag) == tag >> 16;
}

CORE bool same_hop(const struct cached_hop *a, struct cached_hop b)
{
	return !RARELY(a->tag != b.tag) && !RARELY(a->input != b.input);
}

CORE bool set_holds(const struct mac_cache_set *set, struct cached_hop hop)
{
#pragma unroll
	for (int way = 0; way < MAC_CACHE_WAYS; way++)
		if (same_hop(&set->ways[way], hop))
			return true;
	return false;
}

/* What was at home moves to a way that changes with time, so that rivals come to rest. */
CORE void cache_enter(struct cpu_state *cpu, __u64 home, struct cached_hop hop)
{
	struct cached_hop *ways = cpu->cache[home / MAC_CACHE_WAYS].ways;

	ways[cpu->jiffies % MAC_CACHE_WAYS] = ways[home % MAC_CACHE_WAYS];
	ways[home % MAC_CACHE_WAYS] = hop;
}

CORE bool mac_is_valid(const struct packet *p, bool remembered)
{
	struct cpu_state *cpu = (struct cpu_state *)p->env;
	struct cached_hop hop = cached_hop_of(p);
	__u64 tag = egress_and_mac(p);
	__u64 home = tag >> (64 - MAC_CACHE_BITS - __builtin_ctz(MAC_CACHE_WAYS));

	/* Most are found at home, where the CPU does not have to guess the way. */
	if (remembered && (same_hop((const struct cached_hop *)cpu->cache + home, hop) ||
	                   set_holds(&cpu->cache[home / MAC_CACHE_WAYS], hop)))
		return true;
	if (!mac_matches(hop.input, p->hop->exp_time, tag))
		return false;
	if (remembered)
		cache_enter(cpu, home, hop);
	return true;
}

CORE void sign_hop(const struct packet *p, struct hop_field *hop)
{
	__u64 input = (cached_hop_of(p).input & ~0xffffULL) | hop->cons_ingress;
	__u64 mac = mac_under(0, input, hop->exp_time, hop->cons_egress);

	__builtin_memcpy(hop->mac, &mac, MAC_LEN);
}
