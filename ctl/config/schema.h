/*
 * YAML to structs and back, driven by tables. One row per key gives its place in the struct, its
 * type, its bounds and its default:
 *
 *	static const struct key link_keys[] = {
 *		{"a", FIELD(struct link, a), &type_ia, .required = true},
 *		{"mtu", FIELD(struct link, mtu), &type_number, "1472", .min = 1, .max = 65535},
 *		{"tags", LIST(struct link, tags, tag_count), &type_text},
 *		{"bfd", FIELD(struct link, bfd), .section = &bfd_section},
 *		{0},
 *	};
 *
 * Reading goes on after a mistake, so that one run finds them all. The reader remembers where each
 * field came from, so a check across keys blames a field and need not know of lines.
 */
#pragma once

#include "config/document.h"

struct key;
struct reader;

/* A value written as one scalar. */
struct key_type {
	/* Text that it keeps comes from reader_keep(). */
	bool (*parse)(struct reader *reader, const struct key *key, const char *text, void *value,
	              struct error *err);
	/* NULL for a value that is unset, which is then left out. */
	char *(*print)(const struct key *key, const void *value);
};

extern const struct key_type type_bool, /* true, yes, on and their opposites, in any case */
	type_number,                    /* unsigned and of the field's size, within min and max */
	type_choice,                    /* an enum: the index in `choices`, in any case */
	type_real,                      /* a double, no further from zero than max */
	type_duration,                  /* nanos, within min and max */
	type_bandwidth,                 /* uint64_t kbit/s, from "10Gbit/s" */
	type_text,                      /* const char *, of at most max bytes */
	type_name,                      /* the same, of letters, digits, '.', '_' and '-' */
	type_path,                      /* the same, made absolute from the file's folder */
	type_ia,                        /* isd_as */
	type_ia_pattern,                /* the same, wildcards allowed */
	type_endpoint,                  /* struct endpoint */
	type_ip,                        /* struct ip */
	type_prefix,                    /* struct prefix */
	type_port_range,                /* struct port_range, from "31000-32767", "all" or "none" */
	type_node; /* const node *: whatever YAML stands there, valid while the reader is */

/* A struct written as a map. */
struct section {
	const struct key *keys; /* read in this order; ended by a zeroed row */
	bool open;              /* ignore unknown keys */
	/* Optional: a lone scalar may stand for the map, as the value of this key. */
	const char *shorthand;
};

struct key {
	const char *name;
	struct place {
		size_t offset, size; /* the size of one element, if there are many */
		size_t count_offset;
		bool many;
	} place;
	const struct key_type *type; /* NULL for a section */
	const char *fallback;        /* the default, as it would be written; else zero */
	bool required;
	bool always;                /* print it also when it is zero or empty */
	uint64_t min, max;          /* a max of 0 is the type's own limit */
	size_t max_count;           /* of a LIST; 0 is no limit */
	const char *const *choices; /* ended by NULL; "" skips a value */
	const struct section *section;
	/* Makes a LIST a map from labels to elements, and says where a label goes in one. */
	const struct key *label;
	/*
	 * Defaults instead of the table's, from the struct with this key or the one above. Its
	 * numbers need a fallback or `always`: a zero that was not printed would be inherited over.
	 */
	const void *(*inherits)(const void *object, const void *parent);
};

#define FIELD(type, member) {offsetof(type, member), sizeof(((type *)0)->member), 0, false}
/* A pointer to the elements and a size_t. One scalar is taken for a list of one. */
#define LIST(type, member, count) \
	{offsetof(type, member), sizeof(((type *)0)->member[0]), offsetof(type, count), true}

/* All that the structs point at is added to `memory`, an array that frees with g_free(). */
struct reader *reader_new(const char *path, GPtrArray *memory);
/* Frees the reader. True if there was no mistake; else `mistakes` has gained a line for each. */
bool reader_finish(struct reader *reader, GString *mistakes);

/* The text as a tree that the reader owns; NULL after a mistake of syntax. */
const node *reader_parse(struct reader *reader, const char *text);
/* Fills the zeroed `object`. Fields with mistakes stay zero. */
void reader_fill(struct reader *reader, const node *root, const struct section *section,
                 void *object);

/* Takes `block`, from g_malloc(), into `memory`. */
void *reader_keep(struct reader *reader, void *block);
/* The absolute folder of the file. */
const char *reader_folder(const struct reader *reader);

/* The following take a field or an element that reader_fill() went over, as an lvalue. */
struct origin {
	const void *field;
	size_t size;
	const struct origin *parent;
	const char *name; /* NULL for an item of a list, which has an index instead */
	unsigned index;
	unsigned line; /* if it was not given, that of the map which lacks it */
	bool given, wrong;
};

#define origin_of(reader, field) reader_origin(reader, &(field), sizeof(field))
/* It was written in the file, and rightly so far. */
#define is_given(reader, field) \
	(origin_of(reader, field)->given && !origin_of(reader, field)->wrong)
/* Adds a mistake, unless the field already has one. */
#define blame(reader, field, ...) reader_blame(reader, origin_of(reader, field), __VA_ARGS__)

struct origin *reader_origin(struct reader *reader, const void *field, size_t size);
PRINTF(3, 4)
void reader_blame(struct reader *reader, struct origin *origin, const char *format, ...);
/* For what will not work, in a file that is accepted all the same. */
void reader_warn(struct reader *reader, const struct origin *origin, const char *text);
/* Before reader_finish(): a line for each warning, kept in `memory`. */
const char *reader_warnings(struct reader *reader);

/* The struct as a tree that reads back the same. */
node *schema_tree(const struct section *section, const void *object);
