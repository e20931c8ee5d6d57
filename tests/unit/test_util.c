#include "check.h"

#include "util/channel.h"
#include "util/file.h"
#include "util/table.h"
#include "util/text.h"
#include "util/worker.h"
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define LITERAL(text) ((struct bytes){(const uint8_t *)(text), sizeof(text) - 1})

static void durations_are_read_as_people_write_them(void **state)
{
	const struct {
		const char *text;
		nanos value;
	} cases[] = {
		{"0", 0},
		{"200ms", 200 * MILLISECOND},
		{"337.5s", 337500 * MILLISECOND},
		{"1h30m", 90 * MINUTE},
		{"5 s", 5 * SECOND},
		{"2w", 14 * DAY},
		{"7µs", 7000},
	};
	const char *wrong[] = {"", "5", "s", "-1s", "5x", "1.2.3s", "101y", "1e9s"};
	nanos value;

	FOR_EACH(each, cases, G_N_ELEMENTS(cases)) {
		assert_true(duration_parse(each->text, &value, NULL));
		assert_int_equal(value, each->value);
	}
	FOR_EACH(text, wrong, G_N_ELEMENTS(wrong))
		assert_false(duration_parse(*text, &value, NULL));
}

static void a_printed_duration_reads_back_exactly(void **state)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);

	for (int i = 0; i < 2000; i++) {
		nanos value = (nanos)g_rand_int(random) << g_rand_int_range(random, 0, 29), back;

		assert_true(duration_parse(duration_str(value), &back, NULL));
		assert_int_equal(back, value);
	}
}

static void a_rate_limit_allows_its_burst_and_then_its_rate(void **state)
{
	struct rate_limit limit = {0};
	int allowed = 0;

	for (int i = 0; i < 100; i++)
		allowed += rate_limit_allows(&limit, SECOND, 5, HOUR);
	assert_int_equal(allowed, 5);
	assert_true(rate_limit_allows(&limit, SECOND, 5, HOUR + SECOND));
	assert_false(rate_limit_allows(&limit, SECOND, 5, HOUR + SECOND));
}

static void every_encoding_decodes_to_the_same_text(void **state)
{
	const struct bytes forms[] = {
		LITERAL("a\nz\n"),         LITERAL("\xef\xbb\xbf\x61\r\nz\r\n"),
		LITERAL("a\rz\r"),         LITERAL("\xff\xfe\x61\0\n\0z\0\n\0"),
		LITERAL("\0a\0\n\0z\0\n"),
	};
	struct error err;

	FOR_EACH(form, forms, G_N_ELEMENTS(forms)) {
		g_autofree char *text = text_decode(*form, NULL);

		assert_string_equal(text, "a\nz\n");
	}
	assert_null(text_decode(LITERAL("a\nZ\xfcrich"), &err));
	assert_non_null(strstr(err.text, "line 2: byte 0xfc"));
}

static void escaped_text_cannot_start_a_line_or_steer_a_terminal(void **state)
{
	g_autofree char *escaped = text_escape("Zürich\n\x1b[2J\xff");

	assert_string_equal(escaped, "Zürich\\x0a\\x1b[2J\\xff");
}

static void only_a_near_miss_gets_a_suggestion(void **state)
{
	const char *const words[] = {"routers", "remote", "interfaces", NULL};

	assert_string_equal(text_closest("remtoe", words), "remote");
	assert_string_equal(text_closest("Router", words), "routers");
	assert_null(text_closest("colour", words));
}

static void a_long_context_never_pushes_out_the_cause(void **state)
{
	g_autofree char *context = g_strnfill(1000, 'x');
	struct error err;

	error_set(&err, "the cause");
	error_prefix(&err, "%s", context);
	assert_true(g_str_has_suffix(err.text, "x: the cause"));
}

static void a_created_file_is_never_overwritten(void **state)
{
	g_autofree char *folder = g_dir_make_tmp(NULL, NULL);
	g_autofree char *path = g_build_filename(folder, "key", NULL);
	g_autoptr(GBytes) content = NULL;
	struct stat file;

	assert_true(file_create(path, LITERAL("first"), 0600, NULL));
	assert_false(file_create(path, LITERAL("second"), 0600, NULL));
	content = file_read(path, 5, NULL);
	assert_true(bytes_equal(bytes_of(content), LITERAL("first")));
	assert_null(file_read(path, 4, NULL));
	assert_int_equal(stat(path, &file), 0);
	assert_int_equal(file.st_mode & 0777, 0600);
	assert_int_equal(unlink(path), 0);
	assert_int_equal(rmdir(folder), 0);
}

static unsigned folders_synced;

/* Stands in for the C library's, since no test can cut the power. */
int fsync(int fd)
{
	struct stat file;

	folders_synced += fstat(fd, &file) == 0 && S_ISDIR(file.st_mode);
	return 0;
}

