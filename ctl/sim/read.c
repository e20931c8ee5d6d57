/* Graphs from files. Each line tells its own format, unless the whole is a lab file. */
#include "lab/topology.h"
#include "sim/source.h"
#include "sim/unpack.h"
#include "util/text.h"

#define MAX_TEXT (512 << 20)
#define MAX_PARALLEL 1000

/* What one line says. */
struct edge {
	isd_as ia[2];
	uint64_t count;
	enum relation relation;
};

static bool parse_ends(char **fields, struct edge *edge, struct error *err)
{
	return graph_parse_as(g_strstrip(fields[0]), &edge->ia[0], err) &&
	       graph_parse_as(g_strstrip(fields[1]), &edge->ia[1], err);
}

/* AS AS [LINKS] */
static bool parse_plain(char *line, struct edge *edge, struct error *err)
{
	char *fields[4], *rest;
	size_t count = 0;

	while (count < 4 && (fields[count] = strtok_r(count ? NULL : line, " \t,", &rest)))
		count++;
	if (count < 2 || count > 3)
		return fail(err, "expected two ASes and perhaps a number of links");
	return parse_ends(fields, edge, err) &&
	       (count == 2 || number_parse(fields[2], 1, MAX_PARALLEL, &edge->count, err) ||
	        fail_within(err, "the number of links"));
}

/* AS|AS|RELATION[|SOURCE], or AS|AS|PLACE,SOURCE[|PLACE,SOURCE]... with a link in each place. */
static bool parse_caida(const char *line, struct edge *edge, struct error *err)
{
	g_auto(GStrv) fields = g_strsplit(line, "|", 0);
	size_t count = g_strv_length(fields);

	if (count < 3)
		return fail(err, "expected AS|AS|RELATION or AS|AS|PLACE,SOURCE");
	if (!parse_ends(fields, edge, err))
		return false;
	if (strchr(fields[2], ',')) {
		edge->count = count - 2;
		FOR_EACH(place, fields + 2, count - 2)
			if (!strchr(*place, ','))
				return fail(err, "'%s' is not PLACE,SOURCE", *place);
		return true;
	}
	if (!strcmp(g_strstrip(fields[2]), "-1"))
		edge->relation = RELATION_PROVIDER;
	else if (strcmp(fields[2], "0") != 0)
		return fail(err, "the relation '%s' is neither -1 nor 0", fields[2]);
	return count <= 4 || fail(err, "more than four fields");
}

static bool add_line(graph *g, char *line, struct error *err)
{
	struct edge edge = {.count = 1, .relation = RELATION_PEER};

	line[strcspn(line, "#")] = '\0';
	if (!*g_strstrip(g_strdelimit(line, "\"'", ' ')))
		return true;
	if (!(strchr(line, '|') ? parse_caida(line, &edge, err) : parse_plain(line, &edge, err)))
		return false;

	struct graph_link link = {.relation = edge.relation};

	for (size_t end = 0; end < 2; end++)
		link.as[end] = graph_add_as(g, edge.ia[end]);
	for (size_t i = 0; i < edge.count; i++)
		if (!graph_add_link(g, link, err))
			return false;
	return true;
}

static bool add_lines(graph *g, const char *path, char *text, struct error *err)
{
	for (size_t number = 1; text; number++)
		if (!add_line(g, strsep(&text, "\n"), err))
			return fail_within(err, "%s:%zu", path, number);
	return true;
}

static struct graph_link link_from_lab(const struct topology_link *link)
{
	const struct link_end *first = link->type == LINK_PARENT ? &link->to : &link->from;
	const struct link_end *second = link->type == LINK_PARENT ? &link->from : &link->to;

	return (struct graph_link){{first->as, second->as},
	                           {first->interface, second->interface},
	                           link->type == LINK_CORE   ? RELATION_CORE
	                           : link->type == LINK_PEER ? RELATION_PEER
	                                                     : RELATION_PROVIDER};
}

static bool add_lab(graph *g, const char *path, const char *text, struct error *err)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	g_autoptr(topology) lab = topology_parse(path, text, mistakes);

	if (!lab)
		return fail(err, "%.*s", (int)strcspn(mistakes->str, "\n"), mistakes->str);
	g->has_roles = g->has_own_ids = true;
	FOR_EACH(as, lab->ases, lab->as_count) {
		uint32_t index = graph_add_as(g, as->ia);

		graph_ases(g)[index].core = as->core;
	}
	FOR_EACH(link, lab->links, lab->link_count)
		if (!graph_add_link(g, link_from_lab(link), err))
			return false;
	return true;
}

/* Its first line that is no comment opens a YAML document, a map, or a key. */
static bool is_lab_file(const char *text)
{
	return g_regex_match_simple(
		"\\A(\\s*+#.*+)*+\\s*+(---|%YAML|\\{|[\"']?[A-Za-z_][\\w-]*+[\"']? *:)", text,
		G_REGEX_RAW, 0);
}

graph *graph_read(const char *path, struct error *err)
{
	g_autofree char *text = unpack_text(path, MAX_TEXT, err);
	g_autoptr(graph) g = graph_new();

	if (!text ||
	    !(is_lab_file(text) ? add_lab(g, path, text, err) : add_lines(g, path, text, err)))
		return NULL;
	if (g->links->len == 0) {
		error_set(err, "%s: there is no link in it", path);
		return NULL;
	}
	return g_steal_pointer(&g);
}

static void *pair_key(uint32_t provider, uint32_t customer)
{
	return GSIZE_TO_POINTER((size_t)provider * MAX_GRAPH_ASES + customer);
}

void graph_copy_relations(graph *g, const graph *other)
{
	g_autoptr(GHashTable) provides = g_hash_table_new(NULL, NULL);
	uint32_t a, b;

	FOR_EACH(link, graph_links(other), other->links->len)
		if (link->relation == RELATION_PROVIDER &&
		    graph_find(g, graph_ases(other)[link->as[0]].ia, &a) &&
		    graph_find(g, graph_ases(other)[link->as[1]].ia, &b))
			g_hash_table_add(provides, pair_key(a, b));
	FOR_EACH(link, graph_links(g), g->links->len) {
		if (g_hash_table_contains(provides, pair_key(link->as[1], link->as[0])))
			*link = (struct graph_link){{link->as[1], link->as[0]},
			                            {link->interface[1], link->interface[0]}};
		link->relation = g_hash_table_contains(provides, pair_key(link->as[0], link->as[1]))
		                         ? RELATION_PROVIDER
		                         : RELATION_PEER;
	}
}
