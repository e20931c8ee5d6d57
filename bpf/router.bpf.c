/*
 * The XDP program: underlay in, forwarding core, underlay out. It serves all routers of an
 * instance. Nothing is written to a frame until it is certain to leave, since a punt passes it up
 * as it came. What the express lane gives up on starts over here, in the full lane.
 */
#include "express.h"
#include "stand_in.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

/* A packet from a sender whose device is not known is judged too, for the class of its punt. */
CORE enum reason route(const struct frame *f, struct journey *j)
{
	*j->decision = (struct decision){0};
	j->cpu->transit.scion_offset = f->scion_offset;
	j->cpu->transit.device = f->device;
	TRY(receive(f, &j->cpu->transit));
	next_stage(j);

	struct packet p = packet_of(j);

	TRY(forward(&p));
	j->to = xdp_link_of(p.to);
	next_stage(j);
	TRY(j->cpu->transit.device);
	TRY(find_next_hop(j));
	return sum_datagram(j);
}

CORE int full_lane(struct xdp_md *ctx, bool may_resize)
{
	struct frame f = {.ctx = ctx};

	if (!parse_underlay(&f))
		return XDP_PASS;

	struct cpu_state *cpu = this_cpu();

	if (!cpu)
		return XDP_ABORTED;

	struct journey j = {ctx, cpu, &cpu->transit.decision, f.link};
	enum reason reason = route(&f, &j);

	if (reason == REASON_BFD && stand_in(ctx, f.link->core.number))
		return XDP_TX;
	if (!reason && !may_resize && shrinkage(&j))
		reason = REASON_UNUSUAL_FRAME;
	if (reason)
		return punt_or_drop(ctx, f.link->core.number, reason);
	if (is_capturing(cpu))
		capture(ctx, j.from->core.number, j.to->core.number, FATE_FORWARDED, REASON_NONE);
	next_stage(&j);
	return depart(&j, may_resize ? shrinkage(&j) : 0);
}

/* Functions of their own, so that the express lane's registers are allocated without them. */
__noinline int resizing_lane(struct xdp_md *ctx)
{
	return full_lane(ctx, true);
}

__noinline int in_place_lane(struct xdp_md *ctx)
{
	return full_lane(ctx, false);
}

SEC("xdp.frags")
int graft_router(struct xdp_md *ctx)
{
	return express_lane(ctx) ?: resizing_lane(ctx);
}

/* Linux 6.12 does not let a program under libxdp 1.3's dispatcher move the start of a frame. */
SEC("xdp.frags")
int graft_in_place(struct xdp_md *ctx)
{
	return express_lane(ctx) ?: in_place_lane(ctx);
}
