#include "check.h"

#include "isd_bench.h"
#include "util/file.h"
#include <errno.h>
#include <signal.h>
#include <sqlite3.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#define NOBODY 65534
#define WAITING_CHANGES 200000

/* The bench only lends its segments, its loop and a folder. */
static char *path_of(const struct bench *bench, const char *suffix)
{
	return g_strconcat(bench->directory, "/" STORE_FILE, suffix, NULL);
}

static struct store *open_store(struct bench *bench)
{
	struct store *store = store_open(bench->loop, bench->directory, NULL);

	assert_non_null(store);
	return store;
}

static void put(struct bench *bench, struct store *store, uint16_t interface)
{
	auto_segment *seg = bench_segment(bench, CORE_A, interface, 0);

	store_put(store, STORE_UP, seg, interface);
}

static void note_ingress(void *found, const segment *seg, uint16_t ingress)
{
	*(unsigned *)found |= 1 << ingress;
}

static unsigned load(struct store *store, enum store_kind kind)
{
	unsigned found = 0;

	store_load(store, kind, note_ingress, &found);
	return found;
}

static unsigned reload(struct bench *bench, enum store_kind kind)
{
	struct store *store = open_store(bench);
	unsigned found = load(store, kind);

	store_close(store);
	return found;
}

static bool reports(const struct store *store, const char *cause)
{
	g_autoptr(json_t) tables = json_object();

	store_report(store, &(struct report){TOPIC_DOCTOR, "c1", tables});

	g_autofree char *text = json_dumps(tables, 0);

	return strstr(text, cause);
}

static GBytes *content_of(const struct bench *bench, const char *suffix)
{
	g_autofree char *path = path_of(bench, suffix);
	GBytes *content = file_read(path, 1 << 24, NULL);

	assert_non_null(content);
	return content;
}

static void the_last_change_counts_and_kinds_stay_apart(void **state)
{
	struct store *store = open_store(*state);
	auto_segment *seg = bench_segment(*state, CORE_A, 1, 0);
	auto_segment *expired = bench_segment(*state, CORE_A, 2, 2 * HOUR);

	store_put(store, STORE_UP, seg, 1);
	store_put(store, STORE_UP, seg, 2);
	store_put(store, STORE_UP, expired, 3);
	store_put(store, STORE_DOWN, seg, 4);
	store_put(store, STORE_CORE, seg, 5);
	store_delete(store, STORE_CORE, &seg->id);
	store_close(store);
	assert_int_equal(reload(*state, STORE_UP), 1 << 2);
	assert_int_equal(reload(*state, STORE_DOWN), 1 << 4);
	assert_int_equal(reload(*state, STORE_CORE), 0);
}

static void a_damaged_file_is_set_aside_and_a_new_one_takes_over(void **state)
{
	g_autofree char *path = path_of(*state, "");

	for (int round = 1; round <= 3; round++) {
		struct store *store = open_store(*state);
		auto_segment *seg = bench_segment(*state, CORE_A, 1, 0);
		size_t len;

		store_put(store, STORE_UP, seg, 1);
		store_close(store);

		g_autofree uint8_t *bytes = g_bytes_unref_to_data(content_of(*state, ""), &len);

		if (round == 1)
			memset(bytes, 'x', 100);
		else if (round == 2)
			len /= 2;
		else
			((uint8_t *)memmem(bytes, len, seg->raw.data,
			                   seg->raw.len))[seg->raw.len - 1] ^= 1;
		assert_true(file_replace(path, (struct bytes){bytes, len}, 0600, NULL));
		store = open_store(*state);
		assert_true(reports(store, "state_damaged"));
		assert_false(load(store, STORE_UP) & 1 << 1);
		put(*state, store, 2);
		store_close(store);

		g_autoptr(GBytes) aside = content_of(*state, text_of(".damaged-%d", round).chars);

		assert_true(bytes_equal(bytes_of(aside), (struct bytes){bytes, len}));
		assert_int_equal(reload(*state, STORE_UP), 1 << 2);
	}
}

static void a_newer_database_is_refused_untouched_log_and_all(void **state)
{
	struct bench *bench = *state;
	g_autofree char *path = path_of(bench, "");
	struct error err;
	sqlite3 *db;

	store_close(open_store(bench));
	sqlite3_open(path, &db);
	sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
	assert_int_equal(sqlite3_exec(db, "PRAGMA user_version = 99", NULL, NULL, NULL), SQLITE_OK);
	sqlite3_close(db);

	g_autoptr(GBytes) file = content_of(bench, "");
	g_autoptr(GBytes) log = content_of(bench, "-wal");

	assert_null(store_open(bench->loop, bench->directory, &err));
	assert_non_null(strstr(err.text, "version 99, from a newer Graft"));

	g_autoptr(GBytes) file_after = content_of(bench, "");
	g_autoptr(GBytes) log_after = content_of(bench, "-wal");

	assert_true(g_bytes_equal(file, file_after) && g_bytes_equal(log, log_after));
}

