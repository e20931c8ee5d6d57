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

/* Untagged IPv4, and the shortest such frame: two IPv4 hosts and a path of two hop fields. */
#define PLAIN_UNDERLAY_LEN (ETH_HLEN + sizeof(struct iphdr) + sizeof(struct udphdr))
#define PLAIN_FRAME_LEN                                                                     \
	(PLAIN_UNDERLAY_LEN + sizeof(struct scion_header) + 2 * sizeof(__be32) + META_LEN + \
	 sizeof(struct info_field) + 2 * sizeof(struct hop_field))

struct frame {
	struct xdp_md *ctx;
	__u8 *start, *end;
	bool express, ipv6;
	const struct xdp_link *link;
	const struct udphdr *udp;
	__u32 vlan;
	__u32 scion_offset;
	__u32 len;          /* of the UDP payload, by the IP header */
	__u64 address_sum;  /* of the two IP addresses */
	enum reason device; /* why the sender, or the device by which its frame came, is in doubt */
};

CORE __u8 *frame_start(const struct xdp_md *ctx)
{
	return (__u8 *)(long)ctx->data;
}

CORE __u8 *frame_end(const struct xdp_md *ctx)
{
	return (__u8 *)(long)ctx->data_end;
}

/* For a sum below 2^47: the product's top 16 bits are the sum of its parts, carry included. */
CORE __u64 fold(__u64 sum)
{
	return sum * 0x0001000100010001 >> 48;
}

/* With `anyone`, the addresses as if the source were zero. */
CORE __be64 address_part(const loose64 *flow, int i, bool ipv6, bool anyone)
{
	if (!anyone)
		return flow[i];
	return !ipv6 ? flow[i] >> 32 << 32 : i < 2 ? 0 : flow[i];
}

CORE __be32 ports_of(const loose64 *flow, bool ipv6, bool anyone)
{
	return *(const loose32 *)&flow[ADDRESS_WORDS(ipv6)] & BE32(anyone ? 0xffff : ~0U);
}

CORE bool carries(const struct xdp_link *link, const loose64 *flow, bool ipv6, bool anyone)
{
#pragma unroll
	for (int i = 0; i < ADDRESS_WORDS(ipv6); i++)
		if (RARELY(link->addresses[i] != address_part(flow, i, ipv6, anyone)))
			return false;
	return !RARELY(link->ports != ports_of(flow, ipv6, anyone)) &&
	       !RARELY(link->takes != ipv6 * TAKES_IPV6 + anyone * TAKES_ANYONE);
}

CORE const struct xdp_link *find_link(const loose64 *flow, bool ipv6, bool anyone)
{
	__u64 hash = constants.seeds[SEED_COUNT - 1] * ports_of(flow, ipv6, anyone);

#pragma unroll
	for (int i = 0; i < ADDRESS_WORDS(ipv6); i++)
		hash += hash_term(constants.seeds[i], i, address_part(flow, i, ipv6, anyone));

	__u64 next = tables.buckets[hash >> (64 - BUCKET_BITS)];

#pragma unroll
	for (int i = 0; i < MAX_CHAIN; i++) {
		if (next >= MAX_LINKS)
			break;

		const struct xdp_link *link = &tables.links[next];

		if (carries(link, flow, ipv6, anyone))
			return link;
		next = link->chain;
	}
	return NULL;
}

/* A tag that the NIC took off cannot be seen here; the router process can still tell. */
CORE enum reason check_device(const struct frame *f, const struct next_hop *sender)
{
	REQUIRE(sender, UNKNOWN_DEVICE);
	if (RARELY(sender->ifindex != (int)f->ctx->ingress_ifindex))
		return sender->ifindex ? REASON_WRONG_DEVICE : REASON_UNKNOWN_DEVICE;
	if (RARELY(sender->vlan != f->vlan))
		return f->vlan ? REASON_WRONG_DEVICE : REASON_UNKNOWN_DEVICE;
	return REASON_NONE;
}

CORE bool match_host(struct frame *f, const loose64 *flow, bool ipv6)
{
	const loose32 *source = (const loose32 *)flow;

	f->link = find_link(flow, ipv6, true);
	if (!f->link)
		return false;

	__u64 sum = f->link->address_sum;

#pragma unroll
	for (int i = 0; i < ADDRESS_WORDS(ipv6); i++)
		sum += source[i];
	f->address_sum = fold(sum);
	if (RARELY(f->link->core.kind != LINK_INTERNAL))
		f->device = REASON_UNKNOWN_SENDER;
	else if (ipv6)
		f->device = check_device(
			f, host_at((struct address){{source[0], source[1], source[2], source[3]}}));
	else
		f->device = check_device(f, ipv4_host_at(source[0]));
	return true;
}

