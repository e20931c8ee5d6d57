/*
 * Changes wait in a set, where a later one replaces an earlier. One batch at a time goes to the
 * worker, which owns the file meanwhile; a batch that fails goes back into the set.
 */
#include "store/table.h"

#include "util/log.h"
#include "util/worker.h"

#define MAX_PENDING 200000
/* A few changes are written at once, so that a crash loses none; a stream of them, in batches. */
#define SHORT_DELAY (10 * MILLISECOND)
#define LONG_DELAY SECOND
#define SHORT_DELAYS_IN_A_ROW 20

/* The file, and how its last use went. */
struct disk {
	char *path;
	struct sqlite3 *db;
	enum table_status status;
	struct error error;
	char *set_aside; /* where the last use moved a damaged file to */
};

struct store {
	struct disk disk;
	GPtrArray *loaded;
	GHashTable *pending; /* a set of rows */
	GHashTable *batch;   /* another, while the worker has the disk */
	struct worker *worker;
	struct timer *timer;
	struct rate_limit haste;
	bool closing;

	char *failure, *damage; /* what to report, or NULL */
	char *damaged_file;
	uint64_t written, failures;
};

static unsigned row_hash(const void *row)
{
	return segment_id_hash(&((const struct row *)row)->id);
}

static int row_equal(const void *a, const void *b)
{
	return memcmp(a, b, offsetof(struct row, ingress)) == 0;
}

static GHashTable *row_set_new(void)
{
	return g_hash_table_new_full(row_hash, row_equal, row_free, NULL);
}

/* After any trouble the file is opened afresh. */
static void recover(struct disk *disk)
{
	if (disk->status == TABLE_OK)
		return;
	table_close(g_steal_pointer(&disk->db), false);
	if (disk->status == TABLE_DAMAGED)
		disk->set_aside = table_set_aside(disk->path, &disk->error);
}

static void write_batch(void *job)
{
	struct store *store = job;
	struct disk *disk = &store->disk;

	if (disk->db && table_has_moved(disk->db))
		table_close(g_steal_pointer(&disk->db), false);
	disk->status = disk->db ? TABLE_OK : table_open(disk->path, &disk->db, &disk->error);
	if (disk->status == TABLE_OK)
		disk->status = table_write(disk->db, store->batch, wall_time(), &disk->error);
	recover(disk);
}

static void note_status(struct store *store)
{
	struct disk *disk = &store->disk;
	g_autofree char *before = g_steal_pointer(&store->failure);

	store->failures += disk->status != TABLE_OK;
	if (disk->set_aside) {
		g_free(store->damage);
		g_free(store->damaged_file);
		store->damaged_file = g_steal_pointer(&disk->set_aside);
		store->damage = g_strdup_printf("%s was damaged (%s) and is set aside as %s",
		                                disk->path, disk->error.text, store->damaged_file);
		log_error("%s", store->damage);
	} else if (disk->status != TABLE_OK) {
		store->failure =
			g_strdup_printf("cannot write %s: %s", disk->path, disk->error.text);
		if (!before)
			log_error("%s; carrying on from memory", store->failure);
	} else if (before) {
		log_info("%s can be written again", disk->path);
	}
}

static void schedule(struct store *store)
{
	if (store->closing || store->batch || timer_is_set(store->timer) ||
	    !g_hash_table_size(store->pending))
		return;

	bool soon = !store->failure && rate_limit_allows(&store->haste, 2 * LONG_DELAY,
	                                                 SHORT_DELAYS_IN_A_ROW, monotonic_time());

	timer_set(store->timer, soon ? SHORT_DELAY : LONG_DELAY);
}

/* What has expired meanwhile is let go, so that a disk that stays full does not fill memory. */
static int put_back(void *element, void *same, void *pending)
{
	const struct row *row = element;

	if ((row->seg && row->seg->expiry <= wall_time()) ||
	    g_hash_table_size(pending) >= MAX_PENDING)
		return false;
	return !g_hash_table_contains(pending, row) && g_hash_table_add(pending, element);
}

static void batch_done(void *job)
{
	struct store *store = job;
	g_autoptr(GHashTable) batch = g_steal_pointer(&store->batch);

	note_status(store);
	if (store->disk.status == TABLE_OK)
		store->written += g_hash_table_size(batch);
	else
		g_hash_table_foreach_steal(batch, put_back, store->pending);
	schedule(store);
}

