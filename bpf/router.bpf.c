/*
 * The XDP program: underlay in, forwarding core, underlay out. It serves all routers of an
 * instance. Nothing is written to a frame until it is certain to leave, since a punt passes it up
 * as it came.
 */
#include "egress.h"
#include "environment.h"
#include "forward/forward.h"
#include "punt.h"
#include "stand_in.h"

#define EARLY_READ 64

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* Makes the compiler take the transit record from memory, for the reason given there. */
#define NEXT_STAGE() __asm__ volatile("" : : : "memory")

/* The lengths in the IP and UDP headers must be the frame's; the kernel sorts out any other. */
CORE enum reason receive(const struct frame *f, struct transit *transit)
{
	const struct udphdr *udp = f->udp;

	transit->scion_offset = f->scion_offset;
	transit->len = f->len;
	transit->sum = start_sum(f);
	REQUIRE(!f->link->catches_strangers, UNKNOWN_SENDER);
	REQUIRE(BE16(udp->len) == f->len + sizeof(*udp), UNUSUAL_FRAME);
	REQUIRE(udp->check || !f->link->ipv6, UNUSUAL_FRAME);
	if (RARELY(frame_end(f->ctx) - (const __u8 *)(udp + 1) != f->len))
		REQUIRE(bpf_xdp_get_buff_len(f->ctx) == f->scion_offset + f->len, UNUSUAL_FRAME);
	transit->device = check_device(f);
	REQUIRE(transit->device != REASON_WRONG_DEVICE, WRONG_DEVICE);
	return REASON_NONE;
}

/* A packet from a sender whose device is not known is judged too, for the class of its punt. */
CORE enum reason judge(struct xdp_md *ctx, struct cpu_state *cpu, struct departure *d)
{
	struct packet p = {
		.env = (struct environment *)cpu,
		.header = (void *)(frame_start(ctx) +
	                           (cpu->transit.scion_offset & UNDERLAY_LEN_MASK)),
		.end = frame_end(ctx),
		.len = cpu->transit.len,
		.from = &d->from->core,
		.decision = &cpu->transit.decision,
	};

	/* The hop field most often lies in the frame's second cache line. This sends for it early.
	 */
	if (holds(&p, p.header, EARLY_READ + 1))
		(void)((const volatile __u8 *)p.header)[EARLY_READ];
	TRY(forward(&p));
	d->to = xdp_link_of(p.to);
	NEXT_STAGE();
	return cpu->transit.device;
}

CORE enum reason find_next_hop(const struct transit *transit, struct departure *d)
{
	const struct address *host = &transit->decision.host.address;

	d->hop = &d->to->hop;
	if (d->to->core.kind == LINK_INTERNAL) {
		REQUIRE(is_mapped(host->words) != d->to->ipv6, NO_NEXT_HOP);
		d->hop = bpf_map_lookup_elem(&graft_hosts, host);
		REQUIRE(d->hop, NO_NEXT_HOP);
	}
	if (RARELY(transit->len + ip_and_udp_len(d->to) > d->hop->mtu))
		return d->hop->mtu ? REASON_TOO_BIG : REASON_NO_NEXT_HOP;
	return REASON_NONE;
}

CORE enum reason route(const struct frame *f, struct cpu_state *cpu, struct departure *d)
{
	TRY(receive(f, &cpu->transit));
	NEXT_STAGE();
	TRY(judge(f->ctx, cpu, d));
	TRY(find_next_hop(&cpu->transit, d));
	return sum_datagram(f->ctx, d);
}

CORE void count_forwarded(const struct cpu_state *cpu, const struct departure *d)
{
	struct xdp_counters *in = counters_of(cpu, d->from->core.number);
	struct xdp_counters *out = counters_of(cpu, d->to->core.number);

	if (RARELY(!in || !out))
		return;
	in->forwarded++;
	in->received_bytes += d->transit->len;
	out->sent++;
	out->sent_bytes += d->transit->len;
}

CORE int depart(struct xdp_md *ctx, const struct cpu_state *cpu, struct departure *d,
                bool may_resize)
{
	__u8 *packet = frame_start(ctx) + (d->transit->scion_offset & UNDERLAY_LEN_MASK);
	int shrink = shrinkage(d);

	if (shrink && !may_resize)
		return punt_or_drop(ctx, d->from->core.number, REASON_UNUSUAL_FRAME);
	if (is_capturing(cpu))
		capture(ctx, d->from->core.number, d->to->core.number, FATE_FORWARDED, REASON_NONE);
	count_forwarded(cpu, d);

	__u64 change = rewrite(&d->transit->decision, packet, frame_end(ctx));

	if (d->sum)
		d->sum += change;
	if (may_resize && RARELY(shrink) && bpf_xdp_adjust_head(ctx, shrink))
		return XDP_ABORTED;
	if (RARELY(!write_underlay(ctx, d)))
		return XDP_ABORTED;
	if (d->hop->ifindex == (int)ctx->ingress_ifindex)
		return XDP_TX;
	return bpf_redirect(d->hop->ifindex, 0);
}

CORE int handle(struct xdp_md *ctx, bool may_resize)
{
	struct frame f = {.ctx = ctx};

	if (!parse_underlay(&f))
		return XDP_PASS;

	struct cpu_state *cpu = this_cpu();

	if (!cpu)
		return XDP_ABORTED;
	tick(cpu);

	struct departure d = {.from = f.link, .transit = &cpu->transit};
	enum reason reason = route(&f, cpu, &d);

	if (RARELY(reason == REASON_BFD) && stand_in(ctx, f.link->core.number))
		return XDP_TX;
	return RARELY(reason) ? punt_or_drop(ctx, f.link->core.number, reason)
	                      : depart(ctx, cpu, &d, may_resize);
}

SEC("xdp.frags")
int graft_router(struct xdp_md *ctx)
{
	return handle(ctx, true);
}

/* Linux 6.12 does not let a program under libxdp 1.3's dispatcher move the start of a frame. */
SEC("xdp.frags")
int graft_in_place(struct xdp_md *ctx)
{
	return handle(ctx, false);
}
