/* Dinic's algorithm. Levels are counted from the sink, so that few searches run into dead ends. */
#include "sim/flow.h"

#define UNSEEN UINT32_MAX

struct flow {
	const mesh *net;
	uint8_t *room;            /* by arc */
	uint32_t *level, *cursor; /* by AS */
	uint32_t *trail;          /* a queue of ASes, or a stack of arcs */
};

void flow_open(flow *f, const struct arc *arc)
{
	f->room[arc - f->net->arcs] = arc->carries;
	f->room[arc->reverse] = f->net->arcs[arc->reverse].carries;
}

void flow_open_all(flow *f)
{
	for (uint32_t i = 0; i < f->net->arc_count; i++)
		f->room[i] = f->net->arcs[i].carries;
}

static bool find_levels(flow *f, uint32_t source, uint32_t sink)
{
	const mesh *net = f->net;
	uint32_t count = 0;

	memset(f->level, 0xff, net->as_count * sizeof(*f->level));
	memcpy(f->cursor, net->first, net->as_count * sizeof(*f->cursor));
	f->level[f->trail[count++] = sink] = 0;
	for (uint32_t next = 0; next < count && f->level[source] == UNSEEN; next++)
		FOR_EACH_ARC(arc, net, f->trail[next]) {
			if (f->level[arc->to] == UNSEEN && f->room[arc->reverse])
				f->level[f->trail[count++] = arc->to] = f->level[arc->from] + 1;
		}
	return f->level[source] != UNSEEN;
}

static bool augment(flow *f, uint32_t source, uint32_t sink)
{
	const struct arc *arcs = f->net->arcs;
	uint32_t depth = 0;

	for (uint32_t as = source; as != sink;) {
		uint32_t i = f->cursor[as];

		if (i == f->net->first[as + 1]) {
			if (depth == 0)
				return false;
			as = arcs[f->trail[--depth]].from;
			f->cursor[as]++;
		} else if (f->room[i] && f->level[arcs[i].to] == f->level[as] - 1) {
			f->trail[depth++] = i;
			as = arcs[i].to;
		} else {
			f->cursor[as]++;
		}
	}
	FOR_EACH(i, f->trail, depth) {
		f->room[*i]--;
		f->room[arcs[*i].reverse]++;
	}
	return true;
}

/* Most flows reach this bound, which spares the last and longest search. */
static uint32_t bound_at_ends(const flow *f, uint32_t source, uint32_t sink)
{
	uint32_t out = 0, in = 0;

	FOR_EACH_ARC(arc, f->net, source) {
		out += f->room[arc - f->net->arcs];
	}
	FOR_EACH_ARC(arc, f->net, sink) {
		in += f->room[arc->reverse];
	}
	return MIN(out, in);
}

uint32_t flow_max(flow *f, uint32_t source, uint32_t sink)
{
	uint32_t total = 0, bound = bound_at_ends(f, source, sink);

	while (total < bound && find_levels(f, source, sink))
		while (total < bound && augment(f, source, sink))
			total++;
	memset(f->room, 0, f->net->arc_count);
	return total;
}

flow *flow_new(const mesh *net)
{
	flow *f = g_new(flow, 1);

	*f = (flow){net, g_new0(uint8_t, net->arc_count + 1), g_new(uint32_t, net->as_count),
	            g_new(uint32_t, net->as_count), g_new(uint32_t, net->as_count)};
	return f;
}

void flow_free(flow *f)
{
	if (!f)
		return;
	g_free(f->room);
	g_free(f->level);
	g_free(f->cursor);
	g_free(f->trail);
	g_free(f);
}
