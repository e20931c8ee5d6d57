#include "check.h"

#include "isd_bench.h"
#include "lookup/group.h"

#define ANY_CORE IA(1, 0)
#define IA_OF(member) (bench->services[member].ia)
#define LOOKUP(member) (bench->services[member].lookup)
#define FETCHES(member) (LOOKUP(member)->counters.fetches)
#define BIT(interface) (1 << (interface))

struct result {
	bool done;
	enum rpc_status status;
	unsigned links; /* a bit for the interface of each segment */
	size_t count;
	Pb__SegmentType type;
	struct error error;
};

static void on_result(void *arg, const struct rpc_result *reply)
{
	struct result *result = arg;

	*result = (struct result){true, reply->status};
	error_set(&result->error, "%s", reply->status ? reply->error : "");
}

static void on_segments(void *arg, const struct rpc_result *reply)
{
	const Pb__SegmentsResponse *response = reply->response;
	struct result *result = arg;

	on_result(result, reply);
	for (size_t i = 0;
	     response && response->n_groups && i < response->groups[0]->list->n_segments; i++) {
		auto_segment *seg = segment_parse(
			bytes_of_pb(response->groups[0]->list->segments[i]), FORM_TERMINATED, NULL);

		result->type = response->groups[0]->type;
		result->links |= BIT(seg->entries[0].hop.egress);
		result->count++;
	}
}

static struct remote remote_of(const struct bench *bench, enum member member)
{
	const struct endpoint *address = &bench->services[member].entry->address;

	return (struct remote){scion_addr_of(IA_OF(member), address), .next_hop = *address};
}

static void start_asking(struct bench *bench, struct rpc_target target, struct question question,
                         struct result *result)
{
	Pb__SegmentsRequest request = PB__SEGMENTS_REQUEST__INIT;

	request.src_isd_as = question.src;
	request.dst_isd_as = question.dst;
	*result = (struct result){0};
	rpc_call(bench->services[OTHER_LEAF].node, target, &rpc_segments, &request, 20 * SECOND,
	         on_segments, result);
}

static struct rpc_target as_host_of(const struct bench *bench, enum member member)
{
	return (struct rpc_target){.tcp = &bench->services[member].entry->address};
}

static struct result ask_at(struct bench *bench, struct rpc_target target, isd_as src, isd_as dst)
{
	struct result result;

	start_asking(bench, target, (struct question){src, dst}, &result);
	BENCH_UNTIL(bench, result.done);
	return result;
}

static struct result ask(struct bench *bench, enum member member, isd_as src, isd_as dst)
{
	return ask_at(bench, as_host_of(bench, member), src, dst);
}

static struct result register_from(struct bench *bench, rpc *caller, struct remote to,
                                   enum segment_type type, const segment *seg)
{
	Pb__SegmentsRegistrationRequest request = PB__SEGMENTS_REGISTRATION_REQUEST__INIT;
	struct segment_group group;
	struct result result = {0};

	segment_group_init(&group, type, &(GPtrArray){(void **)&seg, 1});
	request.groups = &group.pointer;
	request.n_groups = 1;
	rpc_call(caller, (struct rpc_target){.scion = &to}, &rpc_registration, &request,
	         20 * SECOND, on_result, &result);
	segment_group_clear(&group);
	BENCH_UNTIL(bench, result.done);
	return result;
}

static struct result register_at(struct bench *bench, enum member core, enum segment_type type,
                                 const segment *seg)
{
	return register_from(bench, bench->services[OTHER_LEAF].node, remote_of(bench, core), type,
	                     seg);
}

static void register_down(struct bench *bench, enum member core, uint16_t interface)
{
	auto_segment *seg = bench_segment(bench, core, interface, 0);

	assert_string_equal(register_at(bench, core, SEGMENT_DOWN, seg).error.text, "");
}

