/* Ethernet, IP and UDP on the way out. The express lane leaves the lengths as they are. */
#pragma once

#include "journey.h"

#define HOP_LIMIT 64
#define IPV4_DONT_FRAGMENT 0x4000

CORE __u32 ip_and_udp_len(bool ipv6)
{
	return (ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr)) + sizeof(struct udphdr);
}

/* The sums of what write_flow() wrote. */
struct flow_sums {
	__u64 addresses, whole;
};

/* A link's flow is turned round. A host's is the internal link's, with the gaps filled. */
CORE struct flow_sums write_flow(void *at, const struct journey *j, bool ipv6)
{
	const int words = ADDRESS_WORDS(ipv6);
	const struct xdp_link *link = j->to;
	const struct destination *host = &j->decision->host;
	const __be32 *remote = (const __be32 *)link->addresses, *local = remote + words;
	const __be16 *ports = (const __be16 *)&link->ports;
	loose32 *flow = at;
	struct udphdr *udp = (struct udphdr *)&flow[2 * words];
	__u64 added = 0;

#pragma unroll
	for (int i = 0; i < words; i++)
		flow[i] = local[i];
	udp->source = ports[1];
	if (!j->decision->for_host) {
#pragma unroll
		for (int i = 0; i < words; i++)
			flow[words + i] = remote[i];
		udp->dest = ports[0];
		return (struct flow_sums){link->address_sum, link->flow_sum};
	}
#pragma unroll
	for (int i = 0; i < words; i++)
		added += flow[words + i] = host->address.words[4 - words + i];
	udp->dest = host->port;
	return (struct flow_sums){link->address_sum + added, link->flow_sum + added + host->port};
}

CORE void write_udp(struct udphdr *udp, const struct journey *j, __u64 flow_sum)
{
	/* The complement, but never zero, which would mean that there is no checksum. */
	__u64 check = 0x10000 - fold(j->sum + flow_sum + 1);

	if (!j->express)
		udp->len = BE16(j->cpu->transit.len + sizeof(*udp));
	udp->check = j->express || j->sum ? check : 0;
}

CORE void write_ipv4(loose16 *type, const struct journey *j)
{
	const __u16 version = IPV4_PLAIN << 8, protocol = HOP_LIMIT << 8 | PROTOCOL_UDP;
	struct iphdr *ip = (struct iphdr *)(type + 1);
	struct flow_sums sums = write_flow((__u8 *)ip + offsetof(struct iphdr, saddr), j, false);

	*(loose32 *)type = BE32(ETH_P_IP << 16 | version);
	if (!j->express)
		ip->tot_len = BE16(j->cpu->transit.len + ip_and_udp_len(false));
	*(loose32 *)&ip->id = BE32(IPV4_DONT_FRAGMENT);
	*(loose16 *)&ip->ttl = BE16(protocol);
	ip->check = ~fold(sums.addresses + ip->tot_len + BE16(version) + BE16(IPV4_DONT_FRAGMENT) +
	                  BE16(protocol));
	write_udp((struct udphdr *)(ip + 1), j, sums.whole);
}

CORE void write_ipv6(loose16 *type, const struct journey *j)
{
	struct ipv6hdr *ip = (struct ipv6hdr *)(type + 1);
	struct flow_sums sums = write_flow((__u8 *)ip + offsetof(struct ipv6hdr, saddr), j, true);

	*type = BE16(ETH_P_IPV6);
	*(loose32 *)ip = BE32(6 << 28);
	ip->payload_len = BE16(j->cpu->transit.len + sizeof(struct udphdr));
	ip->nexthdr = PROTOCOL_UDP;
	ip->hop_limit = HOP_LIMIT;
	write_udp((struct udphdr *)(ip + 1), j, sums.whole);
}

/* Returns where the Ethernet type goes. */
CORE loose16 *write_ethernet(loose32 *words, const struct next_hop *hop, bool tagged)
{
	const __u32 *addresses = (const __u32 *)hop->destination;

	*(loose64 *)words = *(const loose64 *)addresses;
	words[2] = addresses[2];
	if (!tagged)
		return (loose16 *)&words[3];
	words[3] = BE32((__u32)ETH_P_8021Q << 16 | hop->vlan);
	return (loose16 *)&words[4];
}

/* By how much the headers shrink, with the IP version and the tag. */
CORE int shrinkage(const struct journey *j)
{
	int shrink = j->cpu->transit.scion_offset - ETH_HLEN - ip_and_udp_len(j->to->ipv6);

	return RARELY(j->hop->vlan) ? shrink - VLAN_TAG_LEN : shrink;
}

CORE bool write_underlay(const struct journey *j)
{
	/* Any SCION packet is longer than what this check takes in after the shortest underlay. */
	if (!j->express && j->start + ETH_HLEN + VLAN_TAG_LEN + ip_and_udp_len(true) > j->end)
		return false;

	loose16 *type = write_ethernet((loose32 *)j->start, j->hop, !j->express && j->hop->vlan);

	if (leaves_by_ipv6(j))
		write_ipv6(type, j);
	else
		write_ipv4(type, j);
	return true;
}
