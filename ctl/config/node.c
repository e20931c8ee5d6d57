/* The tree of document.h, and its way out through libyaml's emitter. */
#include "config/document.h"

#include <stdarg.h>
#include <yaml.h>

static void unref_item(void *item)
{
	node_unref(item);
}

node *node_new(enum node_kind kind)
{
	node *fresh = g_rc_box_new0(node);

	fresh->kind = kind;
	fresh->text = g_strdup("");
	if (kind == NODE_MAP)
		fresh->keys = g_ptr_array_new_with_free_func(unref_item);
	if (kind == NODE_MAP || kind == NODE_LIST)
		fresh->items = g_ptr_array_new_with_free_func(unref_item);
	return fresh;
}

node *node_text(const char *text)
{
	node *fresh = g_rc_box_new0(node);

	fresh->kind = NODE_TEXT;
	fresh->text = g_utf8_make_valid(text, -1);
	return fresh;
}

node *node_ref(node *shared)
{
	return g_rc_box_acquire(shared);
}

static void node_clear(void *data)
{
	node *last = data;

	g_free(last->text);
	g_clear_pointer(&last->keys, g_ptr_array_unref);
	g_clear_pointer(&last->items, g_ptr_array_unref);
}

void node_unref(node *tree)
{
	if (tree)
		g_rc_box_release_full(tree, node_clear);
}

node *node_item(const node *parent, size_t index)
{
	return parent->items->pdata[index];
}

node *node_key(const node *map, size_t index)
{
	return map->keys->pdata[index];
}

static node **find_item(const node *map, const char *key)
{
	for (size_t i = 0; i < node_pair_count(map); i++)
		if (g_str_equal(node_key(map, i)->text, key))
			return (node **)&map->items->pdata[i];
	return NULL;
}

node *node_get(const node *map, const char *key)
{
	node **item = find_item(map, key);

	return item ? *item : NULL;
}

void node_append(node *list, node *item)
{
	g_ptr_array_add(list->items, item);
}

void node_add(node *map, const char *key, node *item)
{
	g_ptr_array_add(map->keys, node_text(key));
	g_ptr_array_add(map->items, item);
}

void node_set(node *map, const char *key, node *item)
{
	node **place = find_item(map, key);

	if (!place) {
		node_add(map, key, item);
		return;
	}
	node_unref(*place);
	*place = item;
}

void node_set_text(node *map, const char *key, const char *format, ...)
{
	va_list values;

	va_start(values, format);
	g_autofree char *text = g_strdup_vprintf(format, values);
	va_end(values);
	node_set(map, key, node_text(text));
}

node *node_child(node *map, const char *key, enum node_kind kind)
{
	node *child = node_get(map, key);

	if (!child || child->kind != kind)
		node_set(map, key, child = node_new(kind));
	return child;
}

bool text_means_null(const char *text)
{
	return !*text || g_str_equal(text, "~") || g_ascii_strcasecmp(text, "null") == 0;
}

static int add_scalar(yaml_document_t *document, const node *scalar)
{
	bool misread = scalar->kind == NODE_TEXT &&
	               (text_means_null(scalar->text) || g_str_equal(scalar->text, "<<"));

	return yaml_document_add_scalar(document, NULL, (const yaml_char_t *)scalar->text, -1,
	                                misread ? YAML_DOUBLE_QUOTED_SCALAR_STYLE
	                                        : YAML_ANY_SCALAR_STYLE);
}

/* libyaml fails only for want of memory, or on text that is not UTF-8, which no node has. */
static int add_node(yaml_document_t *document, const node *tree)
{
	int id;

	if (!tree->items)
		return add_scalar(document, tree);
	if (tree->kind == NODE_LIST) {
		id = yaml_document_add_sequence(document, NULL, YAML_BLOCK_SEQUENCE_STYLE);
		for (size_t i = 0; i < node_count(tree); i++)
			yaml_document_append_sequence_item(document, id,
			                                   add_node(document, node_item(tree, i)));
		return id;
	}
	id = yaml_document_add_mapping(document, NULL, YAML_BLOCK_MAPPING_STYLE);
	for (size_t i = 0; i < node_count(tree); i++) {
		int key = add_scalar(document, node_key(tree, i));

		yaml_document_append_mapping_pair(document, id, key,
		                                  add_node(document, node_item(tree, i)));
	}
	return id;
}

static int append_output(void *out, unsigned char *bytes, size_t len)
{
	g_string_append_len(out, (const char *)bytes, (gssize)len);
	return 1;
}

char *document_print(const node *root)
{
	GString *out = g_string_new(NULL);
	yaml_document_t document;
	yaml_emitter_t emitter;

	yaml_document_initialize(&document, NULL, NULL, NULL, true, true);
	add_node(&document, root);
	yaml_emitter_initialize(&emitter);
	yaml_emitter_set_output(&emitter, append_output, out);
	yaml_emitter_set_unicode(&emitter, true);
	yaml_emitter_set_width(&emitter, -1);
	if (!yaml_emitter_dump(&emitter, &document) || !yaml_emitter_flush(&emitter))
		g_error("cannot write YAML: %s", emitter.problem);
	yaml_emitter_delete(&emitter);
	return g_string_free(out, false);
}
