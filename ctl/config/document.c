/*
 * Builds the tree from libyaml's events. Its own loader is no use here: it bounds neither depth nor
 * aliases, and lets duplicate keys pass.
 */
#include "config/document.h"

#include "config/mistakes.h"
#include "config/slip.h"
#include "util/file.h"
#include <yaml.h>

/* What an alias brings with it. */
struct anchor {
	node *tree;
	size_t weight, height;
};

struct builder {
	yaml_parser_t parser;
	yaml_event_t event;
	const char *text;
	struct mistakes *mistakes;
	GHashTable *anchors;
	GString *path; /* of the key being read */
	size_t weight; /* nodes so far, with aliases spelt out */
	size_t depth, deepest;
};

static void anchor_free(void *anchor)
{
	node_unref(((struct anchor *)anchor)->tree);
	g_free(anchor);
}

static unsigned event_line(const struct builder *builder)
{
	return builder->event.start_mark.line + 1;
}

static bool refuse(struct builder *builder, const char *text)
{
	mistakes_add(builder->mistakes, event_line(builder), builder->path->str, text);
	return false;
}

static bool refuse_syntax(struct builder *builder)
{
	const yaml_parser_t *parser = &builder->parser;
	size_t line = parser->problem_mark.line;

	if (parser->error == YAML_READER_ERROR)
		for (size_t i = 0; i < parser->problem_offset && builder->text[i]; i++)
			line += builder->text[i] == '\n';

	g_autofree char *own =
		parser->context ? g_strdup_printf("not YAML: %s %s from line %zu", parser->problem,
	                                          parser->context, parser->context_mark.line + 1)
				: g_strdup_printf("not YAML: %s", parser->problem);
	/* A slip may show only where what it began ends, or on the next line. */
	size_t earlier = parser->context ? parser->context_mark.line : line - (line > 0);
	const char *cause = slip_on_line(builder->text, line + 1, true);

	if (!cause && (cause = slip_on_line(builder->text, earlier + 1, true)))
		line = earlier;
	mistakes_add(builder->mistakes, line + 1, "", cause ? cause : own);
	return false;
}

static bool advance(struct builder *builder)
{
	yaml_event_delete(&builder->event);
	return yaml_parser_parse(&builder->parser, &builder->event) || refuse_syntax(builder);
}

static bool account(struct builder *builder, size_t weight, size_t height)
{
	builder->weight += weight;
	builder->deepest = MAX(builder->deepest, builder->depth + height);
	if (builder->weight > MAX_DOCUMENT_NODES)
		return refuse(builder, text_of("more than %d values, with aliases spelt out",
		                               MAX_DOCUMENT_NODES)
		                               .chars);
	if (builder->deepest > MAX_DOCUMENT_DEPTH)
		return refuse(builder,
		              text_of("nested more than %d deep", MAX_DOCUMENT_DEPTH).chars);
	return true;
}

static node *read_alias(struct builder *builder)
{
	const char *name = (const char *)builder->event.data.alias.anchor;
	const struct anchor *anchor = g_hash_table_lookup(builder->anchors, name);

	if (!anchor) {
		refuse(builder,
		       text_of("no anchor &%.40s is complete before this line", name).chars);
		return NULL;
	}
	return account(builder, anchor->weight, anchor->height) ? node_ref(anchor->tree) : NULL;
}

static node *read_scalar(struct builder *builder)
{
	const typeof(builder->event.data.scalar) *scalar = &builder->event.data.scalar;
	const char *text = (const char *)scalar->value;

	if (strlen(text) != scalar->length) {
		refuse(builder, "a NUL character in the text");
		return NULL;
	}
	/* Long text weighs more, or aliases of it would multiply unseen. */
	if (!account(builder, scalar->length / 64, 0))
		return NULL;
	if (scalar->style == YAML_PLAIN_SCALAR_STYLE && text_means_null(text))
		return node_new(NODE_NULL);
	return node_text(text);
}

static node *read_node(struct builder *builder);

static bool read_items(struct builder *builder, node *list)
{
	while (advance(builder)) {
		if (builder->event.type == YAML_SEQUENCE_END_EVENT)
			return true;

		node *item = read_node(builder);

		if (!item)
			return false;
		node_append(list, item);
	}
	return false;
}

/* `seen` has the map's keys. False if `key` is among them. */
static bool add_pair(node *map, GHashTable *seen, node *key, node *item)
{
	if (g_hash_table_contains(seen, key->text))
		return false;
	g_hash_table_insert(seen, key->text, key);
	g_ptr_array_add(map->keys, node_ref(key));
	g_ptr_array_add(map->items, node_ref(item));
	return true;
}

/* A map's own keys win over merged ones, and of those the first. */
static bool merge(node *map, GHashTable *seen, const node *source)
{
	if (!source->items)
		return false;
	for (size_t i = 0; i < node_count(source); i++)
		if (source->kind == NODE_MAP)
			add_pair(map, seen, node_key(source, i), node_item(source, i));
		else if (!merge(map, seen, node_item(source, i)))
			return false;
	return true;
}