static void add_up(struct bench *bench, enum member leaf, enum member core, uint16_t interface)
{
	auto_segment *seg = bench_segment(bench, core, interface, 0);

	lookup_add(LOOKUP(leaf), SEGMENT_UP, seg);
}

static void wildcards_bring_the_segments_of_every_core_as(void **state)
{
	struct bench *bench = *state;
	auto_segment *core = bench_segment(bench, CORE_B, 5, 0);

	add_up(bench, LEAF, CORE_A, 1);
	add_up(bench, LEAF, CORE_B, 3);
	lookup_add(LOOKUP(CORE_A), SEGMENT_CORE, core);
	register_down(bench, CORE_A, 4);
	register_down(bench, CORE_A, 1);
	register_down(bench, CORE_B, 3);
	assert_int_equal(ask(bench, LEAF, IA_OF(LEAF), ANY_CORE).links, BIT(1) | BIT(3));
	assert_int_equal(ask(bench, LEAF, IA_OF(LEAF), IA_OF(CORE_B)).links, BIT(3));
	BENCH_UNTIL(bench, ask(bench, LEAF, ANY_CORE, ANY_CORE).links == BIT(5));
	assert_int_equal(ask(bench, LEAF, ANY_CORE, ANY_CORE).type, SEGMENT_CORE);
	BENCH_UNTIL(bench, ask(bench, LEAF, ANY_CORE, IA_OF(OTHER_LEAF)).links == BIT(4));
	BENCH_UNTIL(bench, ask(bench, CORE_A, ANY_CORE, IA_OF(LEAF)).links == (BIT(1) | BIT(3)));
	assert_int_equal(ask(bench, CORE_A, ANY_CORE, IA_OF(LEAF)).type, SEGMENT_DOWN);
}

static void questions_that_the_draft_forbids_are_refused(void **state)
{
	struct bench *bench = *state;
	struct remote core = remote_of(bench, CORE_A), leaf = remote_of(bench, LEAF);
	const struct {
		struct rpc_target target;
		isd_as src, dst;
		const char *cause;
	} cases[] = {
		{as_host_of(bench, LEAF), IA_OF(LEAF), 0, "names no ISD"},
		{as_host_of(bench, LEAF), ANY_CORE, IA(9, 0), "no TRC for ISD 9"},
		{as_host_of(bench, LEAF), ANY_CORE, IA_OF(LEAF), "is the local AS"},
		{as_host_of(bench, LEAF), IA_OF(LEAF), IA_OF(OTHER_LEAF), "up segments lead"},
		{as_host_of(bench, LEAF), IA_OF(OTHER_LEAF), ANY_CORE, "up segments lead"},
		{{.scion = &core}, ANY_CORE, IA_OF(LEAF), "the source must be"},
		{{.scion = &core}, IA_OF(CORE_B), IA_OF(LEAF), "the source must be"},
		{{.scion = &leaf}, IA_OF(LEAF), ANY_CORE, "not a core AS"},
	};

	FOR_EACH(row, cases, G_N_ELEMENTS(cases)) {
		struct result result = ask_at(bench, row->target, row->src, row->dst);

		assert_int_equal(result.status, RPC_INVALID_ARGUMENT);
		assert_non_null(strstr(result.error.text, row->cause));
	}
}

static const segment *with_changed_signature(const segment *seg)
{
	g_autofree uint8_t *raw = g_memdup2(seg->raw.data, seg->raw.len);
	struct bytes signature = segment_last(seg)->signature;

	((uint8_t *)memmem(raw, seg->raw.len, signature.data, signature.len))[signature.len - 1] ^=
		1;
	return segment_parse((struct bytes){raw, seg->raw.len}, FORM_TERMINATED, NULL);
}

