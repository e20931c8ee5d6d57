/* staticInfoConfig.json, which is by quantity and then by interface, unlike the AS file. */
#include "config/import_parts.h"

/* A quantity that has a value for the link and one for each crossing. */
struct quantity {
	const char *name, *key, *unit;
};

static void set_quantity(source *file, node *to, const char *prefix,
                         const struct quantity *quantity, const char *amount)
{
	g_autofree char *keys = g_strconcat(prefix, quantity->key, NULL);
	g_autofree char *text = amount ? g_strconcat(amount, quantity->unit, NULL) : NULL;

	source_set(file, to, keys, text);
}

static void import_quantity(source *file, const struct quantity *quantity, const char *id,
                            const node *from, GHashTable *interfaces)
{
	node *to = g_hash_table_lookup(interfaces, id);
	const node *intra = source_find(from, "Intra");

	if (!g_str_equal(quantity->key, "hops"))
		set_quantity(file, to, "info.", quantity, source_amount(file, from, "Inter"));
	for (size_t i = 0; i < node_pair_count(intra); i++) {
		const char *other = node_key(intra, i)->text;
		const char *amount = source_amount(file, intra, other);

		if (!g_hash_table_contains(interfaces, other))
			source_note(file, "%s.%s.Intra.%s: topology.json has no such interface",
			            quantity->name, id, other);
		else if (!g_str_equal(id, other))
			set_quantity(file, to, text_of("info.crossings.%s.", other).chars, quantity,
			             amount);
	}
}

static void import_interface(source *file, const char *id, GHashTable *interfaces)
{
	static const struct quantity quantities[] = {{"Latency", "latency", ""},
	                                             {"Bandwidth", "bandwidth", "kbit/s"},
	                                             {"Hops", "hops", ""}};
	static const struct renaming place[] = {{"Latitude", "info.latitude"},
	                                        {"Longitude", "info.longitude"},
	                                        {"Address", "info.place"},
	                                        {0}};
	node *to = g_hash_table_lookup(interfaces, id);
	const char *medium = source_text(file, source_find(file->root, "LinkType"), id);

	source_set(file, to, "info.medium",
	           medium && g_ascii_strcasecmp(medium, "opennet") == 0 ? "open_net" : medium);
	source_copy(file, source_find(source_find(file->root, "Geo"), id), to, place);
	FOR_EACH(quantity, quantities, G_N_ELEMENTS(quantities))
		import_quantity(file, quantity, id,
		                source_find(source_find(file->root, quantity->name), id),
		                interfaces);
}

void import_static_info(source *file)
{
	g_autoptr(GHashTable) interfaces = g_hash_table_new(g_str_hash, g_str_equal);
	g_autoptr(GPtrArray) ids = g_ptr_array_new();
	const node *routers = node_get(file->import->as, "routers");

	for (size_t r = 0; r < node_count(routers); r++) {
		const node *own = node_get(node_item(routers, r), "interfaces");

		for (size_t i = 0; i < node_count(own); i++)
			if (g_hash_table_insert(interfaces, node_key(own, i)->text,
			                        node_item(own, i)))
				g_ptr_array_add(ids, node_key(own, i)->text);
	}
	FOR_EACH(id, ids->pdata, ids->len)
		import_interface(file, *id, interfaces);
	source_set(file, file->import->as, "beaconing.note", source_text(file, file->root, "Note"));
}
