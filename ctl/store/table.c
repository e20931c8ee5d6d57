#include "store/table.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/sha.h>
#include <sqlite3.h>
#include <stdio.h>
#include <unistd.h>

#define FILE_MODE 0644 /* as SQLite would choose */

G_DEFINE_AUTOPTR_CLEANUP_FUNC(sqlite3_stmt, sqlite3_finalize)

/* SQLite does not notice a changed byte inside a value; the checksum does. */
static const char schema[] =
	"BEGIN;"
	"CREATE TABLE segments (kind INTEGER NOT NULL, id BLOB NOT NULL,"
	" ingress INTEGER NOT NULL, expiry INTEGER NOT NULL,"
	" checksum INTEGER NOT NULL, raw BLOB NOT NULL, PRIMARY KEY (kind, id));"
	"CREATE INDEX by_expiry ON segments (expiry);"
	"PRAGMA user_version = " G_STRINGIFY(SCHEMA_VERSION) "; COMMIT";

/* A power cut may lose the last changes, which beaconing brings back, but never the file. */
static const char settings[] =
	"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
	"PRAGMA temp_store = MEMORY; PRAGMA cache_size = -256;"
	"PRAGMA wal_autocheckpoint = 256; PRAGMA journal_size_limit = 2000000";

void row_free(void *row)
{
	segment_clear(&((struct row *)row)->seg);
	g_free(row);
}

/* `which` is the file control that gives the database's file or its log's. */
static int last_errno(sqlite3 *db, int which)
{
	sqlite3_file *file = NULL;
	int cause = 0;

	sqlite3_file_control(db, "main", which, &file);
	if (file && file->pMethods)
		file->pMethods->xFileControl(file, SQLITE_FCNTL_LAST_ERRNO, &cause);
	return cause;
}

/* A commit that fails does not set sqlite3_system_errno(), but the file remembers. */
static int cause_of(sqlite3 *db, int code)
{
	if (code != SQLITE_IOERR)
		return code == SQLITE_CANTOPEN ? sqlite3_system_errno(db) : 0;

	int of_log = last_errno(db, SQLITE_FCNTL_JOURNAL_POINTER);
	int of_file = last_errno(db, SQLITE_FCNTL_FILE_POINTER);

	return of_log ?: of_file ?: sqlite3_system_errno(db);
}

/* SQLITE_ERROR from our own statements means that the tables are not ours. */
static enum table_status status_of(sqlite3 *db, int code, struct error *err)
{
	int cause = cause_of(db, code);

	if (code == SQLITE_OK || code == SQLITE_DONE)
		return TABLE_OK;
	if (cause)
		error_set(err, "%s: %s", sqlite3_errmsg(db), g_strerror(cause));
	else
		error_set(err, "%s", sqlite3_errmsg(db));
	return code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR
	               ? TABLE_DAMAGED
	               : TABLE_FAILED;
}

static enum table_status execute(sqlite3 *db, const char *sql, struct error *err)
{
	return status_of(db, sqlite3_exec(db, sql, NULL, NULL, NULL), err);
}

static enum table_status read_version(sqlite3 *db, int *version, struct error *err)
{
	g_autoptr(sqlite3_stmt) query = NULL;
	/* With an exclusive lock the log needs no shared memory, which a full disk would fault. */
	int code = sqlite3_exec(db, "PRAGMA locking_mode = EXCLUSIVE", NULL, NULL, NULL);

	if (code == SQLITE_OK)
		code = sqlite3_prepare_v2(db, "PRAGMA user_version", -1, &query, NULL);
	if (code == SQLITE_OK)
		code = sqlite3_step(query);
	if (code != SQLITE_ROW)
		return status_of(db, code, err);
	*version = sqlite3_column_int(query, 0);
	if (*version <= SCHEMA_VERSION)
		return TABLE_OK;
	error_set(err, "its schema is version %d, from a newer Graft; this one knows version %d",
	          *version, SCHEMA_VERSION);
	return TABLE_TOO_NEW;
}

/* Where SQLite cannot create a file it tries to read it, and reports only that there is none. */
static bool create_if_missing(const char *path, struct error *err)
{
	auto_fd int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, FILE_MODE);

	return fd >= 0 || errno == EEXIST || fail_errno(err, "it cannot be created");
}

enum table_status table_open(const char *path, sqlite3 **db, struct error *err)
{
	if (!create_if_missing(path, err))
		return TABLE_FAILED;

	sqlite3 *opened;
	int version = 0, code = sqlite3_open(path, &opened);
	enum table_status status = status_of(opened, code, err);

	if (status == TABLE_OK)
		status = read_version(opened, &version, err);
	if (status == TABLE_OK)
		status = execute(opened, settings, err);
	if (status == TABLE_OK && version < SCHEMA_VERSION)
		status = execute(opened, schema, err);
	if (status == TABLE_OK)
		*db = opened;
	else
		table_close(opened, false);
	return status;
}

void table_close(sqlite3 *db, bool tidy)
{
	if (db)
		sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, !tidy, NULL);
	sqlite3_close(db);
}

