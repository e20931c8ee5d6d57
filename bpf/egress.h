/* Ethernet, IP and UDP on the way out. Every field of the three headers is written anew. */
#pragma once

#include "underlay.h"

#define HOP_LIMIT 64
#define IPV4_DONT_FRAGMENT 0x4000

struct departure {
	const struct xdp_link *from, *to;
	const struct transit *transit;
	const struct next_hop *hop;
	__u64 sum; /* see sum_datagram() */
};

struct summing {
	struct xdp_md *ctx;
	struct cpu_state *cpu;
	__s64 sum;
};

static long sum_chunk(__u32 index, struct summing *s)
{
	__u32 done = index * CHECKSUM_CHUNK, left = s->cpu->transit.len - done;
	__u64 size = left < CHECKSUM_CHUNK ? left : CHECKSUM_CHUNK;
	__u8 *chunk = s->cpu->chunk;

	/* Linux 6.1 does not learn from a comparison with zero that the size is not. */
	OPAQUE(size);
	size = ((size - 1) & (CHECKSUM_CHUNK - 1)) + 1;
	if (bpf_xdp_load_bytes(s->ctx, s->cpu->transit.scion_offset + done, chunk, size)) {
		s->sum = -1;
		return 1;
	}
	*(loose32 *)(chunk + size) = 0;
	s->sum = bpf_csum_diff(NULL, 0, (__be32 *)chunk, (size + 3) & ~3, s->sum);
	return s->sum < 0 ? 1 : 0;
}

/* Sums the SCION packet, in however many buffers it lies. Negative on failure. */
__noinline __s64 sum_packet(struct xdp_md *ctx)
{
	struct summing s = {ctx, this_cpu()};

	if (!s.cpu)
		return -1;
	bpf_loop((s.cpu->transit.len + CHECKSUM_CHUNK - 1) / CHECKSUM_CHUNK, sum_chunk, &s, 0);
	return s.sum;
}

enum {
	SUM_ABSENT,
	SUM_UNFINISHED
};

/*
 * The sum of everything that the UDP checksum covers but the addresses and ports. It usually comes
 * from the checksum itself, so damage on the way here is still found by the receiver. A sender on
 * a veth or virtio device leaves only the pseudo-header's sum there, for hardware to finish.
 */
CORE __u64 start_sum(const struct frame *f)
{
	const struct udphdr *udp = f->udp;

	if (RARELY(!udp->check))
		return SUM_ABSENT;
	if (RARELY(udp->check == fold32(f->address_sum + udp->len + BE16(PROTOCOL_UDP))))
		return SUM_UNFINISHED;
	return (__u64) ~(udp->check + f->address_sum) + ~*(const loose32 *)udp;
}

/* Only an IPv4 datagram may go on without a checksum, and leaves d->sum at zero. */
CORE enum reason sum_datagram(struct xdp_md *ctx, struct departure *d)
{
	d->sum = d->transit->sum;
	if (!RARELY(d->sum <= SUM_UNFINISHED) || (d->sum == SUM_ABSENT && !d->to->ipv6))
		return REASON_NONE;
	/* In generic mode the kernel would go on to finish the sum, or not, as the egress has it.
	 */
	REQUIRE(d->sum == SUM_ABSENT || !is_generic(ctx->ingress_ifindex), UNUSUAL_FRAME);

	__s64 payload = sum_packet(ctx);

	REQUIRE(payload >= 0, UNUSUAL_FRAME);
	d->sum = payload + BE16(PROTOCOL_UDP) + 2 * BE16(d->transit->len + sizeof(struct udphdr));
	return REASON_NONE;
}

/* Returns the sum of the addresses. A link has its flow ready. A host's is the internal link's with
 * the gaps filled.
 */
