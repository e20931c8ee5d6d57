#include "sim/carve.h"

#include "sim/mesh.h"

/* Orders ASes by a number, and then by their index. */
static void *ranked(uint32_t number, uint32_t as)
{
	return GSIZE_TO_POINTER((size_t)number << 32 | as);
}

static int ascending(const void *a, const void *b)
{
	return (a > b) - (a < b);
}

static uint32_t take(GTree *ranking, GTreeNode *place)
{
	void *key = g_tree_node_key(place);

	g_tree_remove(ranking, key);
	return (uint32_t)GPOINTER_TO_SIZE(key);
}

void graph_prune(graph *g, uint32_t count)
{
	g_autoptr(mesh) net = mesh_new(g, SCOPE_ALL);
	g_autoptr(GTree) ranking = g_tree_new(ascending);
	g_autofree uint32_t *degrees = g_new0(uint32_t, net->as_count);
	g_autofree bool *kept = g_new(bool, net->as_count);

	if (net->as_count <= count)
		return;
	FOR_EACH(arc, net->arcs, net->arc_count)
		degrees[arc->from] += !arc->parallels;
	for (uint32_t as = 0; as < net->as_count; as++) {
		kept[as] = true;
		g_tree_insert(ranking, ranked(degrees[as], as), NULL);
	}
	for (uint32_t left = net->as_count; left > count; left--) {
		uint32_t as = take(ranking, g_tree_node_first(ranking));

		kept[as] = false;
		FOR_EACH_ARC(arc, net, as) {
			if (kept[arc->to] && !arc->parallels) {
				g_tree_remove(ranking, ranked(degrees[arc->to], arc->to));
				g_tree_insert(ranking, ranked(--degrees[arc->to], arc->to), NULL);
			}
		}
	}
	graph_keep(g, kept);
}

static bool has_customers(const mesh *net, uint32_t as)
{
	FOR_EACH_ARC(arc, net, as) {
		if (arc->carries)
			return true;
	}
	return false;
}

static bool mark_largest_cones(const mesh *net, uint32_t count, bool *core, struct error *err)
{
	g_autoptr(GTree) ranking = g_tree_new(ascending);
	g_autofree bool *cone = g_new(bool, net->as_count);

	for (uint32_t as = 0; as < net->as_count; as++) {
		if (!has_customers(net, as))
			continue;
		memset(cone, 0, net->as_count);
		cone[as] = true;
		g_tree_insert(ranking, ranked(mesh_reach(net, cone), as), NULL);
	}
	if ((uint32_t)g_tree_nnodes(ranking) < count)
		return fail(err, "only %d ASes have customers", g_tree_nnodes(ranking));
	while (count-- > 0)
		core[take(ranking, g_tree_node_last(ranking))] = true;
	return true;
}

static bool mark_named(const graph *g, const char *names, bool *core, struct error *err)
{
	g_auto(GStrv) words = g_strsplit(names, ",", 0);
	uint32_t as;

	FOR_EACH(word, words, g_strv_length(words)) {
		if (!graph_find_named(g, g_strstrip(*word), &as, err))
			return false;
		core[as] = true;
	}
	return true;
}

bool graph_carve(graph *g, const char *core, uint32_t core_count, struct error *err)
{
	g_autoptr(mesh) net = mesh_new(g, SCOPE_DOWN);
	g_autofree bool *kept = g_new0(bool, net->as_count);

	if (net->arc_count == 0)
		return fail(err, "the graph does not say who is whose provider");
	if (!(core ? mark_named(g, core, kept, err)
	           : mark_largest_cones(net, core_count, kept, err)))
		return false;
	for (uint32_t as = 0; as < net->as_count; as++)
		graph_ases(g)[as].core = kept[as];
	g->has_roles = true;
	mesh_reach(net, kept);
	graph_keep(g, kept);
	return true;
}