static void each_refused_registration_is_counted_under_its_cause(void **state)
{
	struct bench *bench = *state;
	auto_segment *good = bench_segment(bench, CORE_A, 1, MINUTE);
	auto_segment *newer = bench_segment(bench, CORE_A, 1, 0);
	auto_segment *foreign = bench_segment(bench, CORE_B, 3, 0);
	auto_segment *core = bench_segment(bench, CORE_A, 5, 0);
	auto_segment *expired = bench_segment(bench, CORE_A, 1, 2 * HOUR);
	auto_segment *future = bench_segment(bench, CORE_A, 1, -HOUR);
	auto_segment *forged = with_changed_signature(good);
	const segment garbage = {.raw = {(uint8_t *)"garbage", 7}};
	const struct {
		const segment *seg;
		enum segment_type type;
		enum registration_result result;
	} cases[] = {
		{&garbage, SEGMENT_DOWN, REGISTRATION_MALFORMED},
		{good, SEGMENT_UP, REGISTRATION_NOT_DOWN},
		{foreign, SEGMENT_DOWN, REGISTRATION_NOT_OURS},
		{core, SEGMENT_DOWN, REGISTRATION_NOT_OURS},
		{expired, SEGMENT_DOWN, REGISTRATION_NOT_CURRENT},
		{future, SEGMENT_DOWN, REGISTRATION_NOT_CURRENT},
		{forged, SEGMENT_DOWN, REGISTRATION_UNVERIFIED},
		{good, SEGMENT_DOWN, REGISTRATION_NEW},
		{newer, SEGMENT_DOWN, REGISTRATION_UPDATED},
		{good, SEGMENT_DOWN, REGISTRATION_KNOWN},
	};

	FOR_EACH(row, cases, G_N_ELEMENTS(cases)) {
		const uint64_t *counter = &LOOKUP(CORE_A)->counters.registrations[row->result];
		uint64_t before = *counter;
		bool taken = row->result <= REGISTRATION_KNOWN;

		assert_int_equal(register_at(bench, CORE_A, row->type, row->seg).status == RPC_OK,
		                 taken);
		assert_int_equal(*counter, before + 1);
		assert_int_equal(database_count(LOOKUP(CORE_A)->database, SEGMENT_DOWN), taken);
	}
	assert_int_equal(database_find(LOOKUP(CORE_A)->database, SEGMENT_DOWN, good)->timestamp,
	                 newer->timestamp);
}

static void only_a_caller_in_the_isd_on_one_segment_may_register(void **state)
{
	struct bench *bench = *state;
	auto_segment *seg = bench_segment(bench, CORE_A, 1, 0);
	struct remote direct = remote_of(bench, CORE_A), roundabout = direct;
	struct rpc_scion_options abroad = {IA(2, 1), {direct.next_hop.ip}};
	rpc *stranger = rpc_new(bench->loop), *leaf = bench->services[LEAF].node;
	struct path_fields two = {0};

	assert_true(rpc_open_scion(stranger, &abroad, NULL));
	segment_path(seg, AGAINST, &direct.path);
	segment_append_to_path(seg, AGAINST, &two);
	segment_append_to_path(seg, AGAINST, &two);
	path_encode(&two, &roundabout.path);
	assert_int_equal(register_from(bench, stranger, direct, SEGMENT_DOWN, seg).status,
	                 RPC_INVALID_ARGUMENT);
	assert_int_equal(register_from(bench, leaf, roundabout, SEGMENT_DOWN, seg).status,
	                 RPC_INVALID_ARGUMENT);
	assert_int_equal(LOOKUP(CORE_A)->counters.registrations[REGISTRATION_FOREIGN], 2);
	assert_int_equal(register_from(bench, leaf, direct, SEGMENT_DOWN, seg).status, RPC_OK);
	rpc_free(stranger);
}

static void a_segment_from_before_the_clock_was_set_back_makes_way(void **state)
{
	struct bench *bench = *state;
	auto_segment *future = bench_segment(bench, CORE_A, 1, -HOUR);

	lookup_add(LOOKUP(CORE_A), SEGMENT_DOWN, future);
	lookup_apply(LOOKUP(CORE_A), bench->services[CORE_A].config);
	register_down(bench, CORE_A, 1);
	assert_int_equal(LOOKUP(CORE_A)->counters.registrations[REGISTRATION_NEW], 1);
}

