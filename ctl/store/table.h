/* The SQLite file behind the store. One thread at a time may use it. */
#pragma once

#include "store/store.h"

#define SCHEMA_VERSION 1

/* A row, or with no segment, its removal. */
struct row {
	struct segment_id id;
	uint32_t kind;
	uint16_t ingress;
	const segment *seg;
};

void row_free(void *row);

enum table_status {
	TABLE_OK,
	TABLE_FAILED, /* perhaps only for now, as with a full disk */
	TABLE_DAMAGED,
	TABLE_TOO_NEW
};

struct sqlite3;

/* Creates the file if there is none. Sets `db` only on success. */
enum table_status table_open(const char *path, struct sqlite3 **db, struct error *err);
/* Unless `tidy`, the write-ahead log is not merged, so the files stay as they are. */
void table_close(struct sqlite3 *db, bool tidy);
/* Whether the file was removed or replaced. SQLite would go on writing to it, with no error. */
bool table_has_moved(struct sqlite3 *db);
/* Renames a closed, damaged file and its log. Returns the new path. */
char *table_set_aside(const char *path, struct error *err);

/* Appends the rows that have not expired. Those before any damage are sound. */
enum table_status table_read(struct sqlite3 *db, nanos now, GPtrArray *rows, struct error *err);
/* All of a set of rows or none. It also removes what has expired. */
enum table_status table_write(struct sqlite3 *db, GHashTable *rows, nanos now, struct error *err);
