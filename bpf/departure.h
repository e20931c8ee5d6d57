/* The way out for a packet that the core has passed: its next hop, the counters, the new frame. */
#pragma once

#include "checksum.h"
#include "egress.h"
#include "forward/rewrite.h"

CORE enum reason find_next_hop(struct journey *j)
{
	bool ipv6 = leaves_by_ipv6(j);
	const struct address *host = &j->decision->host.address;

	j->hop = &j->to->hop;
	if (j->decision->for_host) {
		REQUIRE(is_mapped(host->words) != ipv6, NO_NEXT_HOP);
		j->hop = ipv6 ? host_at(*host) : ipv4_host_at(host->words[3]);
		REQUIRE(j->hop, NO_NEXT_HOP);
	}
	if (RARELY(j->cpu->transit.len + ip_and_udp_len(ipv6) > j->hop->mtu))
		return j->hop->mtu ? REASON_TOO_BIG : REASON_NO_NEXT_HOP;
	return REASON_NONE;
}

CORE void count_forwarded(const struct journey *j)
{
	struct xdp_counters *row = counter_row(j->cpu), *in, *out;
	__u64 len = j->cpu->transit.len;

	if ((in = counters_of(row, j->from->core.number))) {
		in->forwarded++;
		in->received_bytes += len;
	}
	if ((out = counters_of(row, j->to->core.number))) {
		out->sent++;
		out->sent_bytes += len;
	}
}

/* The packet is now certain to leave. */
CORE int depart(struct journey *j, int shrink)
{
	struct xdp_md *ctx = j->ctx;
	__u64 change = rewrite(j->decision, scion_packet(j), j->end);

	if (j->express || j->sum)
		j->sum += change;
	if (shrink && bpf_xdp_adjust_head(ctx, shrink))
		return XDP_ABORTED;
	if (!j->express)
		next_stage(j);
	if (!write_underlay(j))
		return XDP_ABORTED;
	count_forwarded(j);
	if (j->hop->ifindex == (int)ctx->ingress_ifindex)
		return XDP_TX;
	return bpf_redirect(j->hop->ifindex, 0);
}