static void count_answer(void *answered, GPtrArray *segments, const char *error)
{
	assert_true(segments && segments->len == 1);
	++*(unsigned *)answered;
}

static void identical_questions_share_one_request(void **state)
{
	struct bench *bench = *state;
	struct question question = {IA_OF(CORE_A), IA_OF(OTHER_LEAF)};
	unsigned answered = 0;

	add_up(bench, LEAF, CORE_A, 1);
	register_down(bench, CORE_A, 4);
	for (int i = 0; i < 200; i++)
		lookup_fetch(LOOKUP(LEAF), question, (struct ip){0}, count_answer, &answered);
	lookup_cancel(lookup_fetch(LOOKUP(LEAF), question, (struct ip){0}, NULL, NULL));
	BENCH_UNTIL(bench, answered == 200);
	assert_int_equal(FETCHES(LEAF)[RESULT_OK], 1);
	/* On a busy machine, that one fetch may need all of its attempts. */
	assert_in_range(LOOKUP(CORE_A)->counters.requests[SEGMENT_DOWN][RESULT_OK], 1, 3);
}

static void a_partial_answer_is_soon_replaced(void **state)
{
	struct bench *bench = *state;

	add_up(bench, OTHER_LEAF, CORE_A, 4);
	assert_int_equal(ask(bench, OTHER_LEAF, IA_OF(CORE_A), IA_OF(LEAF)).count, 0);
	register_down(bench, CORE_A, 1);
	BENCH_UNTIL(bench, ask(bench, OTHER_LEAF, IA_OF(CORE_A), IA_OF(LEAF)).count == 1);
	register_down(bench, CORE_A, 2);
	BENCH_UNTIL(bench, ask(bench, OTHER_LEAF, IA_OF(CORE_A), IA_OF(LEAF)).count == 2);
}

static nanos freshness(struct cache *cache, isd_as dst, GPtrArray *segments, struct instant now)
{
	struct answer *answer = cache_hold(cache, (struct question){IA(1, 1), dst}, SEGMENT_DOWN,
	                                   NULL, now.monotonic);

	cache_fill(cache, answer, segments, now, 5 * MINUTE);
	return answer->fresh_until - now.monotonic;
}

/* Asks again whenever the answer lapses, until its trust has stopped growing. */
static nanos settle(struct cache *cache, GPtrArray *segments, struct instant *now)
{
	nanos trust = 0;

	for (int i = 0; i < 100; i++) {
		now->monotonic += trust;
		trust = freshness(cache, 1, segments, *now);
	}
	return trust;
}

static void an_answer_is_trusted_longer_as_it_settles_but_not_past_expiry(void **state)
{
	auto_segment *seg = bench_segment(*state, CORE_A, 1, 0);
	g_autoptr(GPtrArray) none = g_ptr_array_new();
	g_autoptr(GPtrArray) one = g_ptr_array_new();
	struct instant now = {seg->timestamp, 0};
	struct cache cache;

	g_ptr_array_add(one, (void *)seg);
	cache_init(&cache);
	assert_int_equal(freshness(&cache, 1, none, now), MIN_FRESHNESS);
	assert_int_equal(settle(&cache, none, &now), MAX_EMPTY_FRESHNESS);
	assert_int_equal(freshness(&cache, 1, one, now), MIN_FRESHNESS);
	assert_int_equal(settle(&cache, one, &now), 5 * MINUTE);
	now.wall = seg->expiry - MINUTE;
	assert_int_equal(freshness(&cache, 1, one, now), MINUTE / 2);
	now.wall = seg->expiry - SECOND;
	assert_int_equal(freshness(&cache, 1, one, now), SECOND);

	for (isd_as dst = 2; dst < 3 * MAX_EMPTY_ANSWERS; dst++)
		freshness(&cache, dst, none, now);
	assert_int_equal(g_hash_table_size(cache.answers), MAX_EMPTY_ANSWERS + 1);
	assert_non_null(cache_find(&cache, (struct question){IA(1, 1), 1}));
	cache_sweep(&cache, (struct instant){seg->expiry, 2 * DAY});
	assert_int_equal(g_hash_table_size(cache.answers) + cache.cost, 0);
	cache_clear(&cache);
}