bool table_has_moved(sqlite3 *db)
{
	int moved = false;

	sqlite3_file_control(db, "main", SQLITE_FCNTL_HAS_MOVED, &moved);
	return moved;
}

char *table_set_aside(const char *path, struct error *err)
{
	g_autofree char *aside = NULL;

	for (unsigned n = 1; !aside || access(aside, F_OK) == 0; n++) {
		g_free(aside);
		aside = g_strdup_printf("%s.damaged-%u", path, n);
	}

	g_autofree char *log = g_strconcat(path, "-wal", NULL);
	g_autofree char *log_aside = g_strconcat(aside, "-wal", NULL);

	if ((rename(log, log_aside) != 0 && errno != ENOENT) || rename(path, aside) != 0) {
		error_set_errno(err, "it is damaged and cannot be set aside");
		return NULL;
	}
	return g_steal_pointer(&aside);
}

static int64_t checksum(const struct row *row, struct bytes raw)
{
	uint8_t digest[SHA256_DIGEST_LENGTH];
	int64_t sum;

	memcpy(&sum, SHA256(raw.data, raw.len, digest), sizeof(sum));
	return GINT64_FROM_LE(sum) ^ ((int64_t)row->kind << 16 | row->ingress);
}

static bool read_row(sqlite3_stmt *query, GPtrArray *rows)
{
	struct row row = {.kind = sqlite3_column_int(query, 0),
	                  .ingress = sqlite3_column_int(query, 1)};
	struct bytes raw = {sqlite3_column_blob(query, 3)};

	raw.len = sqlite3_column_bytes(query, 3);
	if (row.kind >= STORE_KINDS || checksum(&row, raw) != sqlite3_column_int64(query, 2))
		return false;
	row.seg =
		segment_parse(raw, row.kind == STORE_BEACON ? FORM_BEACON : FORM_TERMINATED, NULL);
	if (row.seg) {
		row.id = row.seg->id;
		g_ptr_array_add(rows, g_memdup2(&row, sizeof(row)));
	}
	return true;
}

enum table_status table_read(sqlite3 *db, nanos now, GPtrArray *rows, struct error *err)
{
	g_autoptr(sqlite3_stmt) query = NULL;
	int code = sqlite3_prepare_v2(
		db, "SELECT kind, ingress, checksum, raw FROM segments WHERE expiry > ?", -1,
		&query, NULL);

	if (code != SQLITE_OK)
		return status_of(db, code, err);
	sqlite3_bind_int64(query, 1, now / SECOND);
	while ((code = sqlite3_step(query)) == SQLITE_ROW)
		if (!read_row(query, rows)) {
			error_set(err, "a segment does not match its checksum");
			return TABLE_DAMAGED;
		}
	return status_of(db, code, err);
}

static int write_row(sqlite3_stmt *statement, const struct row *row)
{
	sqlite3_reset(statement);
	sqlite3_bind_int64(statement, 1, row->kind);
	sqlite3_bind_blob(statement, 2, row->id.bytes, sizeof(row->id.bytes), SQLITE_STATIC);
	if (row->seg) {
		sqlite3_bind_int(statement, 3, row->ingress);
		sqlite3_bind_int64(statement, 4, row->seg->expiry / SECOND);
		sqlite3_bind_int64(statement, 5, checksum(row, row->seg->raw));
		sqlite3_bind_blob(statement, 6, row->seg->raw.data, (int)row->seg->raw.len,
		                  SQLITE_STATIC);
	}

	int code = sqlite3_step(statement);

	return code == SQLITE_DONE ? SQLITE_OK : code;
}

static enum table_status write_rows(sqlite3 *db, GHashTable *rows, struct error *err)
{
	g_autoptr(sqlite3_stmt) put = NULL;
	g_autoptr(sqlite3_stmt) drop = NULL;
	GHashTableIter at;
	struct row *row;
	int code = sqlite3_prepare_v2(db, "REPLACE INTO segments VALUES (?, ?, ?, ?, ?, ?)", -1,
	                              &put, NULL);

	if (code == SQLITE_OK)
		code = sqlite3_prepare_v2(db, "DELETE FROM segments WHERE kind = ? AND id = ?", -1,
		                          &drop, NULL);
	g_hash_table_iter_init(&at, rows);
	while (code == SQLITE_OK && g_hash_table_iter_next(&at, (void **)&row, NULL))
		code = write_row(row->seg ? put : drop, row);
	return status_of(db, code, err);
}

enum table_status table_write(sqlite3 *db, GHashTable *rows, nanos now, struct error *err)
{
	struct text begin = text_of("BEGIN; DELETE FROM segments WHERE expiry <= %lld",
	                            (long long)(now / SECOND));
	enum table_status status = execute(db, begin.chars, err);

	if (status == TABLE_OK)
		status = write_rows(db, rows, err);
	if (status == TABLE_OK)
		status = execute(db, "COMMIT", err);
	if (!sqlite3_get_autocommit(db))
		execute(db, "ROLLBACK", NULL);
	return status;
}
