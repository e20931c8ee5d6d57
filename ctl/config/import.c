#include "config/import.h"

#include "config/import_parts.h"
#include "config/mistakes.h"
#include "util/file.h"

static void import_file(struct import *import, const char *path, void (*part)(source *file))
{
	g_autoptr(source) file = source_open(import, path);

	if (file)
		part(file);
}

static void import_directory(struct import *import)
{
	g_autofree char *topology = g_build_filename(import->directory, "topology.json", NULL);
	g_autofree char *info = g_build_filename(import->directory, "staticInfoConfig.json", NULL);
	struct error err;
	g_autoptr(GPtrArray) settings = directory_list(import->directory, ".toml", &err);

	if (!settings) {
		mistakes_add_alone(import->mistakes, NULL, err.text);
		return;
	}
	import_file(import, topology, import_topology);
	if (g_file_test(info, G_FILE_TEST_EXISTS))
		import_file(import, info, import_static_info);
	FOR_EACH(path, settings->pdata, settings->len)
		import_file(import, *path, import_settings);
}

/* Single values first, so that none hides below a long section. */
static node *in_reading_order(const node *as)
{
	node *sorted = node_new(NODE_MAP);

	for (int sections = 0; sections <= 1; sections++)
		for (size_t i = 0; i < node_count(as); i++)
			if ((node_item(as, i)->items != NULL) == sections)
				node_add(sorted, node_key(as, i)->text, node_ref(node_item(as, i)));
	return sorted;
}

char *config_import(const char *directory, GString *notes, GString *mistakes)
{
	g_autofree char *absolute = g_canonicalize_filename(directory, NULL);
	g_autoptr(node) as = node_new(NODE_MAP);
	g_autoptr(GHashTable) programs =
		g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
	size_t before = mistakes->len;

	if (!g_utf8_validate(absolute, -1, NULL)) {
		mistakes_add_alone(mistakes, absolute,
		                   "an AS file cannot hold a path that is not UTF-8");
		return NULL;
	}
	import_directory(&(struct import){absolute, as, notes, mistakes, programs});
	node_set(as, "directory", node_text(absolute));

	g_autoptr(node) sorted = in_reading_order(as);

	return mistakes->len == before ? document_print(sorted) : NULL;
}