static void an_answer_gains_no_trust_while_it_is_not_seen(void **state)
{
	auto_segment *seg = bench_segment(*state, CORE_A, 1, 0);
	g_autoptr(GPtrArray) one = g_ptr_array_new();
	struct instant now = {seg->timestamp, 0};
	struct question question = {IA(1, 1), 1};
	struct cache cache;

	g_ptr_array_add(one, (void *)seg);
	cache_init(&cache);
	freshness(&cache, 1, one, now);
	now.monotonic += HOUR;
	assert_int_equal(freshness(&cache, 1, one, now), MIN_FRESHNESS);

	settle(&cache, one, &now);
	now.monotonic += HOUR;
	assert_int_equal(freshness(&cache, 1, one, now), 5 * MINUTE);

	now.monotonic += HOUR;
	answer_doubt(cache_find(&cache, question), now.monotonic);
	assert_int_equal(settle(&cache, one, &now), 5 * MINUTE);

	cache_fail(&cache, cache_hold(&cache, question, SEGMENT_DOWN, NULL, now.monotonic),
	           "silent", now.monotonic);
	assert_int_equal(freshness(&cache, 1, one, now), MIN_FRESHNESS);
	cache_clear(&cache);
}

static void a_host_that_asks_after_unknown_ases_is_shed_and_no_other(void **state)
{
	struct bench *bench = *state;
	const struct ip noisy = {AF_INET, {192, 0, 2, 1}}, quiet = {AF_INET, {192, 0, 2, 2}};
	const uint64_t *shed = &FETCHES(LEAF)[RESULT_OVERLOADED];
	struct question unknown = {IA_OF(CORE_A), IA(1, 1000)};
	struct question known = {IA_OF(CORE_A), IA_OF(OTHER_LEAF)};

	add_up(bench, LEAF, CORE_A, 1);
	register_down(bench, CORE_A, 4);
	assert_int_equal(ask(bench, LEAF, IA_OF(CORE_A), IA_OF(OTHER_LEAF)).count, 1);
	for (; *shed == 0; unknown.dst++)
		lookup_fetch(LOOKUP(LEAF), unknown, noisy, NULL, NULL);
	assert_in_range(LOOKUP(LEAF)->fetches.length, COMMON_SPECULATION_BURST, 1536);
	for (int i = 0; i < SHARE_OF_SPECULATION_BURST; i++, unknown.dst++)
		lookup_fetch(LOOKUP(LEAF), unknown, quiet, NULL, NULL);
	cache_find(&LOOKUP(LEAF)->cache, known)->fresh_until = 0;
	lookup_fetch(LOOKUP(LEAF), known, noisy, NULL, NULL);
	assert_int_equal(*shed, 1);
}

