/*
 * While the router process is away, XDP goes on forwarding, and so the link is still alive. To keep
 * the far end from declaring it dead, each of its BFD packets is turned around as our own.
 */
#pragma once

#include "bfd_packet.h"
#include "checksum.h"
#include "egress.h"
#include "punt.h"

#define EXCHANGE(a, b)               \
	do {                         \
		typeof(a) first = a; \
		a = b;               \
		b = first;           \
	} while (0)

/*
 * Without a socket the deadline cannot be waited for: the kernel would answer "port unreachable",
 * and on the reference's connected socket that fails the next send, of whatever packet.
 */
CORE bool is_unattended(struct xdp_md *ctx, const struct xdp_link *link)
{
	__u64 until = board.attended_until[link->core.slot % MAX_LINKS];

	return until && (bpf_ktime_get_coarse_ns() > until || !has_socket(ctx, link->core.number));
}

CORE void exchange_addresses(struct scion_header *header, bool ipv6)
{
	loose32 *hosts = (loose32 *)(header + 1);

	EXCHANGE(header->dst_ia, header->src_ia);
	if (!ipv6) {
		EXCHANGE(hosts[0], hosts[1]);
		return;
	}
#pragma unroll
	for (int i = 0; i < 4; i++)
		EXCHANGE(hosts[i], hosts[4 + i]);
}

/*
 * For a packet that was judged to be BFD. True if the frame is now the reply, for XDP_TX. That has
 * the peer's own intervals, and a flag by which a stand-in at the far end knows not to answer it.
 */
__noinline int stand_in(struct xdp_md *ctx, __u32 number)
{
	const struct xdp_link *link = link_number(number);
	struct cpu_state *cpu = this_cpu();

	if (!cpu || cpu->transit.device || !link->hop.mtu || !is_unattended(ctx, link))
		return false;

	struct journey j = {ctx, cpu, &cpu->transit.decision, link, link, &link->hop};

	if (sum_datagram(&j))
		return false;

	next_stage(&j);

	struct scion_header *header = scion_packet(&j);

	if ((const __u8 *)(header + 1) + 2 * HOST_LEN(HOST_IPV6) > j.end)
		return false;

	struct bfd_packet *bfd = (void *)header + 4 * header->header_words;
	bool ipv6 = header->host_types == (HOST_IPV6 << 4 | HOST_IPV6);

	if ((const __u8 *)(bfd + 1) > j.end || header->next_header != PROTOCOL_BFD ||
	    bfd->state_flags != BFD_UP << BFD_STATE_SHIFT || (header->host_types && !ipv6))
		return false;
	exchange_addresses(header, ipv6);
	EXCHANGE(bfd->my_discriminator, bfd->your_discriminator);
	bfd->state_flags |= BFD_INDEPENDENT;
	/* What was merely exchanged sums to the same. */
	if (j.sum)
		j.sum += BE16(BFD_INDEPENDENT);
	return write_underlay(&j);
}
