#include "config/toml.h"

#include "config/mistakes.h"
#include "config/slip.h"

#define BARE_KEY G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "_-"
#define BARE_VALUE BARE_KEY "+.:"
#define MAX_KEYS 1000 /* of one table, which is searched from its start */

struct scanner {
	const char *at;
	struct error *err;
};

static void skip_blanks(struct scanner *in)
{
	in->at += strspn(in->at, " \t");
}

/* Also line ends and comments. */
static void skip_space(struct scanner *in)
{
	while (*(in->at += strspn(in->at, " \t\n")) == '#')
		in->at += strcspn(in->at, "\n");
}

static bool skip(struct scanner *in, const char *token)
{
	if (strncmp(in->at, token, strlen(token)) != 0)
		return false;
	in->at += strlen(token);
	return true;
}

static bool expect(struct scanner *in, const char *token)
{
	skip_blanks(in);
	return skip(in, token) || fail(in->err, "expected \"%s\"", token);
}

static bool read_escape(struct scanner *in, GString *text)
{
	static const char letters[] = "btnfr\"\\", meanings[] = "\b\t\n\f\r\"\\";
	const char *letter = *in->at ? strchr(letters, *in->at) : NULL;
	size_t digits = *in->at == 'u' ? 4 : *in->at == 'U' ? 8 : 0;
	gunichar character = 0;

	if (letter) {
		g_string_append_c(text, meanings[letter - letters]);
		in->at++;
		return true;
	}
	if (in->at[strspn(in->at, " \t")] == '\n') {
		in->at += strspn(in->at, " \t\n");
		return true;
	}
	for (; digits > 0 && g_ascii_isxdigit(in->at[1]); digits--)
		character = character << 4 | g_ascii_xdigit_value(*++in->at);
	if (digits > 0 || character == 0 || !g_unichar_validate(character))
		return fail(in->err, "a backslash that starts no escape");
	g_string_append_unichar(text, character);
	in->at++;
	return true;
}

static char *read_quoted(struct scanner *in)
{
	g_autoptr(GString) text = g_string_new(NULL);
	bool literal = *in->at == '\'';
	const char *quote = literal ? "'''" : "\"\"\"";
	bool multiline = skip(in, quote);

	if (multiline)
		skip(in, "\n");
	else
		skip(in, quote += 2);
	while (!skip(in, quote)) {
		if (!*in->at || (*in->at == '\n' && !multiline)) {
			error_set(in->err, "the closing quote is missing");
			return NULL;
		}
		if (literal || !skip(in, "\\"))
			g_string_append_c(text, *in->at++);
		else if (!read_escape(in, text))
			return NULL;
	}
	return g_string_free(g_steal_pointer(&text), false);
}

static char *read_word(struct scanner *in, const char *bare, const char *what)
{
	skip_blanks(in);
	if (*in->at == '"' || *in->at == '\'')
		return read_quoted(in);

	size_t len = strspn(in->at, bare);

	if (len == 0) {
		error_set(in->err, "expected a %s", what);
		return NULL;
	}
	in->at += len;
	return g_strndup(in->at - len, len);
}

static bool add(struct scanner *in, node *table, const char *key, node *value)
{
	if (node_get(table, key))
		return fail(in->err, "duplicate key \"%.60s\"", key);
	if (node_count(table) >= MAX_KEYS)
		return fail(in->err, "more than %d keys in one table", MAX_KEYS);
	node_add(table, key, node_ref(value));
	return true;
}

/* The table or list under `key`, added if need be. A table in a list is that list's last. */
static node *enter(struct scanner *in, node *table, const char *key, enum node_kind kind)
{
	g_autoptr(node) fresh = node_new(kind);
	node *inner = node_get(table, key);

	if (!inner)
		return add(in, table, key, fresh) ? node_get(table, key) : NULL;
	if (kind == NODE_MAP && inner->kind == NODE_LIST && node_count(inner) > 0)
		inner = node_item(inner, node_count(inner) - 1);
	if (inner->kind == kind)
		return inner;
	error_set(in->err, "\"%.60s\" already has a value", key);
	return NULL;
}