CORE __u32 write_flow(loose32 *flow, const struct xdp_link *link, const struct destination *host,
                      bool ipv6)
{
	const int words = FLOW_WORDS(ipv6) / 2;
	__u64 sum = link->address_sum;

#pragma unroll
	for (int i = 0; i < FLOW_WORDS(ipv6); i++)
		flow[i] = link->flow[i].out;
	if (link->core.kind != LINK_INTERNAL)
		return sum;
#pragma unroll
	for (int i = 0; i < words; i++)
		sum += flow[words + i] = host->address.words[4 - words + i];
	((struct udphdr *)&flow[2 * words])->dest = host->port;
	return fold(sum);
}

CORE void write_udp(struct udphdr *udp, __u32 len, __u64 address_sum, __u64 sum)
{
	__u16 check = ~fold(sum + address_sum + *(loose32 *)udp);

	udp->len = BE16(len + sizeof(*udp));
	udp->check = !sum ? 0 : check ?: 0xffff;
}

CORE void write_ipv4(struct iphdr *ip, const struct departure *d)
{
	const __u16 version = IPV4_PLAIN << 8, protocol = HOP_LIMIT << 8 | PROTOCOL_UDP;
	__u32 len = d->transit->len;
	__be16 total_len = BE16(len + sizeof(*ip) + sizeof(struct udphdr));
	__u32 address_sum =
		write_flow((loose32 *)&ip->saddr, d->to, &d->transit->decision.host, false);
	loose16 *halves = (loose16 *)ip;

	halves[0] = BE16(version);
	ip->tot_len = total_len;
	*(loose32 *)&ip->id = BE32(IPV4_DONT_FRAGMENT);
	halves[4] = BE16(protocol);
	ip->check = ~fold32(address_sum + total_len + BE16(version) + BE16(IPV4_DONT_FRAGMENT) +
	                    BE16(protocol));
	write_udp((struct udphdr *)(ip + 1), len, address_sum, d->sum);
}

CORE void write_ipv6(struct ipv6hdr *ip, const struct departure *d)
{
	__u64 address_sum =
		write_flow((loose32 *)&ip->saddr, d->to, &d->transit->decision.host, true);

	*(loose32 *)ip = BE32(6 << 28);
	ip->payload_len = BE16(d->transit->len + sizeof(struct udphdr));
	ip->nexthdr = PROTOCOL_UDP;
	ip->hop_limit = HOP_LIMIT;
	write_udp((struct udphdr *)(ip + 1), d->transit->len, address_sum, d->sum);
}

/* Returns where the Ethernet type goes. */
CORE loose16 *write_ethernet(loose32 *words, const struct next_hop *hop)
{
	const __u32 *addresses = (const __u32 *)hop->destination;

	words[0] = addresses[0];
	words[1] = addresses[1];
	words[2] = addresses[2];
	if (!hop->vlan)
		return (loose16 *)&words[3];
	words[3] = BE32((__u32)ETH_P_8021Q << 16 | hop->vlan);
	return (loose16 *)&words[4];
}

/* By how much the headers shrink, with the IP version and the tag. */
CORE int shrinkage(const struct departure *d)
{
	return d->transit->scion_offset - ETH_HLEN - (d->hop->vlan ? VLAN_TAG_LEN : 0) -
	       ip_and_udp_len(d->to);
}

CORE bool write_underlay(struct xdp_md *ctx, const struct departure *d)
{
	/* Any SCION packet is longer than what this check takes in after the shortest underlay. */
	__u8 *start = frame_start(ctx);

	if (start + ETH_HLEN + VLAN_TAG_LEN + sizeof(struct ipv6hdr) + sizeof(struct udphdr) >
	    frame_end(ctx))
		return false;

	loose16 *type = write_ethernet((loose32 *)start, d->hop);

	if (d->to->ipv6) {
		*type = BE16(ETH_P_IPV6);
		write_ipv6((struct ipv6hdr *)(type + 1), d);
	} else {
		*type = BE16(ETH_P_IP);
		write_ipv4((struct iphdr *)(type + 1), d);
	}
	return true;
}
