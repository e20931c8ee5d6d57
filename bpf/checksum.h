/* The UDP checksum of a frame that came without a usable one. */
#pragma once

#include "journey.h"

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

/* Only an IPv4 datagram may go on without a checksum, and leaves j->sum at zero. */
CORE enum reason sum_datagram(struct journey *j)
{
	j->sum = j->cpu->transit.sum;
	if (!RARELY(j->sum <= SUM_UNFINISHED) || (j->sum == SUM_ABSENT && !j->to->ipv6))
		return REASON_NONE;
	/* In generic mode the kernel would finish the sum, or not, as the egress has it. */
	REQUIRE(j->sum == SUM_ABSENT || !is_generic(j->ctx->ingress_ifindex), UNUSUAL_FRAME);

	__s64 payload = sum_packet(j->ctx);

	REQUIRE(payload >= 0, UNUSUAL_FRAME);
	j->sum = payload + BE16(PROTOCOL_UDP) +
	         2 * BE16(j->cpu->transit.len + sizeof(struct udphdr));
	return REASON_NONE;
}
