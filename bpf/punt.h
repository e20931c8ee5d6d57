/*
 * The exit for every packet that XDP does not forward. It is dropped, or passed up as it came to
 * the router's socket. Each link has a budget for each class of punts, so that no flood crowds out
 * another link's packets, or BFD and beacons on its own.
 */
#pragma once

#include "underlay.h"

#define PUNT_BURST_NS 100000000

/* These functions are global, so that each is verified once and not for every way to reach it. */
__noinline int capture(struct xdp_md *ctx, __u32 from, __u32 to, __u32 fate, __u32 reason)
{
	__u64 len = bpf_xdp_get_buff_len(ctx);
	__u64 captured = len < MAX_CAPTURED_LEN ? len : MAX_CAPTURED_LEN;
	struct capture_record record = {
		bpf_ktime_get_ns(), ctx->ingress_ifindex, len, captured, from, to, fate, reason};

	/* Only to tie the manifest to the program, through which the next run finds it. */
	__asm__ volatile("" : : "r"(&graft_manifest));
	return bpf_perf_event_output(ctx, &graft_capture, BPF_F_CURRENT_CPU | captured << 32,
	                             &record, sizeof(record));
}

CORE bool is_capturing(const struct cpu_state *cpu)
{
	return RARELY(cpu->capture_until_ms > cpu->wall_ms);
}

CORE enum punt_class class_of(__u32 reason)
{
	static const __u8 classes[REASON_COUNT] = {
#define X(name, label, class, ...) [REASON_##name] = PUNT_##class,
		REASONS(X)
#undef X
	};

	return classes[reason];
}

__noinline int has_socket(struct xdp_md *ctx, __u32 number)
{
	const struct xdp_link *link = link_number(number);
	struct bpf_sock_tuple flow;
	struct bpf_sock *sock;

	__builtin_memcpy(&flow, link->addresses, sizeof(link->addresses));
	if (link->ipv6) {
		*(loose32 *)&flow.ipv6.sport = link->ports;
		sock = bpf_sk_lookup_udp(ctx, &flow, sizeof(flow.ipv6), BPF_F_CURRENT_NETNS, 0);
	} else {
		*(loose32 *)&flow.ipv4.sport = link->ports;
		sock = bpf_sk_lookup_udp(ctx, &flow, sizeof(flow.ipv4), BPF_F_CURRENT_NETNS, 0);
	}
	if (!sock)
		return false;
	bpf_sk_release(sock);
	return true;
}

/* The kernel would answer "port unreachable", which fails the reference router's next send. */
CORE bool would_bounce(struct xdp_md *ctx, __u32 number)
{
	const struct xdp_link *link = link_number(number);

	return board.attended_until[link->core.slot % MAX_LINKS] && !has_socket(ctx, number);
}

/* A token bucket, kept as the time at which it is full again. */
CORE bool within_budget(struct xdp_counters *counters, __u64 class, __u64 now)
{
	if (class == PUNT_NEVER || class >= PUNT_CLASS_COUNT)
		return false;

	__u64 *full_at = &counters->budget_full_at[class];

	if (*full_at > now + PUNT_BURST_NS)
		return false;
	*full_at = (*full_at > now ? *full_at : now) + constants.punt_interval_ns[class];
	return true;
}

/* Whether the SCION packet at `offset` is on a one-hop path, or from or for a control service. */
__noinline int is_control(struct xdp_md *ctx, __u32 offset)
{
	const struct scion_header *header =
		(void *)(frame_start(ctx) + (offset & UNDERLAY_LEN_MASK));
	const __u8 *end = frame_end(ctx), *host = (const __u8 *)(header + 1);

	if (host > end)
		return false;

	__u8 type = header->host_types >> 4;

	if (header->path_type == PATH_ONE_HOP || type == HOST_SERVICE)
		return true;
	if (header->dst_ia != constants.ia) {
		if (header->src_ia != constants.ia)
			return false;
		host += HOST_LEN(type);
		type = header->host_types & 15;
	}
	if (host + sizeof(struct address) > end)
		return false;

	const loose32 *words = (const loose32 *)host;
	struct address address = {{0, 0, MAPPED_PREFIX, words[0]}};

	if (type == HOST_IPV6)
		address = (struct address){{words[0], words[1], words[2], words[3]}};
	for (__u32 i = 0; i < constants.services.count && i < MAX_SERVICES; i++) {
		const volatile __be32 *service = constants.services.instances[i].address.words;

		if (service[3] == address.words[3] && service[2] == address.words[2] &&
		    service[1] == address.words[1] && service[0] == address.words[0])
			return true;
	}
	return false;
}

/* The core reads only the first of a frame's buffers, and may have run out of that. */
CORE bool is_out_of_reach(const struct xdp_md *ctx, const struct transit *transit, __u32 reason)
{
	return (reason == REASON_MALFORMED_HEADER || reason == REASON_MALFORMED_PATH ||
	        reason == REASON_MALFORMED_EXTENSION || reason == REASON_NO_PORT) &&
	       frame_end(ctx) - frame_start(ctx) < (long)transit->scion_offset + transit->len;
}

__noinline int punt_or_drop(struct xdp_md *ctx, __u64 link, __u64 reason)
{
	const struct cpu_state *cpu = this_cpu();
	struct xdp_counters *counters = cpu ? counters_of(counter_row(cpu), link) : NULL;

	if (!counters || reason >= REASON_COUNT)
		return XDP_ABORTED;
	/* In generic mode, a train of UDP segments from a sender on this machine is one frame. */
	if (is_out_of_reach(ctx, &cpu->transit, reason) ||
	    (reason == REASON_BAD_LENGTH && is_generic(ctx->ingress_ifindex)))
		reason = REASON_UNUSUAL_FRAME;

	enum punt_class class = class_of(reason);

	if (class == PUNT_DATA && is_control(ctx, cpu->transit.scion_offset))
		class = PUNT_CONTROL;

	bool punted = within_budget(counters, class, cpu->monotonic_ns) && !would_bounce(ctx, link);

	if (punted) {
		counters->punted[reason]++;
	} else {
		counters->dropped[reason]++;
		counters->received_bytes += (__u16)cpu->transit.len;
	}
	if (is_capturing(cpu))
		capture(ctx, link, NO_LINK, punted ? FATE_PUNTED : FATE_DROPPED, reason);
	return punted ? XDP_PASS : XDP_DROP;
}
