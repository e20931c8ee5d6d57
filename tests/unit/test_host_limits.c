/* The bounds on what a host reads, remembers and passes on. It lives in LEAF. */
#include "check.h"

#include "host/path_message.h"
#include "host/remote_source.h"
#include "isd_bench.h"
#include "lookup/group.h"
#include "rpc/limits.h"
#include "still_clock.h"
#include "util/log.h"

#define SEGMENTS_READ 10000
#define DAEMON_REPLY_LEN (4 * MIB)
#define INTERFACES_DOWN 256

static full_path *path_up(const segment *seg)
{
	return full_path_new(&(struct piece){seg, SEGMENT_UP, 0, 1}, 1);
}

/* `lists` are two arrays of segments. */
static void reply_with(void *lists, struct rpc_request *request)
{
	Pb__SegmentsResponse response = PB__SEGMENTS_RESPONSE__INIT;
	struct segment_group first, second;

	segment_group_init(&first, SEGMENT_UP, ((GPtrArray **)lists)[0]);
	segment_group_init(&second, SEGMENT_UP, ((GPtrArray **)lists)[1]);
	response.groups = (typeof(first.pointer)[]){first.pointer, second.pointer};
	response.n_groups = 2;
	rpc_reply(request, &response);
	segment_group_clear(&first);
	segment_group_clear(&second);
}

static void keep_segments(void *kept, GPtrArray *segments, const char *error)
{
	assert_non_null(segments);
	*(GPtrArray **)kept = g_ptr_array_ref(segments);
}

static void segments_past_the_limit_of_one_reply_are_ignored(void **state)
{
	struct bench *bench = *state;
	const struct bench_as *leaf = &bench->services[LEAF];
	const segment garbage = {.raw = {(uint8_t *)"x", 1}};
	auto_segment *last = bench_segment(bench, CORE_A, 1, 0);
	auto_segment *further = bench_segment(bench, CORE_A, 2, 0);
	g_autoptr(GPtrArray) filler = g_ptr_array_new(), found = NULL;
	GPtrArray *lists[] = {filler, &(GPtrArray){(void *[]){(void *)last, (void *)further}, 2}};
	remote_source *remote = remote_source_new(bench->loop, leaf->config, leaf->node,
	                                          leaf->trust, leaf->fetcher);

	while (filler->len < SEGMENTS_READ - 1)
		g_ptr_array_add(filler, (void *)&garbage);
	rpc_serve(leaf->node, &rpc_segments, RPC_OVER_TCP, reply_with, lists);
	remote_source_interface(remote).fetch(remote, (struct question){leaf->ia, IA(1, 0)},
	                                      (struct ip){0}, keep_segments, &found);
	BENCH_UNTIL(bench, found);
	remote_source_free(remote);
	assert_int_equal(found->len, 1);
	assert_true(bytes_equal(((segment *)found->pdata[0])->raw, last->raw));
}

static const segment *segment_with_note(struct bench *bench, size_t len)
{
	as_config *config = bench->services[CORE_A].config;
	g_autofree char *note = g_strnfill(len, 'n');
	const char *usual = config->beaconing.note;

	config->beaconing.note = note;

	const segment *seg = bench_segment(bench, CORE_A, 1, 0);

	config->beaconing.note = usual;
	return seg;
}

static void a_reply_of_the_daemon_ends_with_the_last_path_that_fits(void **state)
{
	const size_t note_len = 32 * KIB;
	auto_segment *seg = segment_with_note(*state, note_len);
	g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(full_path_unref);

	while (paths->len <= DAEMON_REPLY_LEN / note_len) {
		full_path *path = path_up(seg);

		path->mtu = 1000 + paths->len; /* to know it again */
		g_ptr_array_add(paths, path);
	}

	g_autoptr(GBytes) packed = paths_response_pack(paths);
	auto_pb Pb__PathsResponse *reply = PB_UNPACK(paths_response, bytes_of(packed));
	size_t len = g_bytes_get_size(packed);

	assert_in_range(reply->n_paths, 1, paths->len - 1);
	assert_in_range(len, DAEMON_REPLY_LEN - len / reply->n_paths + 1, DAEMON_REPLY_LEN);
	for (size_t i = 0; i < reply->n_paths; i++)
		assert_int_equal(reply->paths[i]->mtu, 1000 + i);
}

static void an_interface_is_held_as_down_for_ten_seconds_or_until_it_is_crowded_out(void **state)
{
	struct bench *bench = *state;
	const struct bench_as *leaf = &bench->services[LEAF];
	auto_segment *one = bench_segment(bench, CORE_A, 1, 0);
	auto_segment *two = bench_segment(bench, CORE_A, 2, 0);
	g_autoptr(full_path) oldest = path_up(one), next = path_up(two);
	path_finder *finder =
		path_finder_new(bench->loop, leaf->config, leaf->trust, (struct segment_source){0});

	for (uint16_t id = 1; id <= INTERFACES_DOWN; id++)
		path_finder_revoke(finder, (struct path_interface){leaf->ia, id});
	assert_true(path_finder_is_revoked(finder, oldest));
	path_finder_revoke(finder, (struct path_interface){leaf->ia, INTERFACES_DOWN + 1});
	assert_false(path_finder_is_revoked(finder, oldest));
	still_time += 10 * SECOND - 1;
	assert_true(path_finder_is_revoked(finder, next));
	still_time += 1;
	assert_false(path_finder_is_revoked(finder, next));
	path_finder_free(finder);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_BENCH(segments_past_the_limit_of_one_reply_are_ignored),
		ON_BENCH(a_reply_of_the_daemon_ends_with_the_last_path_that_fits),
		ON_BENCH(an_interface_is_held_as_down_for_ten_seconds_or_until_it_is_crowded_out),
	};

	log_setup("test", LEVEL_WARNING);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