static void a_write_syncs_each_folder_that_gains_a_name(void **state)
{
	g_autofree char *folder = g_dir_make_tmp(NULL, NULL);
	g_autofree char *path = g_build_filename(folder, "a", "b", "key", NULL);

	folders_synced = 0;
	assert_true(file_replace(path, LITERAL("first"), 0600, NULL));
	assert_int_equal(folders_synced, 3);
	assert_true(file_replace(path, LITERAL("second"), 0600, NULL));
	assert_int_equal(folders_synced, 4);
	for (; strlen(path) >= strlen(folder); *strrchr(path, '/') = '\0')
		assert_int_equal(remove(path), 0);
}

static void a_table_lines_up_the_keys_of_all_rows(void **state)
{
	g_autoptr(json_t) rows =
		json_pack("[{si} {si s{si}}]", "id", 1, "id", 333, "drops", "mac", 2);
	g_autofree char *text = NULL;
	size_t len;
	FILE *out = open_memstream(&text, &len);

	table_print(out, rows);
	fclose(out);
	assert_string_equal(text, "ID   DROPS\n1    -\n333  mac=2\n");
}

struct inbox {
	struct event_base *loop;
	GString *seen;
};

static void note_message(void *arg, struct message *message)
{
	struct inbox *inbox = arg;

	g_string_append_printf(inbox->seen, "%s:%zu:%d ", message->type,
	                       strlen(json_get_text(message->body, "text")), message->fd >= 0);
}

static void note_end(void *arg)
{
	event_base_loopbreak(((struct inbox *)arg)->loop);
}

static void a_channel_keeps_order_and_descriptors_and_ends_at_an_oversized_message(void **state)
{
	static const struct channel_handlers handlers = {note_message, note_end};
	g_autoptr(event_base) loop = loop_new();
	g_autoptr(GString) seen = g_string_new(NULL);
	g_autofree char *large = g_strnfill(900000, 'x');
	struct inbox inbox = {loop, seen};
	struct channel *sender, *receiver;
	int ends[2];

	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
	sender = channel_new(loop, ends[0], 1, &handlers, &inbox);
	receiver = channel_new(loop, ends[1], 1000000, &handlers, &inbox);
	channel_send(sender, "a", json_pack("{ss}", "text", large), -1);
	channel_send(sender, "b", NULL, STDERR_FILENO);
	channel_send(sender, "c", NULL, -1);
	channel_send(sender, "d", json_pack("[ss]", large, large), -1);
	event_base_dispatch(loop);
	assert_string_equal(seen->str, "a:900000:0 b:0:1 c:0:0 ");
	channel_free(sender);
	channel_free(receiver);
}

static void double_it(void *job)
{
	*(int *)job *= 2;
}

static void add_one(void *job)
{
	*(int *)job += 1;
}

static void a_worker_finishes_both_halves_of_its_jobs_before_it_is_freed(void **state)
{
	g_autoptr(event_base) loop = loop_new();
	struct worker *worker = worker_new(loop);
	int jobs[] = {1, 2, 3};

	FOR_EACH(job, jobs, G_N_ELEMENTS(jobs))
		worker_submit(worker, double_it, add_one, job);
	assert_int_equal(worker_backlog(worker), 3);
	worker_free(worker);
	assert_memory_equal(jobs, ((int[]){3, 5, 7}), sizeof(jobs));
}

static void count_expiry(void *count)
{
	++*(int *)count;
}

static void set_at_once(evutil_socket_t fd, short what, void *timer)
{
	timer_set(timer, 0);
}

static void a_timer_expires_although_every_turn_sets_it_again(void **state)
{
	g_autoptr(event_base) loop = loop_new();
	int expiries = 0;
	struct timer *timer = timer_new(loop, count_expiry, &expiries);
	auto_fd int always_readable = eventfd(1, EFD_CLOEXEC);
	g_autoptr(event) busy =
		event_new(loop, always_readable, EV_READ | EV_PERSIST, set_at_once, timer);

	event_add(busy, NULL);
	timer_set(timer, HOUR);
	for (int turn = 0; turn < 10; turn++)
		event_base_loop(loop, EVLOOP_ONCE);
	assert_in_range(expiries, 5, 10);
	timer_free(timer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(durations_are_read_as_people_write_them),
		cmocka_unit_test(a_printed_duration_reads_back_exactly),
		cmocka_unit_test(a_rate_limit_allows_its_burst_and_then_its_rate),
		cmocka_unit_test(every_encoding_decodes_to_the_same_text),
		cmocka_unit_test(escaped_text_cannot_start_a_line_or_steer_a_terminal),
		cmocka_unit_test(only_a_near_miss_gets_a_suggestion),
		cmocka_unit_test(a_long_context_never_pushes_out_the_cause),
		cmocka_unit_test(a_created_file_is_never_overwritten),
		cmocka_unit_test(a_write_syncs_each_folder_that_gains_a_name),
		cmocka_unit_test(a_table_lines_up_the_keys_of_all_rows),
		cmocka_unit_test(
			a_channel_keeps_order_and_descriptors_and_ends_at_an_oversized_message),
		cmocka_unit_test(a_timer_expires_although_every_turn_sets_it_again),
		cmocka_unit_test(a_worker_finishes_both_halves_of_its_jobs_before_it_is_freed),
	};

	return cmocka_run_group_tests_name("util", tests, NULL, NULL);
}
