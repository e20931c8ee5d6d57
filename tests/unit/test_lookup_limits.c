/* The bounds on what a control service looks up, verifies, caches and lists. */
#include "check.h"

#include "isd_bench.h"
#include "rpc/limits.h"
#include "rpc/methods.h"
#include "still_clock.h"

#define VERIFICATIONS 16384
#define CACHED_MIB 128
#define FETCHES 2048
#define QUERIES 16384
#define REVOCATIONS 4096
#define ROWS 10000

#define IA_OF(member) (bench->services[member].ia)

static const struct ip host = {AF_INET, {127, 0, 0, 1}};

struct reply {
	bool done;
	enum rpc_status status;
	size_t segments;
};

static void on_reply(void *reply, const struct rpc_result *result)
{
	const Pb__SegmentsResponse *response = result->response;

	*(struct reply *)reply = (struct reply){
		true, result->status,
		response && response->n_groups ? response->groups[0]->list->n_segments : 0};
}

/* As `host` of LEAF, for the segments from CORE_A, which must not be asked for them. */
static struct reply ask(struct bench *bench, isd_as dst)
{
	Pb__SegmentsRequest request = PB__SEGMENTS_REQUEST__INIT;
	const GQueue *fetches = &bench->services[LEAF].lookup->fetches;
	unsigned under_way = fetches->length;
	struct reply reply = {0};

	request.src_isd_as = IA_OF(CORE_A);
	request.dst_isd_as = dst;
	rpc_call(bench->services[OTHER_LEAF].node,
	         (struct rpc_target){.tcp = &bench->services[LEAF].entry->address}, &rpc_segments,
	         &request, MINUTE, on_reply, &reply);
	BENCH_UNTIL(bench, reply.done || fetches->length != under_way);
	assert_int_equal(fetches->length, under_way);
	return reply;
}

static void must_wait(void *arg, GPtrArray *segments, const char *error)
{
	fail_msg("a lookup within the limit did not wait: %s", error ?: "the cache answered");
}

static void start_waiting(struct bench *bench, isd_as dst)
{
	lookup_fetch(bench->services[LEAF].lookup, (struct question){IA_OF(CORE_A), dst}, host,
	             must_wait, NULL);
}

/* The lookup of LEAF, whose requests to CORE_A stay under way. */
static struct lookup *cut_off(struct bench *bench)
{
	auto_segment *up = bench_segment(bench, CORE_A, 1, 0);

	lookup_add(bench->services[LEAF].lookup, SEGMENT_UP, up);
	bench_stop(bench, CORE_A);
	return bench->services[LEAF].lookup;
}

/* Leaves a stale answer with so many copies of a segment in the cache of LEAF. */
static void cache_copies(struct bench *bench, isd_as dst, const segment *seg, size_t count)
{
	struct cache *cache = &bench->services[LEAF].lookup->cache;
	struct instant then = {wall_time(), monotonic_time() - MINUTE};
	g_autoptr(GPtrArray) copies = g_ptr_array_new_with_free_func(segment_unref);

	while (copies->len < count)
		g_ptr_array_add(copies, (void *)segment_ref(seg));
	cache_fill(cache,
	           cache_hold(cache, (struct question){IA_OF(CORE_A), dst}, SEGMENT_DOWN, NULL,
	                      then.monotonic),
	           copies, then, SECOND);
}

static void assert_only_the_cache_answers(struct bench *bench, const segment *seg)
{
	cache_copies(bench, IA_OF(OTHER_LEAF), seg, 1);
	assert_int_equal(ask(bench, IA_OF(OTHER_LEAF)).segments, 1);
	assert_int_equal(ask(bench, IA_OF(CORE_B)).status, RPC_RESOURCE_EXHAUSTED);
}

static void with_too_many_requests_under_way_only_the_cache_answers(void **state)
{
	struct bench *bench = *state;
	const struct lookup *lookup = cut_off(bench);
	auto_segment *seg = bench_segment(bench, CORE_A, 4, 0);

	for (unsigned i = 0; i < FETCHES; i++) {
		cache_copies(bench, IA(1, 1000 + i), seg, 1);
		start_waiting(bench, IA(1, 1000 + i));
	}
	assert_int_equal(lookup->fetches.length, FETCHES);
	assert_only_the_cache_answers(bench, seg);
}

static void with_too_many_lookups_waiting_only_the_cache_answers(void **state)
{
	struct bench *bench = *state;
	const struct lookup *lookup = cut_off(bench);
	auto_segment *seg = bench_segment(bench, CORE_A, 4, 0);

	for (unsigned i = 0; i < QUERIES; i++)
		start_waiting(bench, IA(1, 1000));
	assert_int_equal(lookup->fetches.length, 1);
	assert_only_the_cache_answers(bench, seg);
}