static void a_silent_core_as_withholds_no_other_answer(void **state)
{
	struct bench *bench = *state;

	add_up(bench, LEAF, CORE_A, 1);
	add_up(bench, LEAF, CORE_B, 3);
	register_down(bench, CORE_A, 4);
	bench_stop(bench, CORE_B);
	assert_int_equal(ask(bench, LEAF, ANY_CORE, IA_OF(OTHER_LEAF)).links, BIT(4));
	assert_non_null(cache_find(&LOOKUP(LEAF)->cache,
	                           (struct question){IA_OF(CORE_B), IA_OF(OTHER_LEAF)})
	                        ->fetch);
	bench_stop(bench, CORE_A);
	lookup_apply(LOOKUP(LEAF), bench->services[LEAF].config);
	BENCH_UNTIL(bench, ask(bench, LEAF, ANY_CORE, IA_OF(OTHER_LEAF)).links != BIT(4) ||
	                           cache_find(&LOOKUP(LEAF)->cache,
	                                      (struct question){IA_OF(CORE_A), IA_OF(OTHER_LEAF)})
	                                   ->fetch);
	assert_int_equal(ask(bench, LEAF, ANY_CORE, IA_OF(OTHER_LEAF)).links, BIT(4));
}

static void a_way_that_failed_is_not_taken_next(void **state)
{
	struct bench *bench = *state;
	struct way way, next;
	struct remote to;

	add_up(bench, LEAF, CORE_A, 1);
	add_up(bench, LEAF, CORE_A, 2);
	for (int i = 0; i < 20; i++) {
		assert_true(way_find(LOOKUP(LEAF), IA_OF(CORE_A), &way, &to));
		assert_true(way_find(LOOKUP(LEAF), IA_OF(CORE_A), &next, &to));
		assert_ptr_equal(way.up, next.up);
		way_failed(LOOKUP(LEAF), IA_OF(CORE_A), way);
		assert_true(way_find(LOOKUP(LEAF), IA_OF(CORE_A), &next, &to));
		assert_ptr_not_equal(way.up, next.up);
	}
}

static void a_failed_way_is_forgotten_once_its_core_as_is_no_longer_asked(void **state)
{
	struct bench *bench = *state;

	way_failed(LOOKUP(LEAF), IA_OF(CORE_A), (struct way){0});
	way_sweep(LOOKUP(LEAF), monotonic_time() + HOUR);
	assert_int_equal(g_hash_table_size(LOOKUP(LEAF)->detours), 1);
	way_sweep(LOOKUP(LEAF), monotonic_time() + DAY);
	assert_int_equal(g_hash_table_size(LOOKUP(LEAF)->detours), 0);
}

static void a_far_end_with_too_many_segments_loses_its_oldest(void **state)
{
	struct bench *bench = *state;
	struct database *db = LOOKUP(CORE_A)->database;
	auto_segment *other = bench_segment(bench, CORE_A, 4, 10 * MINUTE);
	auto_segment *older = bench_segment(bench, CORE_A, 1, MINUTE);
	auto_segment *newer = bench_segment(bench, CORE_A, 2, 0);

	/* Only their cost is made up: the database reads no byte of them. */
	((segment *)older)->raw.len = ((segment *)newer)->raw.len = MAX_FAR_END_BYTES / 3;
	database_insert(db, SEGMENT_DOWN, other);
	database_insert(db, SEGMENT_DOWN, older);
	assert_int_equal(database_insert(db, SEGMENT_DOWN, newer), INSERTED_NEW);
	assert_null(database_find(db, SEGMENT_DOWN, older));
	assert_int_equal(database_count(db, SEGMENT_DOWN), 2);
}

static void a_full_database_refuses_new_segments_but_renews_its_own(void **state)
{
	struct bench *bench = *state;
	struct database *db = LOOKUP(CORE_A)->database;
	const size_t room = MAX_DATABASE_BYTES / MAX_FAR_END_BYTES;

	for (size_t i = 0; i <= room + 1; i++) {
		auto_segment *seg = bench_segment(bench, CORE_A, 1, i <= room ? MINUTE : 0);
		segment *made_up = (segment *)seg;

		made_up->id.bytes[0] = i % (room + 1);
		((struct as_entry *)segment_last(seg))->ia += i % (room + 1);
		made_up->raw.len = (MAX_FAR_END_BYTES - segment_cost(&(segment){0})) / 2;
		assert_int_equal(database_insert(db, SEGMENT_DOWN, seg), i < room ? INSERTED_NEW
		                                                         : i == room
		                                                                 ? NO_ROOM
		                                                                 : INSERTED_NEWER);
	}
}