static bool read_pair(struct builder *builder, node *map, GHashTable *seen, node *merges)
{
	g_autoptr(node) key = read_node(builder);
	size_t path_len = builder->path->len;

	if (!key)
		return false;
	if (key->items)
		return refuse(builder, slip_on_line(builder->text, key->line, true)
		                               ?: "a key must be plain text");
	g_string_append_printf(builder->path, "%s%.64s", path_len ? "." : "", key->text);

	g_autoptr(node) item = advance(builder) ? read_node(builder) : NULL;

	if (!item)
		return false;
	if (g_str_equal(key->text, "<<")) {
		node_append(merges, node_ref(item));
	} else if (!add_pair(map, seen, key, item)) {
		const node *first = g_hash_table_lookup(seen, key->text);

		mistakes_add(builder->mistakes, key->line, builder->path->str,
		             text_of("duplicate key; the first is on line %u", first->line).chars);
	}
	g_string_truncate(builder->path, path_len);
	return true;
}

static unsigned hash_text(const void *text)
{
	return bytes_hash(text, strlen(text));
}

static bool read_pairs(struct builder *builder, node *map)
{
	g_autoptr(GHashTable) seen = g_hash_table_new(hash_text, g_str_equal);
	g_autoptr(node) merges = node_new(NODE_LIST);

	while (advance(builder)) {
		if (builder->event.type == YAML_MAPPING_END_EVENT)
			return merge(map, seen, merges) ||
			       refuse(builder, "the merge key << takes a map or a list of maps");
		if (!read_pair(builder, map, seen, merges))
			return false;
	}
	return false;
}

static node *read_collection(struct builder *builder, enum node_kind kind)
{
	g_autoptr(node) collection = node_new(kind);

	builder->depth++;
	if (!(kind == NODE_MAP ? read_pairs : read_items)(builder, collection))
		return NULL;
	builder->depth--;
	return g_steal_pointer(&collection);
}

static char *anchor_name(const yaml_event_t *start)
{
	return g_strdup((const char *)(start->type == YAML_SCALAR_EVENT ? start->data.scalar.anchor
	                               : start->type == YAML_MAPPING_START_EVENT
	                                       ? start->data.mapping_start.anchor
	                                       : start->data.sequence_start.anchor));
}

/* Starts at the node's first event and stops at its last. */
static node *read_node(struct builder *builder)
{
	yaml_event_type_t type = builder->event.type;

	if (type == YAML_ALIAS_EVENT)
		return read_alias(builder);

	g_autofree char *name = anchor_name(&builder->event);
	size_t weight = builder->weight, deepest = builder->deepest;
	unsigned line = event_line(builder);

	builder->deepest = 0;
	if (!account(builder, 1, 0))
		return NULL;

	node *tree =
		type == YAML_SCALAR_EVENT
			? read_scalar(builder)
			: read_collection(builder,
	                                  type == YAML_MAPPING_START_EVENT ? NODE_MAP : NODE_LIST);
	if (!tree)
		return NULL;
	tree->line = line;
	if (name) {
		struct anchor anchor = {node_ref(tree), builder->weight - weight,
		                        builder->deepest - builder->depth};

		g_hash_table_insert(builder->anchors, g_steal_pointer(&name),
		                    g_memdup2(&anchor, sizeof(anchor)));
	}
	builder->deepest = MAX(builder->deepest, deepest);
	return tree;
}

/* Empty documents, as a stray "---" makes, are passed over. */
static node *read_stream(struct builder *builder)
{
	g_autoptr(node) root = node_new(NODE_NULL);

	root->line = 1;
	while (advance(builder)) {
		if (builder->event.type == YAML_STREAM_END_EVENT)
			return g_steal_pointer(&root);
		if (builder->event.type != YAML_DOCUMENT_START_EVENT)
			continue;

		g_autoptr(node) next = advance(builder) ? read_node(builder) : NULL;

		if (!next)
			return NULL;
		if (next->kind == NODE_NULL)
			continue;
		if (root->kind != NODE_NULL) {
			mistakes_add(builder->mistakes, next->line, "",
			             "a second document after \"---\"; the file holds only one");
			return NULL;
		}
		node_unref(root);
		root = g_steal_pointer(&next);
	}
	return NULL;
}

char *document_text(const char *path, size_t max_size, GString *mistakes)
{
	struct error err;
	char *text = file_read_text(path, max_size, &err);

	if (!text)
		mistakes_add_alone(mistakes, NULL, err.text);
	return text;
}

/* libyaml takes a tab for indentation even where nothing follows it. */
static char *without_tabs_on_blank_lines(const char *original)
{
	char *text = g_strdup(original);

	for (char *line = text; *line; line += strspn(line, "\r\n")) {
		size_t len = strcspn(line, "\r\n");

		if (strspn(line, " \t") == len)
			memset(line, ' ', len);
		line += len;
	}
	return text;
}

node *document_read(const char *text, struct mistakes *mistakes)
{
	g_autofree char *tidied = without_tabs_on_blank_lines(text);
	g_autoptr(GHashTable) anchors =
		g_hash_table_new_full(hash_text, g_str_equal, g_free, anchor_free);
	g_autoptr(GString) path = g_string_new(NULL);
	struct builder builder = {
		.text = tidied, .mistakes = mistakes, .anchors = anchors, .path = path};

	yaml_parser_initialize(&builder.parser);
	yaml_parser_set_input_string(&builder.parser, (const unsigned char *)tidied,
	                             strlen(tidied));

	node *root = read_stream(&builder);

	yaml_event_delete(&builder.event);
	yaml_parser_delete(&builder.parser);
	return root;
}
