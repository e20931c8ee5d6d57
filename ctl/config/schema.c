/* Walks a tree and a table side by side, in either direction. */
#include "config/schema.h"

#include "config/mistakes.h"
#include "util/text.h"
#include <stdarg.h>

struct reader {
	char *folder;
	GPtrArray *memory;
	struct mistakes mistakes, warnings;
	node *root;
	GHashTable *origins; /* by field and size, for a struct starts where a member does */
	GPtrArray *all_origins;
	struct origin unknown;
};

static unsigned origin_hash(const void *origin)
{
	return g_direct_hash(((const struct origin *)origin)->field);
}

static int origin_equal(const void *one, const void *other)
{
	const struct origin *a = one, *b = other;

	return a->field == b->field && a->size == b->size;
}

struct reader *reader_new(const char *path, GPtrArray *memory)
{
	struct reader *reader = g_new0(struct reader, 1);
	g_autofree char *absolute = g_canonicalize_filename(path, NULL);

	reader->folder = g_path_get_dirname(absolute);
	reader->memory = memory;
	reader->mistakes.file = reader->warnings.file = reader_keep(reader, g_strdup(path));
	reader->origins = g_hash_table_new(origin_hash, origin_equal);
	reader->all_origins = g_ptr_array_new_with_free_func(g_free);
	return reader;
}

bool reader_finish(struct reader *reader, GString *mistakes)
{
	bool clean = mistakes_flush(&reader->mistakes, mistakes);

	g_hash_table_unref(reader->origins);
	g_ptr_array_unref(reader->all_origins);
	node_unref(reader->root);
	g_free(reader->folder);
	g_free(reader);
	return clean;
}

const node *reader_parse(struct reader *reader, const char *text)
{
	node_unref(reader->root);
	return reader->root = document_read(text, &reader->mistakes);
}

void *reader_keep(struct reader *reader, void *block)
{
	g_ptr_array_add(reader->memory, block);
	return block;
}

const char *reader_folder(const struct reader *reader)
{
	return reader->folder;
}

struct origin *reader_origin(struct reader *reader, const void *field, size_t size)
{
	struct origin *origin = g_hash_table_lookup(reader->origins,
	                                            &(struct origin){.field = field, .size = size});

	reader->unknown = (struct origin){0};
	return origin ? origin : &reader->unknown;
}

static struct origin *remember(struct reader *reader, struct origin origin)
{
	struct origin *kept = g_memdup2(&origin, sizeof(origin));

	g_ptr_array_add(reader->all_origins, kept);
	g_hash_table_add(reader->origins, kept);
	return kept;
}

/* "routers.r1.address" */
static char *origin_key(const struct origin *origin)
{
	if (!origin->parent)
		return g_strdup("");

	g_autofree char *above = origin_key(origin->parent);

	if (!origin->name)
		return g_strdup_printf("%s[%u]", above, origin->index);
	return g_strdup_printf("%s%s%.64s", above, *above ? "." : "", origin->name);
}

void reader_blame(struct reader *reader, struct origin *origin, const char *format, ...)
{
	va_list values;

	if (origin->wrong)
		return;
	origin->wrong = true;
	va_start(values, format);
	g_autofree char *text = g_strdup_vprintf(format, values);
	va_end(values);

	g_autofree char *key = origin_key(origin);

	mistakes_add(&reader->mistakes, origin->line, key, text);
}

void reader_warn(struct reader *reader, const struct origin *origin, const char *text)
{
	g_autofree char *key = origin_key(origin);

	if (reader->warnings.count < MAX_MISTAKES)
		mistakes_add(&reader->warnings, origin->line, key, text);
}

const char *reader_warnings(struct reader *reader)
{
	GString *lines = g_string_new(NULL);

	mistakes_flush(&reader->warnings, lines);
	return reader_keep(reader, g_string_free(lines, false));
}

static const char *kind_name(const node *found)
{
	return found->kind == NODE_MAP    ? "a map"
	       : found->kind == NODE_LIST ? "a list"
	                                  : "a single value";
}

static void *member(const void *object, size_t offset)
{
	return (char *)object + offset;
}

static void read_scalar(struct reader *reader, const struct key *key, const node *value,
                        void *field, struct origin *origin)
{
	struct error err;

	if (key->type == &type_node) {
		*(const node **)field = value;
	} else if (value->items) {
		reader_blame(reader, origin, "expected a single value, not %s", kind_name(value));
	} else if (!key->type->parse(reader, key, value->text, field, &err)) {
		memset(field, 0, key->place.size);
		reader_blame(reader, origin, "%s", err.text);
	}
}