static void a_host_past_its_share_of_unknown_destinations_is_refused(void **state)
{
	struct bench *bench = *state;
	const unsigned common = 1000, share = 100;

	cut_off(bench);
	for (unsigned i = 0; i < common + share; i++)
		start_waiting(bench, IA(1, 1000 + i));
	assert_int_equal(ask(bench, IA(1, 999)).status, RPC_RESOURCE_EXHAUSTED);
}

static void a_full_cache_drops_the_answer_that_was_used_longest_ago(void **state)
{
	struct bench *bench = *state;
	struct cache *cache = &bench->services[LEAF].lookup->cache;
	auto_segment *seg = bench_segment(bench, CORE_A, 4, 0);
	const struct question first = {IA_OF(CORE_A), IA(1, 1)}, second = {first.src, IA(1, 2)};

	/* Only its cost is made up: the cache reads no byte of it. */
	((segment *)seg)->raw.len = (MIB - 256) / 2;
	for (unsigned i = 1; i <= CACHED_MIB; i++)
		cache_copies(bench, IA(1, i), seg, 1);
	assert_non_null(cache_find(cache, first));
	cache_copies(bench, IA(1, CACHED_MIB + 1), seg, 1);
	assert_null(cache_find(cache, second));
	assert_non_null(cache_find(cache, first));
	assert_int_equal(g_hash_table_size(cache->answers), CACHED_MIB);
}

static bool revocation_is_heeded(struct lookup *lookup, const segment *seg)
{
	lookup_revoke(lookup, segment_origin(seg), seg->entries[0].hop.egress, MINUTE);
	return outages_judge(lookup->outages, seg, instant_now()) == STATE_REVOKED;
}

static void further_revocations_are_ignored_until_some_have_lapsed(void **state)
{
	struct bench *bench = *state;
	struct lookup *lookup = bench->services[LEAF].lookup;
	auto_segment *last = bench_segment(bench, CORE_A, 1, 0);
	auto_segment *further = bench_segment(bench, CORE_A, 2, 0);

	for (unsigned i = 1; i < REVOCATIONS; i++)
		lookup_revoke(lookup, IA(2, 1), i, 10 * SECOND);
	assert_true(revocation_is_heeded(lookup, last));
	assert_false(revocation_is_heeded(lookup, further));
	still_time += 10 * SECOND;
	assert_true(revocation_is_heeded(lookup, further));
}

static void segments_past_the_last_row_are_counted(void **state)
{
	struct bench *bench = *state;
	struct lookup *lookup = bench->services[LEAF].lookup;
	auto_segment *seg = bench_segment(bench, CORE_A, 1, 0);
	g_autoptr(json_t) tables = json_object();

	lookup_add(lookup, SEGMENT_UP, seg);
	cache_copies(bench, IA_OF(OTHER_LEAF), seg, ROWS + 2);
	lookup_report(lookup, &(struct report){TOPIC_SEGMENTS, "c1", tables});

	const json_t *rest = json_array_get(json_object_get(tables, "segments_not_shown"), 0);

	assert_int_equal(json_array_size(json_object_get(tables, "segments")), ROWS);
	assert_int_equal(json_integer_value(json_object_get(rest, "count")), 3);
}

static void count_verdict(void *counts, const segment *seg, enum verdict_on_segment verdict,
                          const char *why)
{
	((unsigned *)counts)[verdict]++;
}

static void a_full_verifier_refuses_segments_until_it_has_caught_up(void **state)
{
	struct bench *bench = *state;
	verifier *v = bench->services[LEAF].verifier;
	auto_segment *seg = bench_segment(bench, CORE_A, 1, 0);
	unsigned verdicts[SEGMENT_OVERLOADED + 1] = {0};

	/* None ends before the loop turns. */
	for (unsigned i = 0; i <= VERIFICATIONS; i++)
		verify_segment(v, seg, (struct rpc_target){0}, count_verdict, verdicts);
	BENCH_UNTIL(bench, verifier_counters(v).backlog == 0);
	assert_int_equal(verdicts[SEGMENT_OVERLOADED], 1);
	verify_segment(v, seg, (struct rpc_target){0}, count_verdict, verdicts);
	BENCH_UNTIL(bench, verifier_counters(v).backlog == 0);
	assert_int_equal(verdicts[SEGMENT_VALID], VERIFICATIONS + 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_BENCH(with_too_many_requests_under_way_only_the_cache_answers),
		ON_BENCH(with_too_many_lookups_waiting_only_the_cache_answers),
		ON_BENCH(a_host_past_its_share_of_unknown_destinations_is_refused),
		ON_BENCH(a_full_cache_drops_the_answer_that_was_used_longest_ago),
		ON_BENCH(further_revocations_are_ignored_until_some_have_lapsed),
		ON_BENCH(segments_past_the_last_row_are_counted),
		ON_BENCH(a_full_verifier_refuses_segments_until_it_has_caught_up),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