static void changes_wait_out_a_disk_that_takes_no_more(void **state)
{
	struct bench *bench = *state;
	struct store *store = open_store(bench);
	struct rlimit usual;

	signal(SIGXFSZ, SIG_IGN);
	getrlimit(RLIMIT_FSIZE, &usual);
	setrlimit(RLIMIT_FSIZE, &(struct rlimit){1, usual.rlim_max});
	put(bench, store, 1);
	BENCH_UNTIL(bench, reports(store, "state_not_saved"));
	put(bench, store, 2);
	setrlimit(RLIMIT_FSIZE, &usual);
	assert_true(reports(store, g_strerror(EFBIG)));
	BENCH_UNTIL(bench, !reports(store, "state_not_saved"));
	store_close(store);
	assert_int_equal(reload(bench, STORE_UP), 1 << 1 | 1 << 2);
}

static void a_folder_that_cannot_be_written_is_named_as_the_cause(void **state)
{
	struct bench *bench = *state;
	uid_t user = geteuid();

	assert_int_equal(chmod(bench->directory, 0555), 0);
	assert_int_equal(seteuid(user ?: NOBODY), 0);

	struct store *store = store_open(bench->loop, bench->directory, NULL);

	assert_int_equal(seteuid(user), 0);
	assert_int_equal(chmod(bench->directory, 0700), 0);
	assert_true(reports(store, g_strerror(EACCES)));
	store_close(store);
}

static int64_t metric(const struct store *store, const char *name)
{
	g_autoptr(json_t) tables = json_object();
	const json_t *row;
	size_t i;

	store_report(store, &(struct report){TOPIC_METRICS, "c1", tables});
	json_array_foreach(json_object_get(tables, "metrics"), i, row)
		if (g_str_equal(json_get_text(row, "name"), name))
			return (int64_t)json_number_value(json_object_get(row, "value"));
	return -1;
}

static void a_file_that_is_removed_while_open_is_made_again(void **state)
{
	struct bench *bench = *state;
	struct store *store = open_store(bench);
	g_autofree char *path = path_of(bench, "");

	put(bench, store, 1);
	BENCH_UNTIL(bench, metric(store, "graft_store_changes_total") == 1);
	assert_int_equal(remove(path), 0);
	put(bench, store, 2);
	store_close(store);
	assert_int_equal(reload(bench, STORE_UP), 1 << 2);
}

static void what_has_expired_does_not_wait_for_the_disk(void **state)
{
	struct bench *bench = *state;
	struct store *store = store_open(bench->loop, "/dev/null", NULL);
	auto_segment *expired = bench_segment(bench, CORE_A, 2, 2 * HOUR);

	put(bench, store, 1);
	store_put(store, STORE_UP, expired, 2);
	BENCH_UNTIL(bench, metric(store, "graft_store_pending_changes") == 1);
	store_close(store);
}

static void changes_past_the_limit_do_not_wait_for_the_disk(void **state)
{
	struct bench *bench = *state;
	g_autofree char *path = path_of(bench, "");
	auto_segment *last = bench_segment(bench, CORE_A, 1, 0);
	struct segment_id made_up = {0};

	assert_int_equal(mkdir(path, 0700), 0);

	struct store *store = open_store(bench);

	assert_true(reports(store, "state_not_saved"));
	for (uint32_t i = 1; i < WAITING_CHANGES; i++) {
		memcpy(made_up.bytes, &i, sizeof(i));
		store_delete(store, STORE_DOWN, &made_up);
	}
	store_put(store, STORE_UP, last, 1);
	put(bench, store, 2);
	store_put(store, STORE_UP, last, 3); /* takes no more room */
	assert_int_equal(metric(store, "graft_store_pending_changes"), WAITING_CHANGES);
	assert_int_equal(rmdir(path), 0);
	store_close(store);
	assert_int_equal(reload(bench, STORE_UP), 1 << 3);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_BENCH(the_last_change_counts_and_kinds_stay_apart),
		ON_BENCH(a_damaged_file_is_set_aside_and_a_new_one_takes_over),
		ON_BENCH(a_newer_database_is_refused_untouched_log_and_all),
		ON_BENCH(changes_wait_out_a_disk_that_takes_no_more),
		ON_BENCH(a_folder_that_cannot_be_written_is_named_as_the_cause),
		ON_BENCH(a_file_that_is_removed_while_open_is_made_again),
		ON_BENCH(what_has_expired_does_not_wait_for_the_disk),
		ON_BENCH(changes_past_the_limit_do_not_wait_for_the_disk),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