static const struct key *find_key(const struct section *section, const char *name)
{
	for (const struct key *key = section->keys; key->name; key++)
		if (g_str_equal(key->name, name))
			return key;
	return NULL;
}

static GPtrArray *key_names(const struct section *section)
{
	GPtrArray *names = g_ptr_array_new();

	for (const struct key *key = section->keys; key->name; key++)
		g_ptr_array_add(names, (char *)key->name);
	g_ptr_array_add(names, NULL);
	return names;
}

/* Adds to `meant` the keys that were misspelt, which are then not reported as missing too. */
static void refuse_unknown_keys(struct reader *reader, const struct section *section,
                                const node *map, const struct origin *parent, GPtrArray *meant)
{
	for (size_t i = 0; i < node_count(map) && reader->mistakes.count <= MAX_MISTAKES; i++) {
		const node *name = node_key(map, i);

		/* As in Compose files, "x-" keys are a place for anchors. */
		if (find_key(section, name->text) || g_str_has_prefix(name->text, "x-"))
			continue;

		struct origin origin = {.parent = parent, .name = name->text, .line = name->line};
		g_autoptr(GPtrArray) names = key_names(section);
		g_autofree char *known = g_strjoinv(", ", (char **)names->pdata);
		const char *closest = text_closest(name->text, (const char *const *)names->pdata);

		if (closest) {
			reader_blame(reader, &origin, "unknown key; did you mean \"%s\"?", closest);
			g_ptr_array_add(meant, (char *)closest);
		} else {
			reader_blame(reader, &origin, "unknown key; the keys here are %s", known);
		}
	}
}

static void set_default(struct reader *reader, const struct key *key, void *field)
{
	struct error err;

	if (key->fallback && !key->type->parse(reader, key, key->fallback, field, &err))
		g_error("the default of %s: %s", key->name, err.text);
	if (key->section && !key->place.many)
		for (const struct key *inner = key->section->keys; inner->name; inner++)
			set_default(reader, inner, member(field, inner->place.offset));
}

/* A struct being filled. */
struct target {
	void *object;
	const void *parent;
	struct origin *origin;
	bool inherited; /* it already holds its defaults */
};

static void read_section(struct reader *reader, const struct section *section, const node *map,
                         struct target target);

static void read_one(struct reader *reader, const struct key *key, const node *value,
                     struct target target)
{
	if (key->section)
		read_section(reader, key->section, value, target);
	else
		read_scalar(reader, key, value, target.object, target.origin);
}

static void read_label(struct reader *reader, const struct key *label, const node *name,
                       void *element, const struct origin *of_element)
{
	struct origin origin = *of_element;

	origin.field = member(element, label->place.offset);
	origin.size = label->place.size;
	read_scalar(reader, label, name, (void *)origin.field, remember(reader, origin));
}

static void read_many(struct reader *reader, const struct key *key, const node *value, void *object,
                      struct origin *origin)
{
	enum node_kind kind = key->label ? NODE_MAP : NODE_LIST;
	bool lone = kind == NODE_LIST && value->kind == NODE_TEXT;
	size_t count = lone ? 1 : node_count(value), size = key->place.size;

	if (value->kind != kind && !lone) {
		reader_blame(reader, origin, "expected %s, not %s",
		             key->label ? text_of("a map by %s", key->label->name).chars : "a list",
		             kind_name(value));
		return;
	}
	if (key->max_count && count > key->max_count) {
		reader_blame(reader, origin, "%zu entries; the limit is %zu", count,
		             key->max_count);
		return;
	}

	char *elements = reader_keep(reader, g_malloc0_n(count, size));
	size_t i;

	for (i = 0; i < count && reader->mistakes.count <= MAX_MISTAKES; i++) {
		const node *item = lone ? value : node_item(value, i);
		const node *name = key->label ? node_key(value, i) : NULL;
		char *element = elements + i * size;
		struct origin *of_element = remember(
			reader, (struct origin){element, size, origin, name ? name->text : NULL, i,
		                                (name ? name : item)->line, .given = true});

		if (name)
			read_label(reader, key->label, name, element, of_element);
		read_one(reader, key, item, (struct target){element, object, of_element});
	}
	*(void **)member(object, key->place.offset) = elements;
	*(size_t *)member(object, key->place.count_offset) = i;
}