CORE bool match_flow(struct frame *f, const void *addresses, bool ipv6)
{
	const loose64 *flow = addresses;

	f->ipv6 = ipv6;
	f->udp = (const struct udphdr *)&flow[ADDRESS_WORDS(ipv6)];
	f->link = find_link(flow, ipv6, false);
	if (RARELY(!f->link))
		return match_host(f, flow, ipv6);
	f->address_sum = f->link->address_sum;
	f->device = check_device(f, &f->link->hop);
	return true;
}

/* Fragments and IP options are left to the kernel, and reach the router process that way. */
CORE bool parse_ipv4(struct frame *f, const struct iphdr *ip)
{
	const __u8 *bytes = (const __u8 *)ip;
	__u32 fragment_and_protocol = BE32(IPV4_FRAGMENT_MASK << 16 | 0xff);

	if (RARELY(!f->express && bytes + sizeof(*ip) + sizeof(struct udphdr) > f->end) ||
	    RARELY(bytes[0] != IPV4_PLAIN) ||
	    RARELY((*(const loose32 *)(bytes + offsetof(struct iphdr, frag_off)) &
	            fragment_and_protocol) != BE32(PROTOCOL_UDP)))
		return false;
	f->scion_offset += sizeof(*ip);
	f->len = BE16(ip->tot_len) - sizeof(*ip) - sizeof(struct udphdr);
	return match_flow(f, bytes + offsetof(struct iphdr, saddr), false);
}

CORE bool parse_ipv6(struct frame *f, const struct ipv6hdr *ip)
{
	const __u8 *bytes = (const __u8 *)ip;

	if (RARELY(bytes + sizeof(*ip) + sizeof(struct udphdr) > f->end) ||
	    RARELY(ip->version != 6) || RARELY(ip->nexthdr != PROTOCOL_UDP))
		return false;
	f->scion_offset += sizeof(*ip);
	f->len = BE16(ip->payload_len) - sizeof(struct udphdr);
	return match_flow(f, bytes + offsetof(struct ipv6hdr, saddr), true);
}

/* False for a frame that is not for one of our routers. */
CORE bool parse_underlay(struct frame *f)
{
	const __u8 *start = f->start = frame_start(f->ctx);
	const loose16 *type = (const loose16 *)(start + offsetof(struct ethhdr, h_proto));

	f->end = frame_end(f->ctx);
	if (RARELY(start + ETH_HLEN + VLAN_TAG_LEN > f->end))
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

/* The same for untagged IPv4 alone. */
CORE bool parse_plain_underlay(struct frame *f)
{
	f->start = frame_start(f->ctx);
	f->end = frame_end(f->ctx);
	f->scion_offset = ETH_HLEN + sizeof(struct udphdr);
	if (RARELY(f->start + PLAIN_FRAME_LEN > f->end))
		return false;
	/* The hop field most often lies in the frame's second cache line: send for it early. */
	(void)((const volatile __u8 *)f->start)[PLAIN_FRAME_LEN - 1];
	return *(const loose16 *)(f->start + offsetof(struct ethhdr, h_proto)) == BE16(ETH_P_IP) &&
	       parse_ipv4(f, (const void *)(f->start + ETH_HLEN));
}

enum {
	SUM_ABSENT,
	SUM_UNFINISHED
};

/*
 * A sender on a veth or virtio device leaves only the pseudo-header's sum, for hardware to finish.
 */
CORE bool is_unfinished(const struct frame *f)
{
	return f->udp->check == fold(f->address_sum + f->udp->len + BE16(PROTOCOL_UDP));
}

/*
 * The sum of everything that the UDP checksum covers but the addresses and ports. It usually comes
 * from the checksum itself, so damage on the way here is still found by the receiver.
 */
CORE __u64 start_sum(const struct frame *f)
{
	const struct udphdr *udp = f->udp;

	if (RARELY(!udp->check))
		return SUM_ABSENT;
	if (RARELY(is_unfinished(f)))
		return SUM_UNFINISHED;
	return (__u64) ~(__u32)(udp->check + f->address_sum) + ~*(const loose32 *)udp;
}

/* The lengths in the IP and UDP headers must be the frame's; the kernel sorts out any other. */
CORE enum reason receive(const struct frame *f, struct transit *transit)
{
	const struct udphdr *udp = f->udp;

	transit->len = f->len;
	transit->sum = start_sum(f);
	REQUIRE(f->device != REASON_UNKNOWN_SENDER, UNKNOWN_SENDER);
	REQUIRE(BE16(udp->len) == f->len + sizeof(*udp), UNUSUAL_FRAME);
	REQUIRE(udp->check || !f->ipv6, UNUSUAL_FRAME);
	if (RARELY(f->end - (const __u8 *)(udp + 1) != f->len))
		REQUIRE(!f->express && bpf_xdp_get_buff_len(f->ctx) == f->scion_offset + f->len,
		        UNUSUAL_FRAME);
	REQUIRE(f->device != REASON_WRONG_DEVICE, WRONG_DEVICE);
	return REASON_NONE;
}
