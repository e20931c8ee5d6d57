#include "config/source.h"

#include "config/mistakes.h"
#include "config/slip.h"
#include "config/toml.h"
#include "util/json.h"
#include <stdarg.h>

#define MAX_TOML_SIZE (1 << 20)

static node *node_from_json(json_t *json, size_t depth);

static node *collection_from_json(json_t *json, size_t depth)
{
	g_autoptr(node) tree = node_new(json_is_object(json) ? NODE_MAP : NODE_LIST);
	const char *key;
	json_t *value;
	size_t index;
	node *item;

	json_object_foreach(json, key, value) {
		if (!(item = node_from_json(value, depth + 1)))
			return NULL;
		node_add(tree, key, item);
	}
	json_array_foreach(json, index, value) {
		if (!(item = node_from_json(value, depth + 1)))
			return NULL;
		node_append(tree, item);
	}
	return g_steal_pointer(&tree);
}

static node *node_from_json(json_t *json, size_t depth)
{
	if (json_is_object(json) || json_is_array(json))
		return depth < MAX_DOCUMENT_DEPTH ? collection_from_json(json, depth) : NULL;
	if (json_is_string(json))
		return node_text(json_string_value(json));
	if (json_is_number(json))
		return node_text(text_of("%.15g", json_number_value(json)).chars);
	if (json_is_boolean(json))
		return node_text(json_is_true(json) ? "true" : "false");
	return node_new(NODE_NULL);
}

/* Counts keys and values by what precedes them, since jansson builds all before it can be asked. */
static size_t json_weight(const char *text)
{
	size_t weight = 1;
	bool quoted = false;

	for (; *text; text++)
		if (*text == '"')
			quoted = !quoted;
		else if (!quoted)
			weight += strchr(",:[{", *text) != NULL;
		else if (*text == '\\' && text[1])
			text++;
	return weight;
}

static node *read_json(const char *text, struct mistakes *mistakes)
{
	if (json_weight(text) > MAX_DOCUMENT_NODES) {
		mistakes_add(mistakes, 0, "",
		             "more than " G_STRINGIFY(MAX_DOCUMENT_NODES) " values");
		return NULL;
	}
	json_error_t error;
	g_autoptr(json_t) json = json_loads(text, JSON_REJECT_DUPLICATES, &error);
	node *root = json ? node_from_json(json, 0) : NULL;

	if (!json)
		mistakes_add(mistakes, MAX(error.line, 0), "not JSON",
		             slip_on_line(text, MAX(error.line, 0), false) ?: error.text);
	else if (!root)
		mistakes_add(mistakes, 0, "",
		             "nested more than " G_STRINGIFY(MAX_DOCUMENT_DEPTH) " deep");
	return root;
}

static node *read_tree(const char *path, GString *out)
{
	bool toml = g_str_has_suffix(path, ".toml");
	struct mistakes mistakes = {path};
	g_autofree char *text = document_text(path, toml ? MAX_TOML_SIZE : MAX_DOCUMENT_SIZE, out);

	if (!text)
		return NULL;

	g_autoptr(node) root = toml                              ? toml_read(text, &mistakes)
	                       : g_str_has_suffix(path, ".json") ? read_json(text, &mistakes)
	                                                         : document_read(text, &mistakes);

	if (root && root->kind != NODE_MAP && root->kind != NODE_NULL)
		mistakes_add(&mistakes, root->line, "", "expected keys and their values");
	return mistakes_flush(&mistakes, out) ? g_steal_pointer(&root) : NULL;
}

source *source_open(struct import *import, const char *path)
{
	node *root = read_tree(path, import->mistakes);

	if (!root)
		return NULL;

	source opened = {import, g_strdup(path), root, g_hash_table_new(NULL, NULL)};

	return g_memdup2(&opened, sizeof(opened));
}

void source_note(source *file, const char *format, ...)
{
	g_autofree char *name = g_path_get_basename(file->path);
	va_list values;

	va_start(values, format);
	g_autofree char *text = g_strdup_vprintf(format, values);
	va_end(values);
	mistakes_add_alone(file->import->notes, name, text);
}

/* Keys only, since a value may be a secret. */
static void list_leftovers(source *file, const node *tree, GString *keys)
{
	size_t len = keys->len;

	if (g_hash_table_contains(file->taken, tree))
		return;
	if (*tree->text || (tree->kind == NODE_LIST && node_count(tree) > 0))
		source_note(file, "%s: Graft has no such setting", keys->str);
	for (size_t i = 0; i < node_pair_count(tree); i++) {
		g_string_append_printf(keys, "%s%.64s", len ? "." : "", node_key(tree, i)->text);
		list_leftovers(file, node_item(tree, i), keys);
		g_string_truncate(keys, len);
	}
}

void source_close(source *file)
{
	g_autoptr(GString) keys = g_string_new(NULL);

	list_leftovers(file, file->root, keys);
	g_hash_table_unref(file->taken);
	node_unref(file->root);
	g_free(file->path);
	g_free(file);
}

const node *source_find(const node *map, const char *keys)
{
	size_t len = strcspn(keys, ".");

	for (size_t i = 0; i < node_pair_count(map); i++) {
		const char *key = node_key(map, i)->text;

		if (g_ascii_strncasecmp(key, keys, len) == 0 && !key[len])
			return keys[len] ? source_find(node_item(map, i), keys + len + 1)
			                 : node_item(map, i);
	}
	return NULL;
}

const node *source_take(source *file, const node *map, const char *keys)
{
	const node *value = source_find(map, keys);

	g_hash_table_add(file->taken, (node *)value);
	return value;
}

const char *source_text(source *file, const node *map, const char *keys)
{
	const node *value = source_find(map, keys);

	return value && *value->text ? source_take(file, map, keys)->text : NULL;
}

const char *source_amount(source *file, const node *map, const char *keys)
{
	const char *text = source_text(file, map, keys);

	return text && !g_regex_match_simple("^0+[a-zµ]*$", text, 0, 0) ? text : NULL;
}

void source_set(source *file, node *map, const char *keys, const char *text)
{
	g_auto(GStrv) path = g_strsplit(keys, ".", 0);
	char **key = path;

	if (!text)
		return;
	for (; key[1]; key++)
		map = node_child(map, *key, NODE_MAP);

	const node *earlier = node_get(map, *key);

	if (!earlier)
		node_add(map, *key, node_text(text));
	else if (!g_str_equal(earlier->text, text))
		source_note(file, "%s is one setting in Graft: kept %s from another file, not %s",
		            keys, earlier->text, text);
}

void source_copy(source *file, const node *from, node *to, const struct renaming *table)
{
	for (; table->from; table++)
		source_set(file, to, table->to, source_amount(file, from, table->from));
}