/* Sets `line` to that of the key, which for a map or an alias is not that of the value. */
static const node *value_of(const struct section *section, const node *map, const struct key *key,
                            unsigned *line)
{
	if (map->kind == NODE_TEXT)
		return g_str_equal(key->name, section->shorthand) ? map : NULL;
	for (size_t i = 0; i < node_count(map); i++)
		if (g_str_equal(node_key(map, i)->text, key->name)) {
			*line = node_key(map, i)->line;
			return node_item(map, i);
		}
	return NULL;
}

static struct origin *read_key(struct reader *reader, const struct section *section,
                               const struct key *key, const node *map, struct target target)
{
	unsigned line = target.origin->line;
	const node *value = value_of(section, map, key, &line);
	void *field = member(target.object, key->place.offset);
	struct origin *origin = remember(
		reader, (struct origin){field, key->place.many ? sizeof(void *) : key->place.size,
	                                target.origin, key->name, .line = line,
	                                .given = value && value->kind != NODE_NULL});

	if (key->inherits)
		memcpy(field, key->inherits(target.object, target.parent), key->place.size);
	else if (!target.inherited)
		set_default(reader, key, field);
	if (origin->given && key->place.many)
		read_many(reader, key, value, target.object, origin);
	else if (origin->given)
		read_one(reader, key, value, (struct target){field, target.object, origin, true});
	else if (value && !key->section && !key->place.many && key->type != &type_node &&
	         key->type != &type_text)
		reader_blame(reader, origin, "has no value");
	return origin;
}

static void read_section(struct reader *reader, const struct section *section, const node *map,
                         struct target target)
{
	static const node nothing = {NODE_NULL};
	g_autoptr(GPtrArray) meant = g_ptr_array_new();

	if (map->kind == NODE_LIST || (map->kind == NODE_TEXT && !section->shorthand)) {
		reader_blame(reader, target.origin,
		             "expected a map of keys such as \"%s:\", not %s",
		             section->keys[0].name, kind_name(map));
		map = &nothing;
	}
	if (!section->open)
		refuse_unknown_keys(reader, section, map, target.origin, meant);
	for (const struct key *key = section->keys; key->name; key++) {
		struct origin *origin = read_key(reader, section, key, map, target);

		if (!origin->given && (map == &nothing || g_ptr_array_find(meant, key->name, NULL)))
			origin->wrong = true;
		if (!origin->given && key->required)
			reader_blame(reader, origin, "missing");
	}
}

void reader_fill(struct reader *reader, const node *root, const struct section *section,
                 void *object)
{
	struct origin *origin =
		remember(reader, (struct origin){.line = root->line, .given = true});

	read_section(reader, section, root, (struct target){.object = object, .origin = origin});
}

static node *tree_of_one(const struct key *key, const void *field)
{
	if (key->section)
		return schema_tree(key->section, field);

	g_autofree char *text = key->type->print(key, field);

	return text ? node_text(text) : NULL;
}

static node *tree_of_many(const struct key *key, const void *object)
{
	const void *elements = *(void **)member(object, key->place.offset);
	size_t count = *(size_t *)member(object, key->place.count_offset);
	node *many = node_new(key->label ? NODE_MAP : NODE_LIST);

	for (size_t i = 0; i < count; i++) {
		const void *element = member(elements, i * key->place.size);
		const struct key *label = key->label;
		g_autofree char *name =
			label ? label->type->print(label, member(element, label->place.offset))
			      : NULL;
		node *item = tree_of_one(key, element);

		if (name)
			node_add(many, name, item ? item : node_new(NODE_NULL));
		else if (item)
			node_append(many, item);
	}
	return many;
}

/* Zero without a default means "not set", and often cannot even be written. */
static bool is_unset(const struct key *key, const void *field)
{
	const uint8_t *bytes = field;

	if (key->fallback || key->required || key->always || key->section)
		return false;
	return bytes[0] == 0 && memcmp(bytes, bytes + 1, key->place.size - 1) == 0;
}

node *schema_tree(const struct section *section, const void *object)
{
	node *map = node_new(NODE_MAP);

	for (const struct key *key = section->keys; key->name; key++) {
		const void *field = member(object, key->place.offset);
		g_autoptr(node) value = key->place.many        ? tree_of_many(key, object)
		                        : is_unset(key, field) ? NULL
		                                               : tree_of_one(key, field);

		if (value && (!value->items || node_count(value) > 0 || key->always))
			node_add(map, key->name, g_steal_pointer(&value));
	}
	return map;
}
