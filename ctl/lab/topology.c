/* After the keys are read: the checks across them, and what the file left unsaid. */
#include "lab/topology.h"
#include "config/mistakes.h"
#include "lab/formats.h"

#define DEFAULT_MTU 1472

struct reading {
	topology *network;
	struct reader *reader;
	bool topo;              /* the reference's format */
	GHashTable *ases;       /* by ISD-AS */
	GHashTable *issuers;    /* by ISD: the first AS that issues certificates */
	GHashTable *interfaces; /* the set of those taken, by interface_key() */
	GHashTable *routers;    /* indices, by "AS-INDEX LABEL" */
};

static void check_map(struct reader *reader, const node *const *keys)
{
	if (*keys && (*keys)->kind != NODE_MAP && (*keys)->kind != NODE_NULL)
		blame(reader, *keys, "expected keys of the AS file");
}

static void settle_role(const struct reading *r, const struct topology_as *as, bool *role)
{
	if (!r->topo && !origin_of(r->reader, *role)->given)
		*role = as->core;
}

static void settle_as(const struct reading *r, struct topology_as *as)
{
	const struct topology_as *all = &r->network->all;
	void *isd = GUINT_TO_POINTER(ISD_OF(as->ia));

	as->mtu = as->mtu ?: all->mtu;
	as->ip = as->ip ?: all->ip;
	as->controls = as->controls ?: all->controls;
	as->routers = g_ptr_array_new_with_free_func(g_free);
	settle_role(r, as, &as->voting);
	settle_role(r, as, &as->authoritative);
	settle_role(r, as, &as->issuing);
	check_map(r->reader, &as->config);
	check_map(r->reader, &as->router);
	check_map(r->reader, &as->gateway);
	if (as->authoritative && !as->core)
		blame(r->reader, as->authoritative, "only a core AS can be authoritative");
	if (as->ia && !g_hash_table_insert(r->ases, &as->ia, as))
		blame(r->reader, as->ia, "%s is listed twice", ia_str(as->ia));
	if (as->issuing && !g_hash_table_contains(r->issuers, isd))
		g_hash_table_insert(r->issuers, isd, as);
}

static void settle_issuer(const struct reading *r, struct topology_as *as)
{
	const struct topology_as *issuer;

	if (as->issuer) {
		issuer = g_hash_table_lookup(r->ases, &as->issuer);
		if (!issuer || !issuer->issuing || ISD_OF(issuer->ia) != ISD_OF(as->ia))
			blame(r->reader, as->issuer, "%s is not an issuing AS of ISD %u",
			      ia_str(as->issuer), ISD_OF(as->ia));
		return;
	}
	issuer = g_hash_table_lookup(r->issuers, GUINT_TO_POINTER(ISD_OF(as->ia)));
	if (issuer)
		as->issuer = as->issuing ? as->ia : issuer->ia;
	else if (as->ia)
		blame(r->reader, as->ia, "ISD %u has no core AS to issue its certificates",
		      ISD_OF(as->ia));
}

static void *interface_key(const struct link_end *end)
{
	return GSIZE_TO_POINTER(end->as << 16 | end->interface);
}

/*
 * In a lab file, an end without a label is on router r1. In a .topo file it gets a router of its
 * own, and the routers are numbered as they appear, whatever their labels.
 */
static size_t router_of(const struct reading *r, const struct link_end *end, GPtrArray *routers)
{
	const char *label = end->label ?: r->topo ? NULL : "r1";
	g_autofree char *key = label ? g_strdup_printf("%zu %s", end->as, label) : NULL;
	void *index;

	if (key && g_hash_table_lookup_extended(r->routers, key, NULL, &index))
		return GPOINTER_TO_SIZE(index);
	if (key)
		g_hash_table_insert(r->routers, g_steal_pointer(&key),
		                    GUINT_TO_POINTER(routers->len));
	g_ptr_array_add(routers,
	                r->topo ? g_strdup_printf("r%u", routers->len + 1) : g_strdup(label));
	return routers->len - 1;
}

static const struct topology_as *settle_end(const struct reading *r, struct link_end *end)
{
	const struct topology_as *as = g_hash_table_lookup(r->ases, &end->ia);

	if (!as) {
		if (end->ia)
			blame(r->reader, *end, "%s is not among the ASes", ia_str(end->ia));
		return NULL;
	}
	end->as = as - r->network->ases;
	end->router = router_of(r, end, as->routers);
	if (end->interface && !g_hash_table_add(r->interfaces, interface_key(end)))
		blame(r->reader, *end, "interface %u of %s is already in use", end->interface,
		      ia_str(end->ia));
	return as;
}

