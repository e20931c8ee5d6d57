#include "sim/mesh.h"

#include <stdlib.h>

static bool carries(const mesh *net, const struct graph_link *link, size_t from)
{
	bool down = link->relation == RELATION_PROVIDER && from == 0;

	switch (net->scope) {
	case SCOPE_CORE:
		return mesh_is_core(net, link->as[0]) && mesh_is_core(net, link->as[1]) &&
		       (!net->graph->has_roles || link->relation == RELATION_CORE);
	case SCOPE_ISD:
		return down && !mesh_is_core(net, link->as[1]);
	case SCOPE_DOWN:
		return down;
	default:
		return true;
	}
}

static uint64_t rank(uint32_t from, uint32_t to, uint16_t egress)
{
	return (uint64_t)from << 40 | (uint64_t)to << 16 | egress;
}

static int by_rank(const void *first, const void *second)
{
	const struct arc *a = first, *b = second;
	uint64_t left = rank(a->from, a->to, a->egress), right = rank(b->from, b->to, b->egress);

	return (left > right) - (left < right);
}

static void index_arcs(mesh *net)
{
	qsort(net->arcs, net->arc_count, sizeof(struct arc), by_rank);
	FOR_EACH(arc, net->arcs, net->arc_count) {
		struct arc back = {arc->to, arc->from, .egress = arc->ingress};
		const struct arc *found =
			bsearch(&back, net->arcs, net->arc_count, sizeof(back), by_rank);

		arc->reverse = found - net->arcs;
		net->first[arc->from + 1]++;
		if (arc != net->arcs && arc[-1].from == arc->from && arc[-1].to == arc->to &&
		    arc[-1].carries == arc->carries)
			arc->parallels = arc[-1].parallels + 1;
	}
	for (uint32_t as = 0; as < net->as_count; as++)
		net->first[as + 1] += net->first[as];
}

mesh *mesh_new(const graph *g, enum scope scope)
{
	mesh *net = g_new(mesh, 1);

	*net = (mesh){g,
	              scope,
	              g->ases->len,
	              0,
	              g_new(struct arc, 2 * (size_t)g->links->len + 1),
	              g_new0(uint32_t, g->ases->len + 1)};
	FOR_EACH(link, graph_links(g), g->links->len)
		for (size_t end = 0; end < 2 && carries(net, link, 0); end++)
			net->arcs[net->arc_count++] =
				(struct arc){link->as[end],
			                     link->as[!end],
			                     0,
			                     link->interface[end],
			                     link->interface[!end],
			                     .carries = carries(net, link, end)};
	index_arcs(net);
	return net;
}

void mesh_free(mesh *net)
{
	if (!net)
		return;
	g_free(net->arcs);
	g_free(net->first);
	g_free(net);
}

uint32_t mesh_reach(const mesh *net, bool *marked)
{
	g_autofree uint32_t *queue = g_new(uint32_t, net->as_count);
	uint32_t count = 0;

	for (uint32_t as = 0; as < net->as_count; as++)
		if (marked[as])
			queue[count++] = as;
	for (uint32_t next = 0; next < count; next++)
		FOR_EACH_ARC(arc, net, queue[next]) {
			if (arc->carries && !marked[arc->to]) {
				marked[arc->to] = true;
				queue[count++] = arc->to;
			}
		}
	return count;
}
