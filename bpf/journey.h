/* A frame between its arrival and its departure. */
#pragma once

#include "underlay.h"

struct journey {
	struct xdp_md *ctx;
	struct cpu_state *cpu;
	struct decision *decision;
	const struct xdp_link *from, *to;
	const struct next_hop *hop;
	__u8 *start, *end; /* of the frame's first buffer; see next_stage() */
	__u64 sum;         /* see sum_datagram() */
	bool express;      /* a constant; see express.h */
};

/* Makes the compiler take the transit record from memory, for the reason given there. */
CORE void next_stage(struct journey *j)
{
	__asm__ volatile("" : : : "memory");
	j->start = frame_start(j->ctx);
	j->end = frame_end(j->ctx);
}

CORE void *scion_packet(const struct journey *j)
{
	return j->start +
	       (j->express ? PLAIN_UNDERLAY_LEN : j->cpu->transit.scion_offset & UNDERLAY_LEN_MASK);
}

CORE struct packet packet_of(const struct journey *j)
{
	return (struct packet){
		.env = (struct environment *)j->cpu,
		.header = scion_packet(j),
		.end = j->end,
		.len = j->cpu->transit.len,
		.from = &j->from->core,
		.decision = j->decision,
	};
}

CORE bool leaves_by_ipv6(const struct journey *j)
{
	return !j->express && j->to->ipv6;
}
