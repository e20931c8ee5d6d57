#include "sim/graph.h"

#include "util/text.h"

bool graph_parse_as(const char *text, isd_as *ia, struct error *err)
{
	uint64_t as;

	if (strchr(text, '-'))
		return ia_parse(text, ia, err) &&
		       ((ISD_OF(*ia) && AS_OF(*ia)) || fail(err, "'%s' is a wildcard", text));
	if (!as_parse(text, &as, err))
		return false;
	*ia = IA(1, as);
	return as || fail(err, "there is no AS 0");
}

bool graph_find(const graph *g, isd_as ia, uint32_t *index)
{
	uint32_t found = GPOINTER_TO_UINT(g_hash_table_lookup(g->indices, &ia));

	*index = found - 1;
	return found;
}

bool graph_find_named(const graph *g, const char *name, uint32_t *index, struct error *err)
{
	isd_as ia;

	return graph_parse_as(name, &ia, err) &&
	       (graph_find(g, ia, index) || fail(err, "%s is not in the graph", name));
}

uint32_t graph_add_as(graph *g, isd_as ia)
{
	uint32_t index;

	if (graph_find(g, ia, &index))
		return index;
	g_array_append_vals(g->ases, &(struct graph_as){ia}, 1);
	g_hash_table_insert(g->indices, g_memdup2(&ia, sizeof(ia)), GUINT_TO_POINTER(g->ases->len));
	return g->ases->len - 1;
}

bool graph_add_link(graph *g, struct graph_link link, struct error *err)
{
	if (link.as[0] == link.as[1])
		return fail(err, "%s is linked to itself", ia_str(graph_ases(g)[link.as[0]].ia));
	if (g->links->len >= MAX_GRAPH_LINKS || g->ases->len > MAX_GRAPH_ASES)
		return fail(err, "more than %u ASes or %u links", MAX_GRAPH_ASES, MAX_GRAPH_LINKS);
	for (size_t end = 0; end < 2; end++) {
		struct graph_as *as = &graph_ases(g)[link.as[end]];

		if (!link.interface[end] && as->last_interface == UINT16_MAX)
			return fail(err, "%s has no interface ID left", ia_str(as->ia));
		link.interface[end] = link.interface[end] ?: as->last_interface + 1;
		as->last_interface = MAX(as->last_interface, link.interface[end]);
	}
	g_array_append_val(g->links, link);
	return true;
}

static bool parse_link(const graph *g, const char *text, struct graph_link *link, struct error *err)
{
	g_auto(GStrv) words = g_strsplit_set(text, ",#", 0);
	uint64_t interface;

	*link = (struct graph_link){0};
	if (g_strv_length(words) != 2)
		return fail(err, "'%s' is neither AS,AS nor AS#INTERFACE", text);
	if (!graph_find_named(g, g_strstrip(words[0]), &link->as[0], err))
		return false;
	if (strchr(text, ','))
		return graph_find_named(g, g_strstrip(words[1]), &link->as[1], err);
	if (!number_parse(words[1], 1, UINT16_MAX, &interface, err))
		return false;
	link->interface[0] = interface;
	return true;
}

static bool is_meant(const struct graph_link *link, const struct graph_link *named)
{
	for (size_t end = 0; end < 2; end++)
		if (link->as[end] == named->as[0] &&
		    (named->interface[0] ? link->interface[end] == named->interface[0]
		                         : link->as[!end] == named->as[1]))
			return true;
	return false;
}

bool graph_remove_named(graph *g, const char *link, struct error *err)
{
	struct graph_link named;

	if (!parse_link(g, link, &named, err))
		return false;
	for (size_t i = g->links->len; i-- > 0;)
		if (is_meant(&graph_links(g)[i], &named))
			return g_array_remove_index(g->links, i);
	return fail(err, "there is no link %s", link);
}

bool graph_add_named(graph *g, const char *link, enum relation relation, struct error *err)
{
	struct graph_link named;

	if (!parse_link(g, link, &named, err))
		return false;
	if (named.interface[0])
		return fail(err, "a new link is named by its two ASes, not '%s'", link);
	named.relation = relation;
	return graph_add_link(g, named, err);
}

void graph_keep(graph *g, const bool *kept)
{
	g_autoptr(graph) old = graph_new();
	g_autofree uint32_t *moved = g_new(uint32_t, g->ases->len);
	graph empty = *old;
	bool named = g->has_own_ids;

	*old = *g;
	*g = empty;
	g->has_roles = old->has_roles;
	g->has_own_ids = named;
	for (size_t i = 0; i < old->ases->len; i++) {
		if (!kept[i])
			continue;
		moved[i] = graph_add_as(g, graph_ases(old)[i].ia);
		graph_ases(g)[moved[i]].core = graph_ases(old)[i].core;
	}
	FOR_EACH(link, graph_links(old), old->links->len)
		if (kept[link->as[0]] && kept[link->as[1]])
			graph_add_link(g,
			               (struct graph_link){{moved[link->as[0]], moved[link->as[1]]},
			                                   {named * link->interface[0],
			                                    named * link->interface[1]},
			                                   link->relation},
			               NULL);
}

graph *graph_new(void)
{
	graph *g = g_new(graph, 1);

	*g = (graph){g_array_new(false, false, sizeof(struct graph_as)),
	             g_array_new(false, false, sizeof(struct graph_link)),
	             g_hash_table_new_full(ia_key_hash, g_int64_equal, g_free, NULL)};
	return g;
}

void graph_free(graph *g)
{
	if (!g)
		return;
	g_array_unref(g->ases);
	g_array_unref(g->links);
	g_hash_table_unref(g->indices);
	g_free(g);
}