static void take_batch(struct store *store)
{
	store->batch = store->pending;
	store->pending = row_set_new();
}

static void flush(void *arg)
{
	struct store *store = arg;

	take_batch(store);
	worker_submit(store->worker, write_batch, batch_done, store);
}

static void change(struct store *store, struct row row)
{
	if (g_hash_table_size(store->pending) >= MAX_PENDING &&
	    !g_hash_table_contains(store->pending, &row))
		return;
	if (row.seg)
		segment_ref(row.seg);
	g_hash_table_add(store->pending, g_memdup2(&row, sizeof(row)));
	schedule(store);
}

struct store *store_open(struct event_base *loop, const char *directory, struct error *err)
{
	struct store *store = g_new0(struct store, 1);
	struct disk *disk = &store->disk;

	store->loaded = g_ptr_array_new_with_free_func(row_free);
	store->pending = row_set_new();
	store->worker = worker_new(loop);
	store->timer = timer_new(loop, flush, store);
	disk->path = g_build_filename(directory, STORE_FILE, NULL);
	disk->status = table_open(disk->path, &disk->db, &disk->error);
	if (disk->status == TABLE_TOO_NEW) {
		error_set(err, "%s: %s", disk->path, disk->error.text);
		store_close(store);
		return NULL;
	}
	if (disk->status == TABLE_OK)
		disk->status = table_read(disk->db, wall_time(), store->loaded, &disk->error);
	recover(disk);
	note_status(store);
	/* What could be read of a damaged file goes into the new one. */
	for (size_t i = 0; store->damage && i < store->loaded->len; i++)
		change(store, *(struct row *)store->loaded->pdata[i]);
	return store;
}

void store_close(struct store *store)
{
	if (!store)
		return;
	store->closing = true;
	timer_free(store->timer);
	worker_free(store->worker);
	if (g_hash_table_size(store->pending)) {
		take_batch(store);
		write_batch(store);
		batch_done(store);
	}
	table_close(store->disk.db, true);
	g_hash_table_unref(store->pending);
	g_ptr_array_unref(store->loaded);
	g_free(store->disk.path);
	g_free(store->failure);
	g_free(store->damage);
	g_free(store->damaged_file);
	g_free(store);
}

void store_load(struct store *store, enum store_kind kind, store_visitor *visit, void *arg)
{
	for (unsigned i = store->loaded->len; i-- > 0;) {
		const struct row *row = store->loaded->pdata[i];

		if (row->kind == kind) {
			visit(arg, row->seg, row->ingress);
			g_ptr_array_remove_index_fast(store->loaded, i);
		}
	}
}

void store_put(struct store *store, enum store_kind kind, const segment *seg, uint16_t ingress)
{
	change(store, (struct row){seg->id, kind, ingress, seg});
}

void store_delete(struct store *store, enum store_kind kind, const struct segment_id *id)
{
	change(store, (struct row){*id, kind});
}

static void report_metrics(const struct store *store, struct report *report)
{
	static const struct metric written = {"graft_store_changes_total", "counter",
	                                      "Changes written to the database."};
	static const struct metric failures = {"graft_store_failures_total", "counter",
	                                       "Times that the database could not be used."};
	static const struct metric pending = {"graft_store_pending_changes", "gauge",
	                                      "Changes that wait to be written."};

	report_metric(report, &written, NULL, store->written);
	report_metric(report, &failures, NULL, store->failures);
	report_metric(report, &pending, NULL,
	              g_hash_table_size(store->pending) +
	                      (store->batch ? g_hash_table_size(store->batch) : 0));
}

void store_report(const struct store *store, struct report *report)
{
	if (report->topic == TOPIC_METRICS)
		report_metrics(store, report);
	if (report->topic != TOPIC_STATUS && report->topic != TOPIC_DOCTOR)
		return;
	if (store->failure)
		report_problem(report, "state_not_saved",
		               "free space in the state directory or mend its permissions; "
		               "until then a restart waits for new beacons",
		               "%s", store->failure);
	if (store->damage && g_file_test(store->damaged_file, G_FILE_TEST_EXISTS))
		report_problem(report, "state_damaged",
		               "check the disk, then delete the damaged file", "%s", store->damage);
}