static void an_empty_answer_is_doubted_when_a_link_returns(void **state)
{
	struct bench *bench = *state;
	g_autoptr(GPtrArray) none = g_ptr_array_new();
	struct cache *cache = &LOOKUP(LEAF)->cache;
	struct instant now = instant_now();
	struct answer *answer =
		cache_hold(cache, (struct question){IA_OF(CORE_A), IA_OF(OTHER_LEAF)}, SEGMENT_DOWN,
	                   NULL, now.monotonic - HOUR);

	cache_fill(cache, answer, none, now, HOUR);
	lookup_set_link(LOOKUP(LEAF), 1, false);
	assert_int_equal(answer->fresh_until, now.monotonic + MAX_EMPTY_FRESHNESS);
	lookup_set_link(LOOKUP(LEAF), 1, true);
	assert_true(answer->fresh_until <= monotonic_time() + MIN_FRESHNESS);
}

static void a_reply_is_verified_before_it_is_passed_on(void **state)
{
	struct bench *bench = *state;
	auto_segment *good = bench_segment(bench, CORE_A, 1, 0);
	auto_segment *forged = with_changed_signature(good);

	add_up(bench, OTHER_LEAF, CORE_A, 4);
	register_down(bench, CORE_A, 2);
	lookup_insert(LOOKUP(CORE_A), SEGMENT_DOWN, forged);
	assert_int_equal(ask(bench, OTHER_LEAF, IA_OF(CORE_A), IA_OF(LEAF)).links, BIT(2));
	assert_int_equal(LOOKUP(OTHER_LEAF)->counters.refusals, 1);
}

static void links_that_are_down_or_revoked_leave_replies_and_return(void **state)
{
	struct bench *bench = *state;
#define UPS ask(bench, LEAF, IA_OF(LEAF), ANY_CORE).links

	add_up(bench, LEAF, CORE_A, 1);
	add_up(bench, LEAF, CORE_A, 2);
	assert_int_equal(UPS, BIT(1) | BIT(2));
	lookup_set_link(LOOKUP(LEAF), 1, false);
	assert_int_equal(UPS, BIT(2));
	lookup_revoke(LOOKUP(LEAF), IA_OF(CORE_A), 2, HOUR);
	assert_int_equal(UPS, BIT(2)); /* a forged error must not take the last one */
	lookup_set_link(LOOKUP(LEAF), 1, true);
	assert_int_equal(UPS, BIT(1));
	lookup_revoke(LOOKUP(LEAF), IA_OF(CORE_A), 2, MILLISECOND);
	BENCH_UNTIL(bench, UPS == (BIT(1) | BIT(2)));
	lookup_set_link(LOOKUP(LEAF), 1, false);
	lookup_set_link(LOOKUP(LEAF), 2, false);
	assert_int_equal(UPS, 0);
}

static void a_revocation_leaves_a_core_segment_to_each_as(void **state)
{
	struct bench *bench = *state;
	auto_segment *to_a = bench_segment(bench, CORE_A, 1, 0);
	auto_segment *also_to_a = bench_segment(bench, CORE_A, 2, 0);
	auto_segment *to_b = bench_segment(bench, CORE_B, 3, 0);
	g_autoptr(GPtrArray) reply = g_ptr_array_new();

	g_ptr_array_extend(
		reply, &(GPtrArray){(void *[]){(void *)to_a, (void *)also_to_a, (void *)to_b}, 3},
		NULL, NULL);
	lookup_revoke(LOOKUP(LEAF), IA_OF(CORE_A), 1, HOUR);
	lookup_revoke(LOOKUP(LEAF), IA_OF(CORE_B), 3, HOUR);
	outages_filter(LOOKUP(LEAF)->outages, SEGMENT_CORE, reply, instant_now());
	assert_int_equal(reply->len, 2);
	assert_false(g_ptr_array_find(reply, to_a, NULL));
	outages_filter(LOOKUP(LEAF)->outages, SEGMENT_UP, reply, instant_now());
	assert_int_equal(reply->len, 1);
	assert_ptr_equal(reply->pdata[0], also_to_a);
}