static const char *link_mistake(enum link_type type, const struct topology_as *from,
                                const struct topology_as *to)
{
	const struct topology_as *child = type == LINK_CHILD ? to : from;

	if (from == to)
		return "a link joins two different ASes";
	if (type == LINK_CORE && !(from->core && to->core))
		return "a core link joins two core ASes";
	if (type != LINK_CHILD && type != LINK_PARENT)
		return NULL;
	if (ISD_OF(from->ia) != ISD_OF(to->ia))
		return "parent and child must be in the same ISD";
	return child->core ? "a core AS cannot be a child" : NULL;
}

static void settle_link(const struct reading *r, struct topology_link *link)
{
	const struct topology_as *from = settle_end(r, &link->from), *to = settle_end(r, &link->to);
	const char *mistake = from && to ? link_mistake(link->type, from, to) : NULL;

	if (mistake)
		blame(r->reader, link->type, "%s", mistake);
	link->mtu = link->mtu ?: r->network->all.mtu;
	link->ip = link->ip ?: r->network->all.ip;
	check_map(r->reader, &link->config);
}

/* `last` is the latest ID that this gave in the end's AS. */
static void number_end(const struct reading *r, struct link_end *end, uint16_t *last)
{
	if (end->interface || !g_hash_table_contains(r->ases, &end->ia))
		return;
	while (*last < UINT16_MAX) {
		end->interface = ++*last;
		if (g_hash_table_add(r->interfaces, interface_key(end)))
			return;
	}
	blame(r->reader, *end, "%s has no interface ID left", ia_str(end->ia));
}

static void settle(topology *network, struct reader *reader, bool topo)
{
	g_autoptr(GHashTable) ases = g_hash_table_new(g_int64_hash, g_int64_equal);
	g_autoptr(GHashTable) issuers = g_hash_table_new(NULL, NULL);
	g_autoptr(GHashTable) interfaces = g_hash_table_new(NULL, NULL);
	g_autoptr(GHashTable) routers =
		g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
	g_autofree uint16_t *last = g_new0(uint16_t, network->as_count + 1);
	struct reading r = {network, reader, topo, ases, issuers, interfaces, routers};

	network->all.mtu = network->all.mtu ?: DEFAULT_MTU;
	network->all.ip = network->all.ip ?: IP_V4;
	network->all.controls = network->all.controls ?: 1;
	check_map(reader, &network->all.config);
	check_map(reader, &network->all.router);
	check_map(reader, &network->all.gateway);
	FOR_EACH(as, network->ases, network->as_count)
		settle_as(&r, as);
	FOR_EACH(as, network->ases, network->as_count)
		settle_issuer(&r, as);
	FOR_EACH(link, network->links, network->link_count)
		settle_link(&r, link);
	FOR_EACH(link, network->links, network->link_count) {
		number_end(&r, &link->from, &last[link->from.as]);
		number_end(&r, &link->to, &last[link->to.as]);
	}
}

topology *topology_parse(const char *path, const char *text, GString *mistakes)
{
	g_autoptr(topology) network = g_new0(topology, 1);

	network->memory = g_ptr_array_new_with_free_func(g_free);
	struct reader *reader = reader_new(path, network->memory);
	const node *root = reader_parse(reader, text);

	network->path = reader_keep(reader, g_strdup(path));
	network->source = reader_keep(reader, g_strdup(text));
	if (root) {
		bool topo = node_get(root, "ASes");

		network->root = node_ref((node *)root);
		reader_fill(reader, root, topo ? &topo_file_section : &lab_file_section, network);
		settle(network, reader, topo);
	}
	if (!reader_finish(reader, mistakes))
		return NULL;
	if (network->as_count == 0) {
		mistakes_add_alone(mistakes, path, "ases: there are none");
		return NULL;
	}
	return g_steal_pointer(&network);
}

topology *topology_load(const char *path, GString *mistakes)
{
	g_autofree char *text = document_text(path, MAX_DOCUMENT_SIZE, mistakes);

	return text ? topology_parse(path, text, mistakes) : NULL;
}

void topology_free(topology *network)
{
	if (!network)
		return;
	FOR_EACH(as, network->ases, network->as_count)
		g_clear_pointer(&as->routers, g_ptr_array_unref);
	g_clear_pointer(&network->root, node_unref);
	g_ptr_array_unref(network->memory);
	g_free(network);
}
