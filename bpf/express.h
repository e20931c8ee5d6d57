/*
 * The express lane: the same stages and the same core as the full lane, compiled for the commonest
 * frames. They come and go as untagged IPv4 with a finished checksum, on a SCION path without
 * extension headers. The lane gives up at the first doubt, which lets the compiler leave out all
 * other cases, and the reason for each refusal.
 */
#pragma once

#include "departure.h"
#include "environment.h"
#include "forward/forward.h"
#include "punt.h"

#define GIVE_UP XDP_ABORTED
_Static_assert(!GIVE_UP, "the entry points take zero to mean the full lane");

#define INSIST(condition)                 \
	do {                              \
		if (RARELY(!(condition))) \
			return GIVE_UP;   \
	} while (0)

CORE int follow_and_depart(struct journey *j, struct packet *p)
{
	enum reason reason = follow_path(p);

	/* Starting over would cost a forgery a second AES block. */
	if (reason == REASON_BAD_MAC) {
		j->cpu->transit.scion_offset = PLAIN_UNDERLAY_LEN;
		return punt_or_drop(j->ctx, p->from->number, reason);
	}
	INSIST(!reason);
	j->to = xdp_link_of(p->to);
	INSIST(!j->to->ipv6 && !find_next_hop(j) && !j->hop->vlan);
	j->sum = j->cpu->transit.sum;
	return depart(j, 0);
}

/* Setting again what is known to hold has the steps compiled for just this case. */
CORE int pass_through(struct journey *j, struct packet *p, enum place place, bool cons_dir)
{
	p->from_outside = true;
	p->peering_hop = false;
	p->place = place;
	p->cons_dir = cons_dir;
	return follow_and_depart(j, p);
}

CORE int express_packet(struct journey *j)
{
	struct packet p = packet_of(j);

	INSIST(j->start + PLAIN_FRAME_LEN <= j->end);
	INSIST(p.header->path_type == PATH_SCION && !is_extension(p.header->next_header));
	INSIST(!parse_header(&p) && !parse_path(&p));
	if (RARELY(!p.from_outside) || RARELY(p.peering_hop) || RARELY(is_last_hop(&p)))
		return follow_and_depart(j, &p);
	if (RARELY(p.place == AT_SEGMENT_END))
		return pass_through(j, &p, AT_SEGMENT_END, p.cons_dir);
	return p.cons_dir ? pass_through(j, &p, WITHIN_SEGMENT, true)
	                  : pass_through(j, &p, WITHIN_SEGMENT, false);
}

CORE int express_lane(struct xdp_md *ctx)
{
	struct cpu_state *cpu = this_cpu();
	struct frame f = {.ctx = ctx, .express = true};
	struct decision decision = {0};

	INSIST(cpu);
	tick(cpu); /* for the full lane too */
	INSIST(!is_capturing(cpu) && parse_plain_underlay(&f) && !f.device);
	INSIST(f.udp->check && !is_unfinished(&f) && !receive(&f, &cpu->transit));

	struct journey j = {ctx, cpu, &decision, f.link, .express = true};

	next_stage(&j);
	return express_packet(&j);
}