static void a_registration_reaches_a_sibling_also_one_that_was_away(void **state)
{
	struct bench *bench = *state;

	register_down(bench, CORE_A, 1);
	BENCH_UNTIL(bench, ask(bench, CORE_A_TWIN, IA_OF(CORE_A), IA_OF(LEAF)).links == BIT(1));
	assert_int_equal(LOOKUP(CORE_A)->counters.registrations[REGISTRATION_KNOWN], 0);
	bench_stop(bench, CORE_A_TWIN);
	register_down(bench, CORE_A, 2);
	bench_start(bench, CORE_A_TWIN);
	BENCH_UNTIL(bench,
	            ask(bench, CORE_A_TWIN, IA_OF(CORE_A), IA_OF(LEAF)).links == (BIT(1) | BIT(2)));
}

static bool is_first_link(void *unused, const segment *seg)
{
	return seg->entries[0].hop.egress == 1;
}

static void a_restart_keeps_what_was_held_and_not_what_was_withdrawn(void **state)
{
	struct bench *bench = *state;

	add_up(bench, LEAF, CORE_A, 1);
	add_up(bench, LEAF, CORE_A, 2);
	bench_stop(bench, LEAF);
	bench_start(bench, LEAF);
	assert_int_equal(database_count(LOOKUP(LEAF)->database, SEGMENT_UP), 2);
	lookup_retain(LOOKUP(LEAF), SEGMENT_UP, is_first_link, NULL);
	bench_stop(bench, LEAF);
	bench_start(bench, LEAF);
	assert_int_equal(UPS, BIT(1));
	lookup_apply(LOOKUP(LEAF), bench->services[OTHER_LEAF].config);
	assert_int_equal(database_count(LOOKUP(LEAF)->database, SEGMENT_UP), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_BENCH(wildcards_bring_the_segments_of_every_core_as),
		ON_BENCH(questions_that_the_draft_forbids_are_refused),
		ON_BENCH(each_refused_registration_is_counted_under_its_cause),
		ON_BENCH(only_a_caller_in_the_isd_on_one_segment_may_register),
		ON_BENCH(a_segment_from_before_the_clock_was_set_back_makes_way),
		ON_BENCH(identical_questions_share_one_request),
		ON_BENCH(a_partial_answer_is_soon_replaced),
		ON_BENCH(an_answer_is_trusted_longer_as_it_settles_but_not_past_expiry),
		ON_BENCH(an_answer_gains_no_trust_while_it_is_not_seen),
		ON_BENCH(a_host_that_asks_after_unknown_ases_is_shed_and_no_other),
		ON_BENCH(a_silent_core_as_withholds_no_other_answer),
		ON_BENCH(a_way_that_failed_is_not_taken_next),
		ON_BENCH(a_failed_way_is_forgotten_once_its_core_as_is_no_longer_asked),
		ON_BENCH(a_far_end_with_too_many_segments_loses_its_oldest),
		ON_BENCH(a_full_database_refuses_new_segments_but_renews_its_own),
		ON_BENCH(an_empty_answer_is_doubted_when_a_link_returns),
		ON_BENCH(a_reply_is_verified_before_it_is_passed_on),
		ON_BENCH(links_that_are_down_or_revoked_leave_replies_and_return),
		ON_BENCH(a_revocation_leaves_a_core_segment_to_each_as),
		ON_BENCH(a_registration_reaches_a_sibling_also_one_that_was_away),
		ON_BENCH(a_restart_keeps_what_was_held_and_not_what_was_withdrawn),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
