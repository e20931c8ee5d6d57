/* The bounds on registrations at a core AS, and on their way to its other control services. */
#include "check.h"

#include "isd_bench.h"
#include "lookup/group.h"
#include "lookup/relay.h"

#define PER_CALL 256
#define PER_AS 1024
#define PER_INTERFACE 4096
#define RELAY_BACKLOG 65536

static void hold(void *held, struct rpc_request *request)
{
	g_queue_push_tail(held, request);
}

static void ignore(void *arg, const struct rpc_result *result)
{
}

/* A registration of so many copies of one segment, which CORE_A has yet to look at. */
static struct rpc_request *arrive(struct bench *bench, rpc *caller, size_t count)
{
	const struct bench_as *core = &bench->services[CORE_A];
	struct remote to = {scion_addr_of(core->ia, &core->entry->address),
	                    .next_hop = core->entry->address};
	auto_segment *seg = bench_segment(bench, CORE_A, 1, 0);
	g_autoptr(GPtrArray) copies = g_ptr_array_new();
	Pb__SegmentsRegistrationRequest request = PB__SEGMENTS_REGISTRATION_REQUEST__INIT;
	struct segment_group group;
	GQueue held = G_QUEUE_INIT;

	while (copies->len < count)
		g_ptr_array_add(copies, (void *)seg);
	segment_group_init(&group, SEGMENT_DOWN, copies);
	request.groups = &group.pointer;
	request.n_groups = 1;
	rpc_serve(core->node, &rpc_registration, RPC_OVER_SCION, hold, &held);
	rpc_call(caller, (struct rpc_target){.scion = &to}, &rpc_registration, &request, MINUTE,
	         ignore, NULL);
	segment_group_clear(&group);
	BENCH_UNTIL(bench, held.length == 1);
	rpc_serve(core->node, &rpc_registration, RPC_OVER_SCION, NULL, NULL);
	return g_queue_pop_head(&held);
}

/* Returns how many of its segments are refused as overloaded. No verification ends meanwhile. */
static uint64_t serve(struct bench *bench, struct rpc_request *request, uint16_t interface)
{
	const struct lookup *lookup = bench->services[CORE_A].lookup;
	uint64_t before = lookup->counters.registrations[REGISTRATION_OVERLOADED];

	request->interface = interface;
	registry_serve(lookup->registry, request);
	return lookup->counters.registrations[REGISTRATION_OVERLOADED] - before;
}

static void a_registration_with_too_many_segments_is_refused_whole(void **state)
{
	struct bench *bench = *state;
	const uint64_t *results = bench->services[CORE_A].lookup->counters.registrations;
	rpc *leaf = bench->services[LEAF].node;

	serve(bench, arrive(bench, leaf, PER_CALL + 1), 1);
	assert_int_equal(results[REGISTRATION_MALFORMED], 1);
	serve(bench, arrive(bench, leaf, PER_CALL), 1);
	BENCH_UNTIL(bench, results[REGISTRATION_NEW] + results[REGISTRATION_UPDATED] +
	                                   results[REGISTRATION_KNOWN] ==
	                           PER_CALL);
	assert_int_equal(results[REGISTRATION_MALFORMED], 1);
}

static void an_as_and_an_interface_each_have_only_so_many_segments_verified_at_once(void **state)
{
	struct bench *bench = *state;
	rpc *last = bench->services[CORE_A_TWIN].node;
	struct rpc_request *full[PER_INTERFACE / PER_CALL];

	for (size_t i = 0; i < G_N_ELEMENTS(full); i++)
		full[i] = arrive(bench, bench->services[CORE_B + i * PER_CALL / PER_AS].node,
		                 PER_CALL);

	struct rpc_request *same_as = arrive(bench, last, 1);
	rpc *fifth = rpc_new(bench->loop);
	struct rpc_scion_options options = {IA(1, 200), {bench->services[LEAF].entry->address.ip}};

	assert_true(rpc_open_scion(fifth, &options, NULL));

	struct rpc_request *same_interface = arrive(bench, fifth, 1);
	struct rpc_request *unrelated = arrive(bench, fifth, 1);

	FOR_EACH(request, full, G_N_ELEMENTS(full))
		assert_int_equal(serve(bench, *request, 1), 0);
	assert_int_equal(serve(bench, same_as, 2), 1);
	assert_int_equal(serve(bench, same_interface, 1), 1);
	assert_int_equal(serve(bench, unrelated, 2), 0);
	rpc_free(fifth);
}

/* A relay reads no more of a segment than this, and passes on its bytes: here, one. */
static void relay_made_up(struct relay *relay, uint32_t id, char byte, nanos timestamp,
                          nanos expiry)
{
	segment *seg = g_atomic_rc_box_new0(segment);

	*seg = (segment){{g_memdup2(&byte, 1), 1}, .timestamp = timestamp, .expiry = expiry};
	memcpy(seg->id.bytes, &id, sizeof(id));
	relay_send(relay, seg);
	segment_unref(seg);
}

static void collect_bytes(void *text, struct rpc_request *request)
{
	const Pb__SegmentsRegistrationRequest *message = request->message;
	const Pb__SegmentList *list = message->groups[0]->list;

	FOR_EACH(raw, list->segments, list->n_segments)
		g_string_append_c(text, (char)raw->data[0]);
	rpc_reply(request, NULL);
}

static void a_full_relay_only_renews_until_what_has_expired_is_swept(void **state)
{
	struct bench *bench = *state;
	const struct bench_as *core = &bench->services[CORE_A],
			      *twin = &bench->services[CORE_A_TWIN];
	g_autoptr(GString) received = g_string_new(NULL);
	nanos now = wall_time();
	uint64_t delivered = 0;
	struct relay *relay =
		relay_new(&core->lookup->context, core->ia, &twin->entry->address, &delivered);

	rpc_serve(twin->node, &rpc_registration, RPC_OVER_SCION, collect_bytes, received);
	for (uint32_t id = 1; id < RELAY_BACKLOG; id++)
		relay_made_up(relay, id, '-', now, now + HOUR);
	relay_made_up(relay, RELAY_BACKLOG, 'a', now, now + DAY);
	relay_made_up(relay, RELAY_BACKLOG + 1, '-', now, now + DAY);
	relay_made_up(relay, 1, 'b', now + SECOND, now + DAY);
	relay_sweep(relay, now + HOUR);
	relay_made_up(relay, RELAY_BACKLOG + 2, 'c', now, now + DAY);
	BENCH_UNTIL(bench, delivered > 0);
	assert_int_equal(delivered, 3);
	assert_null(strchr(received->str, '-'));
	relay_free(relay);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_BENCH(a_registration_with_too_many_segments_is_refused_whole),
		ON_BENCH(an_as_and_an_interface_each_have_only_so_many_segments_verified_at_once),
		ON_BENCH(a_full_relay_only_renews_until_what_has_expired_is_swept),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