/* Where a value goes. */
struct place_in_tree {
	node *table;
	size_t depth;
};

static bool descend(struct scanner *in, struct place_in_tree *place)
{
	return ++place->depth <= MAX_DOCUMENT_DEPTH ||
	       fail(in->err, "nested more than %d deep", MAX_DOCUMENT_DEPTH);
}

/* Of "a.b.c", enters a and b and returns "c". */
static char *read_key(struct scanner *in, struct place_in_tree *place)
{
	while (descend(in, place)) {
		g_autofree char *key = read_word(in, BARE_KEY, "key");

		skip_blanks(in);
		if (!key || !skip(in, "."))
			return g_steal_pointer(&key);
		if (!(place->table = enter(in, place->table, key, NODE_MAP)))
			break;
	}
	return NULL;
}

static node *read_value(struct scanner *in, size_t depth);

static bool read_pair(struct scanner *in, struct place_in_tree place)
{
	g_autofree char *key = read_key(in, &place);
	g_autoptr(node) value = key && expect(in, "=") ? read_value(in, place.depth) : NULL;

	return value && add(in, place.table, key, value);
}

static bool read_member(struct scanner *in, struct place_in_tree place)
{
	if (place.table->kind == NODE_MAP)
		return read_pair(in, place);

	node *item = descend(in, &place) ? read_value(in, place.depth) : NULL;

	if (item)
		node_append(place.table, item);
	return item;
}

static node *read_collection(struct scanner *in, enum node_kind kind, const char *end, size_t depth)
{
	g_autoptr(node) collection = node_new(kind);

	for (skip_space(in); !skip(in, end); skip_space(in)) {
		if (!read_member(in, (struct place_in_tree){collection, depth}))
			return NULL;
		skip_space(in);
		if (*in->at != *end && !expect(in, ","))
			return NULL;
	}
	return g_steal_pointer(&collection);
}

static node *read_value(struct scanner *in, size_t depth)
{
	skip_blanks(in);
	if (skip(in, "["))
		return read_collection(in, NODE_LIST, "]", depth);
	if (skip(in, "{"))
		return read_collection(in, NODE_MAP, "}", depth);

	g_autofree char *text = read_word(in, BARE_VALUE, "value");

	return text ? node_text(text) : NULL;
}

/* After the first bracket. */
static bool read_header(struct scanner *in, struct place_in_tree *place)
{
	bool listed = skip(in, "[");
	g_autofree char *key = read_key(in, place);
	node *inner = key ? enter(in, place->table, key, listed ? NODE_LIST : NODE_MAP) : NULL;

	if (!inner)
		return false;
	place->table = listed ? node_new(NODE_MAP) : inner;
	if (listed)
		node_append(inner, place->table);
	return expect(in, listed ? "]]" : "]");
}

static bool read_lines(struct scanner *in, node *root)
{
	struct place_in_tree current = {root};

	for (skip_space(in); *in->at; skip_space(in)) {
		bool header = skip(in, "[");

		if (header)
			current = (struct place_in_tree){root};
		if (!(header ? read_header(in, &current) : read_pair(in, current)))
			return false;
		skip_blanks(in);
		if (!strchr("#\n", *in->at))
			return fail(in->err, "expected the end of the line");
	}
	return true;
}

node *toml_read(const char *text, struct mistakes *mistakes)
{
	g_autoptr(node) root = node_new(NODE_MAP);
	struct error err;
	struct scanner in = {text, &err};
	unsigned line = 1;

	if (read_lines(&in, root))
		return g_steal_pointer(&root);
	for (const char *at = text; at < in.at; at++)
		line += *at == '\n';
	mistakes_add(mistakes, line, "not TOML", slip_on_line(text, line, false) ?: err.text);
	return NULL;
}
