/*
 * The files that an import reads. JSON, TOML and YAML all become trees; each value that is used is
 * ticked off, and those left over are listed, so that nothing is dropped without a word.
 */
#pragma once

#include "config/document.h"

struct import {
	const char *directory;
	node *as; /* the AS file so far */
	GString *notes, *mistakes;
	GHashTable *programs; /* the general.id of each TOML file so far */
};

typedef struct source {
	struct import *import;
	char *path;
	node *root;
	GHashTable *taken; /* a set of nodes */
} source;

/* The format follows from the name, and is YAML unless that ends in .json or .toml. */
source *source_open(struct import *import, const char *path);
/* Lists what was not taken. */
void source_close(source *file);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(source, source_close)

/* `keys` is "a.b.c" below `map`, in any case, as Go reads them. All take NULL for an empty map. */
const node *source_find(const node *map, const char *keys);
/* Ticks off the value and all within it. */
const node *source_take(source *file, const node *map, const char *keys);
/* NULL for a value that is missing or empty, or is not text; that is then left over. */
const char *source_text(source *file, const node *map, const char *keys);
/* The same, and also for zero, by which Go means the default. */
const char *source_amount(source *file, const node *map, const char *keys);

/* One value that only changes its name. */
struct renaming {
	const char *from, *to;
};

/*
 * Sets `keys`, "a.b.c" below `map` in the AS file, unless `text` is NULL. Where another file has
 * set something else, that stays and a note says so.
 */
void source_set(source *file, node *map, const char *keys, const char *text);
/* For a table ended by a zeroed row, with values as source_amount() takes them. */
void source_copy(source *file, const node *from, node *to, const struct renaming *table);
PRINTF(2, 3) void source_note(source *file, const char *format, ...);
