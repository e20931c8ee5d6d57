/*
 * YAML as a tree of text, lists and maps. Aliases and merge keys are resolved while reading, within
 * bounds, so whoever walks the tree need not know of them.
 */
#pragma once

#include "util/base.h"

#define MAX_DOCUMENT_SIZE (16 << 20)
#define MAX_DOCUMENT_DEPTH 32
#define MAX_DOCUMENT_NODES 1000000 /* an alias counts for all that it stands for */

enum node_kind {
	NODE_NULL,
	NODE_TEXT,
	NODE_LIST,
	NODE_MAP
};

/* Counted references: an alias shares the node of its anchor. */
typedef struct node {
	enum node_kind kind;
	unsigned line;
	char *text;              /* "" unless NODE_TEXT */
	GPtrArray *keys, *items; /* of nodes; a map has a key for each item */
} node;

struct mistakes;

/* The text of a file in any format; NULL after adding a line to `mistakes`. */
char *document_text(const char *path, size_t max_size, GString *mistakes);
/* NULL if the text is not YAML. A duplicate key is a mistake too, but leaves a tree. */
node *document_read(const char *text, struct mistakes *mistakes);
char *document_print(const node *root);

node *node_new(enum node_kind kind);
node *node_text(const char *text);
node *node_ref(node *shared);
void node_unref(node *tree);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(node, node_unref)

static inline size_t node_count(const node *parent)
{
	return parent && parent->items ? parent->items->len : 0;
}

static inline size_t node_pair_count(const node *map)
{
	return map && map->kind == NODE_MAP ? map->items->len : 0;
}

/* Borrowed. node_get() is NULL if `map` is NULL, not a map, or lacks the key. */
node *node_item(const node *parent, size_t index);
node *node_key(const node *map, size_t index);
node *node_get(const node *map, const char *key);

/* These take `item`. node_add() does not look whether the key is there; node_set() replaces it. */
void node_append(node *list, node *item);
void node_add(node *map, const char *key, node *item);
void node_set(node *map, const char *key, node *item);
PRINTF(3, 4) void node_set_text(node *map, const char *key, const char *format, ...);
/* The map or list under `key`, which is added if it is missing. Borrowed. */
node *node_child(node *map, const char *key, enum node_kind kind);

/* What YAML takes for no value, unless it stands in quotes. */
bool text_means_null(const char *text);
