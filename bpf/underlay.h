/* Ethernet, IP and UDP on the way in: whether a frame is ours, and over which link it came. */
#pragma once

#include "state.h"
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#define VLAN_TAG_LEN 4
#define VLAN_ID_MASK 0xfff
#define UNDERLAY_LEN_MASK 0x7f
#define IPV4_PLAIN 0x45 /* version 4, no options */
#define IPV4_FRAGMENT_MASK 0x3fff

struct frame {
	struct xdp_md *ctx;
	const struct xdp_link *link;
	const struct udphdr *udp;
	__u32 vlan;
	__u32 scion_offset;
	__u32 len;         /* of the UDP payload, by the IP header */
	__u32 address_sum; /* of the two IP addresses */
	const struct next_hop *sender;
};

CORE __u8 *frame_start(const struct xdp_md *ctx)
{
	return (__u8 *)(long)ctx->data;
}

CORE __u8 *frame_end(const struct xdp_md *ctx)
{
	return (__u8 *)(long)ctx->data_end;
}

/* Adding a number to itself with its halves exchanged leaves their sum, carry included, on top. */
CORE __u32 fold32(__u32 sum)
{
	return (sum + (sum << 16 | sum >> 16)) >> 16;
}

CORE __u32 fold(__u64 sum)
{
	return fold32((sum + (sum << 32 | sum >> 32)) >> 32);
}

/* With `anyone`, the flow as if its source address and port were zero. */
CORE __be32 flow_word(const loose32 *flow, int i, bool ipv6, bool anyone)
{
	if (anyone && i == FLOW_WORDS(ipv6) - 1)
		return flow[i] & BE32(0xffff);
	return anyone && i < FLOW_WORDS(ipv6) / 2 ? 0 : flow[i];
}

CORE bool carries(const struct xdp_link *link, const loose32 *flow, bool ipv6, bool anyone)
{
	__u32 difference = link->ipv6 ^ ipv6;

#pragma unroll
	for (int i = 0; i < FLOW_WORDS(ipv6); i++)
		difference |= link->flow[i].in ^ flow_word(flow, i, ipv6, anyone);
	return !difference;
}

CORE const struct xdp_link *find_link(const loose32 *flow, bool ipv6, bool anyone)
{
	__u64 hash = 0;

#pragma unroll
	for (int i = 0; i < FLOW_WORDS(ipv6); i++)
		hash += constants.seeds[i] * flow_word(flow, i, ipv6, anyone);

	__u32 next = table.buckets[hash >> (64 - BUCKET_BITS)];

#pragma nounroll
	for (int i = 0; i < MAX_CHAIN && next != NO_LINK; i++) {
		const struct xdp_link *link = link_number(next);

		if (!RARELY(!carries(link, flow, ipv6, anyone)))
			return link;
		next = link->chain;
	}
	return NULL;
}

CORE const struct next_hop *find_sender(const loose32 *flow, bool ipv6)
{
	struct address host = ipv6 ? (struct address){{flow[0], flow[1], flow[2], flow[3]}}
	                           : (struct address){{0, 0, MAPPED_PREFIX, flow[0]}};

	return bpf_map_lookup_elem(&graft_hosts, &host);
}

CORE bool match_flow(struct frame *f, const loose32 *flow, bool ipv6)
{
	f->udp = (const struct udphdr *)&flow[FLOW_WORDS(ipv6) - 1];
	f->link = find_link(flow, ipv6, false);
	if (f->link && f->link->core.kind != LINK_INTERNAL) {
		f->sender = &f->link->hop;
		f->address_sum = f->link->address_sum;
		return true;
	}
	f->link = find_link(flow, ipv6, true);
	if (!f->link)
		return false;

	__u64 sum = f->link->address_sum;

#pragma unroll
	for (int i = 0; i < FLOW_WORDS(ipv6) / 2; i++)
		sum += flow[i];
	f->address_sum = fold(sum);
	f->sender = find_sender(flow, ipv6);
	return true;
}

/* Fragments and IP options are left to the kernel, and reach the router process that way. */
CORE bool parse_ipv4(struct frame *f, const struct iphdr *ip)
{
	if ((__u8 *)(ip + 1) + sizeof(struct udphdr) > frame_end(f->ctx) ||
	    *(const __u8 *)ip != IPV4_PLAIN || ip->protocol != PROTOCOL_UDP ||
	    ip->frag_off & BE16(IPV4_FRAGMENT_MASK))
		return false;
	f->scion_offset += sizeof(*ip);
	f->len = BE16(ip->tot_len) - sizeof(*ip) - sizeof(struct udphdr);
	return match_flow(f, (const loose32 *)&ip->saddr, false);
}

CORE bool parse_ipv6(struct frame *f, const struct ipv6hdr *ip)
{
	if ((__u8 *)(ip + 1) + sizeof(struct udphdr) > frame_end(f->ctx) || ip->version != 6 ||
	    ip->nexthdr != PROTOCOL_UDP)
		return false;
	f->scion_offset += sizeof(*ip);
	f->len = BE16(ip->payload_len) - sizeof(struct udphdr);
	return match_flow(f, (const loose32 *)&ip->saddr, true);
}

CORE __u32 ip_and_udp_len(const struct xdp_link *link)
{
	return sizeof(struct iphdr) * (1 + (link->ipv6 & 1)) + sizeof(struct udphdr);
}

/* False for a frame that is not for one of our routers. */
CORE bool parse_underlay(struct frame *f)
{
	__u8 *start = frame_start(f->ctx);
	const loose16 *type = (const loose16 *)(start + offsetof(struct ethhdr, h_proto));

	if (start + ETH_HLEN + VLAN_TAG_LEN > frame_end(f->ctx))
		return false;

	f->scion_offset = ETH_HLEN + sizeof(struct udphdr);
	if (RARELY(*type == BE16(ETH_P_8021Q))) {
		f->vlan = BE16(type[1]) & VLAN_ID_MASK;
		f->scion_offset += VLAN_TAG_LEN;
		type += VLAN_TAG_LEN / sizeof(*type);
	}
	if (!RARELY(*type != BE16(ETH_P_IP)))
		return parse_ipv4(f, (const void *)(type + 1));
	return *type == BE16(ETH_P_IPV6) && parse_ipv6(f, (const void *)(type + 1));
}

/* A tag that the NIC took off cannot be seen here; the router process can still tell. */
CORE enum reason check_device(const struct frame *f)
{
	REQUIRE(f->sender && f->sender->ifindex, UNKNOWN_DEVICE);
	REQUIRE(f->sender->ifindex == (int)f->ctx->ingress_ifindex, WRONG_DEVICE);
	if (!RARELY(f->sender->vlan != f->vlan))
		return REASON_NONE;
	return f->vlan ? REASON_WRONG_DEVICE : REASON_UNKNOWN_DEVICE;
}
