#include "check.h"

#include "beacon/outlet.h"
#include "sim/source.h"
#include "sim/study.h"
#include <stdlib.h>

#define LOCAL IA(1, 99)
#define ORIGIN IA(1, 10)
#define START (1000 * HOUR)

struct bench {
	struct policy_config policy;
	GPtrArray *memory;
	pool *pool;
	outlet *outlets[2];
	size_t outlet_count;
	nanos now;
};

/* "1-10#1 1-11#2" arrives on interface 2: a link has the same ID at both ends. */
static struct candidate *beacon(const struct bench *b, const char *links)
{
	g_auto(GStrv) words = g_strsplit_set(links, " #", 0);
	struct candidate *c = candidate_new(g_strv_length(words) / 2);

	for (size_t i = 0; i < c->link_count; i++) {
		assert_true(ia_parse(words[2 * i], &c->links[i].ia, NULL));
		c->ingress = c->links[i].egress = strtoul(words[2 * i + 1], NULL, 10);
	}
	c->owner = (void *)g_intern_string(links);
	c->key = candidate_key(c);
	c->edition = (struct edition){b->now, b->now + 6 * HOUR};
	return c;
}

static enum admission offer(struct bench *b, const char *links)
{
	g_autofree struct candidate *c = beacon(b, links);

	return pool_add(b->pool, c, b->now);
}

static struct receipt receipt(const struct bench *b, const char *links)
{
	g_autofree struct candidate *c = beacon(b, links);

	return receipt_for(c);
}

static struct selection_query query(const struct bench *b, isd_as neighbour, size_t limit)
{
	return (struct selection_query){b->pool, pool_shelf(b->pool, ORIGIN), neighbour, limit,
	                                b->now};
}

static void assert_sent(struct bench *b, const char *expected)
{
	g_autoptr(GArray) picks = g_array_new(false, false, sizeof(struct pick));
	g_autoptr(GString) text = g_string_new(NULL);
	struct selection_query question = query(b, IA(1, 50), 5);

	select_due(&question, b->outlets, b->outlet_count, picks);
	FOR_EACH(pick, (struct pick *)picks->data, picks->len)
		g_string_append_printf(text, "%s%s >%zu", text->len ? ", " : "",
		                       (const char *)pick->candidate->owner, pick->outlet);
	assert_string_equal(text->str, expected);
}

static void answer(struct bench *b, const char *links, struct advice advice)
{
	outlet_hear(b->outlets[0], receipt(b, links), &advice, b->now);
}

static struct advice advice_on(const struct bench *b, const char *links)
{
	struct advice advice;

	assert_true(pool_advise(b->pool, ORIGIN, receipt(b, links).key, &advice));
	return advice;
}

static void parallel_links_carry_disjoint_paths_once(void **state)
{
	struct bench *b = *state;

	b->policy.diversity.advice = false;
	b->outlet_count = 2;
	offer(b, "1-10#1");
	offer(b, "1-10#1 1-11#2");
	offer(b, "1-10#2 1-12#3 1-13#4");
	b->now += HOUR;
	assert_sent(b, "1-10#1 >0, 1-10#2 1-12#3 1-13#4 >1");
	assert_sent(b, "");
}

static void a_path_that_overlaps_is_sent_only_while_it_is_young(void **state)
{
	struct bench *b = *state;

	b->policy.diversity.advice = false;
	offer(b, "1-10#1");
	assert_sent(b, "1-10#1 >0");
	offer(b, "1-10#2 1-12#3 1-13#4");
	b->now += 30 * MINUTE;
	assert_sent(b, "");
	offer(b, "1-10#2 1-12#3 1-13#4");
	assert_sent(b, "1-10#2 1-12#3 1-13#4 >0");
}

static void a_path_is_renewed_late_but_in_time(void **state)
{
	struct bench *b = *state;

	for (; b->now < START + 10 * HOUR; b->now += 10 * MINUTE) {
		offer(b, "1-10#1");
		assert_sent(b, (b->now - START) % (270 * MINUTE) ? "" : "1-10#1 >0");
	}
}

static void our_own_short_hop_lifetime_brings_the_renewal_forward(void **state)
{
	struct bench *b = *state;

	b->policy.hop_lifetime = HOUR;
	offer(b, "1-10#1");
	assert_sent(b, "1-10#1 >0");
	b->now += 45 * MINUTE;
	offer(b, "1-10#1");
	assert_sent(b, "1-10#1 >0");
}

static void a_beacon_that_says_something_new_is_sent_at_once(void **state)
{
	struct bench *b = *state;
	g_autofree struct candidate *reworded = beacon(b, "1-10#1");

	offer(b, "1-10#1");
	assert_sent(b, "1-10#1 >0");
	reworded->edition.content = 1;
	pool_add(b->pool, reworded, b->now);
	assert_sent(b, "1-10#1 >0");
	assert_sent(b, "");
}

static void a_path_that_cannot_be_renewed_gets_a_successor_before_it_lapses(void **state)
{
	struct bench *b = *state;

	b->policy.diversity.advice = false;
	offer(b, "1-10#1");
	assert_sent(b, "1-10#1 >0");
	b->now += 5 * HOUR;
	offer(b, "1-10#2");
	assert_sent(b, "");
	b->now += 30 * MINUTE;
	assert_sent(b, "1-10#2 >0");
}

static void a_failed_send_and_a_restart_are_made_good_however_old_the_beacon(void **state)
{
	struct bench *b = *state;

	offer(b, "1-10#1");
	b->now += 4 * HOUR;
	assert_sent(b, "1-10#1 >0");
	outlet_retract(b->outlets[0], receipt(b, "1-10#1"));
	assert_sent(b, "1-10#1 >0");
	outlet_forget(b->outlets[0]);
	assert_sent(b, "1-10#1 >0");
}

static void a_path_over_a_failed_link_is_replaced_at_once(void **state)
{
	struct bench *b = *state;

	b->policy.diversity.advice = false;
	offer(b, "1-10#1");
	offer(b, "1-10#2 1-11#2");
	assert_sent(b, "1-10#1 >0");
	assert_sent(b, "");
	pool_suspend(b->pool, 1, true);
	assert_sent(b, "1-10#2 1-11#2 >0");
}

static void a_full_shelf_prefers_a_long_disjoint_beacon_to_a_short_one_that_overlaps(void **state)
{
	struct bench *b = *state;

	b->policy.candidate_set_size = 2;
	b->pool->options.core_links = 2;
	offer(b, "1-10#1");
	offer(b, "1-10#1 1-11#2");
	assert_int_equal(offer(b, "1-10#2 1-12#3 1-13#4"), ADMITTED);
	assert_null(shelf_find(pool_shelf(b->pool, ORIGIN), receipt(b, "1-10#1 1-11#2").key));
	assert_int_equal(offer(b, "1-10#1 1-11#2"), OUTRANKED);
	assert_int_equal(advice_on(b, "1-10#1 1-11#2").flags, ADVICE_SATED);
}

static void a_silent_neighbour_gets_a_spare_and_another_for_what_it_refuses(void **state)
{
	struct bench *b = *state;

	offer(b, "1-10#1");
	offer(b, "1-10#3 1-12#3 1-13#4");
	offer(b, "1-10#2 1-11#2");
	assert_sent(b, "1-10#1 >0");
	assert_sent(b, "1-10#3 1-12#3 1-13#4 >0");
	assert_sent(b, "");
	outlet_note_refusal(b->outlets[0], receipt(b, "1-10#3 1-12#3 1-13#4"));
	assert_sent(b, "1-10#2 1-11#2 >0");
}

static void registration_takes_the_disjoint_before_the_short(void **state)
{
	offer(*state, "1-10#1");
	offer(*state, "1-10#1 1-11#2");
	offer(*state, "1-10#2 1-12#3 1-13#4");

	struct selection_query question = query(*state, 0, 3);
	g_autoptr(GPtrArray) best = select_best(&question);

	assert_string_equal(((struct candidate *)best->pdata[1])->owner, "1-10#2 1-12#3 1-13#4");
	assert_int_equal(best->len, 3);
}

static void an_answer_says_whether_the_path_has_its_exit_and_ingress_to_itself(void **state)
{
	offer(*state, "1-10#1");
	offer(*state, "1-10#1 1-11#2");
	offer(*state, "1-10#3 1-12#3");
	offer(*state, "1-10#4 1-12#3");
	assert_int_equal(advice_on(*state, "1-10#1 1-11#2").flags, ADVICE_KEPT);
	assert_int_equal(advice_on(*state, "1-10#3 1-12#3").flags, ADVICE_KEPT | ADVICE_MATCHED);
	assert_int_equal(advice_on(*state, "1-10#4 1-12#3").flags, ADVICE_KEPT);
	assert_int_equal(advice_on(*state, "1-10#1").exits.words[0], 1 << 1 | 1 << 3 | 1 << 4);
	pool_suspend(((struct bench *)*state)->pool, 1, true);
	assert_int_equal(advice_on(*state, "1-10#1 1-11#2").flags, ADVICE_KEPT | ADVICE_MATCHED);
}

static void a_shelf_that_has_enough_takes_only_what_adds_capacity_or_is_shorter(void **state)
{
	struct bench *b = *state;

	b->policy.diversity.plenty = 1;
	offer(b, "1-10#1 1-11#2 1-12#3");
	assert_int_equal(offer(b, "1-10#1 1-11#5 1-13#4"), OUTRANKED);
	assert_int_equal(offer(b, "1-10#2 1-14#2 1-12#3"), OUTRANKED);
	assert_int_equal(offer(b, "1-10#2 1-14#5 1-13#4"), ADMITTED);
	assert_int_equal(offer(b, "1-10#1 1-11#6"), ADMITTED);
}

static void a_neighbour_that_has_the_exit_is_sent_one_that_it_lacks(void **state)
{
	struct bench *b = *state;

	offer(b, "1-10#1");
	offer(b, "1-10#2 1-11#2");
	offer(b, "1-10#3 1-12#3 1-13#4");
	assert_sent(b, "1-10#1 >0");
	answer(b, "1-10#1", (struct advice){.quota = 1, .exits = {{1 << 1 | 1 << 2}}});
	assert_sent(b, "1-10#3 1-12#3 1-13#4 >0");
}

static void what_was_declined_is_not_renewed_until_the_epoch_changes(void **state)
{
	struct bench *b = *state;

	offer(b, "1-10#1");
	assert_sent(b, "1-10#1 >0");
	answer(b, "1-10#1", (struct advice){ADVICE_SATED});
	b->now += 5 * HOUR;
	offer(b, "1-10#1");
	assert_sent(b, "");
	outlet_hear(b->outlets[0], (struct receipt){IA(1, 50)}, &(struct advice){.epoch = 1},
	            b->now);
	assert_sent(b, "1-10#1 >0");
}

static void tell(struct bench *b, size_t link, struct notice notice)
{
	g_autoptr(GByteArray) wire = g_byte_array_new();
	g_autoptr(GArray) wanted = g_array_new(false, false, sizeof(isd_as));

	notice.origin = ORIGIN;
	notice_encode(&notice, wire);
	outlet_hear(b->outlets[link], (struct receipt){IA(1, 50)}, &(struct advice){0}, b->now);
	outlet_hear_notices(b->outlets[link], b->pool, (struct bytes){wire->data, wire->len},
	                    b->now, wanted);
}

/* The links are interfaces 8 and 9. Exits are told as a hexadecimal bitmap. */
static void assert_told(struct bench *b, const char *expected)
{
	struct inlet inlets[] = {{outlet_docket(b->outlets[0], ORIGIN), 8},
	                         {outlet_docket(b->outlets[1], ORIGIN), 9}};
	g_autoptr(GString) text = g_string_new(NULL);

	notice_plan(b->pool, pool_shelf(b->pool, ORIGIN), inlets, 2, b->now, b->now + MINUTE);
	for (size_t link = 0; link < 2; link++) {
		g_autoptr(GBytes) notices = outlet_notices(b->outlets[link], b->pool);
		struct bytes wire = bytes_of(notices);

		for (struct notice notice; notice_decode(&wire, &notice);) {
			g_string_append_printf(text, "%s>%zu has %x%s", text->len ? ", " : "", link,
			                       (unsigned)notice.advice.exits.words[0],
			                       notice.setback ? " anew" : "");
			if (notice.request.open)
				g_string_append_printf(text, " wants %u", notice.request.exit);
		}
	}
	assert_string_equal(text->str, expected);
}

static void an_exit_is_offered_once_to_a_neighbour_that_may_want_it(void **state)
{
	struct bench *b = *state;

	offer(b, "1-10#1");
	assert_told(b, "");
	tell(b, 0, (struct notice){0});
	tell(b, 1, (struct notice){.advice = {ADVICE_SATED}});
	assert_told(b, ">0 has 2");
	outlet_retell(b->outlets[0]);
	assert_told(b, ">0 has 2");
	assert_told(b, "");
	tell(b, 1, (struct notice){.setback = true});
	assert_told(b, ">1 has 2");
}

static void a_lacking_exit_is_requested_from_one_link_and_then_from_another(void **state)
{
	struct bench *b = *state;
	struct notice both = {.advice.exits = {{1 << 1 | 1 << 2}}};

	offer(b, "1-10#1");
	tell(b, 0, both);
	assert_told(b, ">0 has 2 wants 2");
	tell(b, 1, both);
	assert_told(b, "");
	b->now += MINUTE;
	assert_told(b, ">1 has 2 wants 2");
	b->now += MINUTE;
	assert_told(b, "");
}

static void a_link_that_never_delivers_is_asked_only_a_few_times(void **state)
{
	struct bench *b = *state;

	offer(b, "1-10#1");
	for (int attempt = 0; attempt < 6; attempt++) {
		tell(b, 0, (struct notice){.advice.exits = {{1 << 1 | 1 << 2}}});
		assert_told(b, attempt < 4 ? ">0 has 2 wants 2" : "");
		b->now += MINUTE;
		assert_told(b, "");
	}
}

static void a_request_gets_the_shortest_path_with_that_exit_once(void **state)
{
	struct bench *b = *state;

	offer(b, "1-10#1");
	offer(b, "1-10#2 1-12#3 1-13#4");
	offer(b, "1-10#2 1-11#2");
	tell(b, 0, (struct notice){0});
	assert_sent(b, "");
	tell(b, 0, (struct notice){.request = {true, 2}});
	assert_sent(b, "1-10#2 1-11#2 >0");
	assert_sent(b, "");
}

static void a_lost_path_is_told_for_its_origin_alone(void **state)
{
	struct bench *b = *state;

	offer(b, "1-10#1");
	offer(b, "1-50#8");
	tell(b, 0, (struct notice){.advice = {ADVICE_SATED}});
	assert_told(b, ">0 has 100");
	pool_suspend(b->pool, 1, true);
	assert_told(b, ">0 has 0 anew");
	assert_true(advice_on(b, "1-10#1").quota == 1 && advice_on(b, "1-10#1").epoch == 0);
	outlet_retell(b->outlets[0]);
	assert_told(b, ">0 has 0 anew");
	assert_told(b, "");
}

static void a_neighbour_that_stops_advising_is_served_as_a_silent_one(void **state)
{
	struct bench *b = *state;

	offer(b, "1-10#1");
	tell(b, 0, (struct notice){0});
	assert_sent(b, "");
	b->now += b->policy.hop_lifetime;
	offer(b, "1-10#1");
	assert_sent(b, "1-10#1 >0");
}

static void notices_past_32_kib_wait_for_the_next_beacon_and_are_not_read(void **state)
{
	struct bench *b = *state;
	const size_t origins = 3000, size = notice_size(&(struct notice){.advice.exits = {{2}}});
	const size_t fitting = 32768 / size;
	g_autoptr(GByteArray) theirs = g_byte_array_new();
	g_autoptr(GArray) wanted = g_array_new(false, false, sizeof(isd_as));

	for (size_t as = 1; as <= origins; as++) {
		g_autofree struct candidate *c = beacon(b, "2-1#1");

		c->links[0].ia = IA(2, as);
		c->key = candidate_key(c);
		pool_add(b->pool, c, b->now);
		outlet_hear(b->outlets[0], (struct receipt){IA(2, as)}, &(struct advice){0},
		            b->now);
		notice_encode(&(struct notice){IA(2, as), .advice = {.quota = 1, .exits = {{2}}}},
		              theirs);
	}

	g_autoptr(GBytes) first = outlet_notices(b->outlets[0], b->pool);
	g_autoptr(GBytes) second = outlet_notices(b->outlets[0], b->pool);

	assert_int_equal(g_bytes_get_size(first), fitting * size);
	assert_int_equal(g_bytes_get_size(second), (origins - fitting) * size);
	outlet_hear_notices(b->outlets[0], b->pool, (struct bytes){theirs->data, theirs->len},
	                    b->now, wanted);
	assert_int_equal(wanted->len, fitting);
}

static void a_notice_that_is_cut_short_is_refused(void **state)
{
	g_autoptr(GByteArray) wire = g_byte_array_new();
	struct notice notice = {ORIGIN, .advice.exits = {{0, 1}}};

	notice_encode(&notice, wire);
	assert_int_equal(wire->len, notice_size(&notice));
	for (size_t len = 0; len <= wire->len; len++) {
		g_autofree uint8_t *copy = g_memdup2(wire->data, len);

		assert_int_equal(notice_decode(&(struct bytes){copy, len}, &notice),
		                 len == wire->len);
	}
}

static void advice_survives_the_wire_and_a_wrong_length_is_refused(void **state)
{
	uint8_t zeros[64] = {0};
	struct advice back;

	for (unsigned exit = 0; exit < 256; exit++) {
		struct advice advice = {ADVICE_KEPT, 7, 3};

		exits_add(&advice.exits, exit);

		struct advice_wire wire = advice_encode(&advice);

		assert_int_equal(wire.len, ADVICE_HEADER + exit / 8 + 1);
		assert_true(advice_decode((struct bytes){wire.data, wire.len}, &back));
		assert_memory_equal(&back.exits, &advice.exits, sizeof(back.exits));
		assert_true(back.flags == ADVICE_KEPT && back.epoch == 7 && back.quota == 3);
	}
	assert_false(advice_decode((struct bytes){zeros, 2}, &back));
	assert_false(advice_decode((struct bytes){zeros, 36}, &back));
}

static void the_simulator_skips_only_what_would_change_nothing(void **state)
{
	const struct bench *b = *state;
	g_autoptr(graph) g = graph_generate(24, 1);
	g_autoptr(mesh) net = mesh_new(g, SCOPE_CORE);
	g_autoptr(study) s =
		study_new(net, &(struct study_options){.origins = 2, .threads = 1}, NULL);

	for (int variant = 0; variant < 5; variant++) {
		struct scenario scenario = {b->policy, 10 * MINUTE, MINUTE,
		                            0,         12 * HOUR,   variant == 0};

		scenario.policy.selection = variant < 2 ? SELECTION_SHORTEST : SELECTION_DIVERSITY;
		scenario.policy.diversity.advice = variant >= 3;
		scenario.policy.diversity.plenty = variant == 4 ? 2 : 20;
		scenario.policy.best_set_size = 3;
		scenario.policy.candidate_set_size = 8;

		g_autoptr(findings) quick = study_run(s, &scenario);

		scenario.exhaustive = true;

		g_autoptr(findings) slow = study_run(s, &scenario);

		assert_memory_equal(quick->traffic, slow->traffic,
		                    net->arc_count * sizeof(struct traffic));
		assert_memory_equal(quick->capacities, slow->capacities,
		                    s->pairs->len * sizeof(uint32_t));
		assert_int_equal(quick->outages, 0);
	}
}

static int set_up(void **state)
{
	struct bench *b = g_new(struct bench, 1);
	g_autoptr(GString) mistakes = g_string_new(NULL);

	*b = (struct bench){.memory = g_ptr_array_new_with_free_func(g_free),
	                    .outlets = {outlet_new(), outlet_new()},
	                    .outlet_count = 1,
	                    .now = START};
	assert_true(
		policy_parse("policy", "selection: diversity", &b->policy, b->memory, mistakes));
	b->pool = pool_new(&(struct pool_options){&b->policy, LOCAL, MINUTE, .core_links = 30});
	*state = b;
	return 0;
}

static int tear_down(void **state)
{
	struct bench *b = *state;

	outlet_free(b->outlets[0]);
	outlet_free(b->outlets[1]);
	pool_free(b->pool);
	g_ptr_array_unref(b->memory);
	g_free(b);
	return 0;
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(parallel_links_carry_disjoint_paths_once),
		TEST(a_path_that_overlaps_is_sent_only_while_it_is_young),
		TEST(a_path_is_renewed_late_but_in_time),
		TEST(our_own_short_hop_lifetime_brings_the_renewal_forward),
		TEST(a_beacon_that_says_something_new_is_sent_at_once),
		TEST(a_path_that_cannot_be_renewed_gets_a_successor_before_it_lapses),
		TEST(a_failed_send_and_a_restart_are_made_good_however_old_the_beacon),
		TEST(a_path_over_a_failed_link_is_replaced_at_once),
		TEST(a_full_shelf_prefers_a_long_disjoint_beacon_to_a_short_one_that_overlaps),
		TEST(a_silent_neighbour_gets_a_spare_and_another_for_what_it_refuses),
		TEST(registration_takes_the_disjoint_before_the_short),
		TEST(an_answer_says_whether_the_path_has_its_exit_and_ingress_to_itself),
		TEST(a_shelf_that_has_enough_takes_only_what_adds_capacity_or_is_shorter),
		TEST(a_neighbour_that_has_the_exit_is_sent_one_that_it_lacks),
		TEST(what_was_declined_is_not_renewed_until_the_epoch_changes),
		TEST(an_exit_is_offered_once_to_a_neighbour_that_may_want_it),
		TEST(a_lacking_exit_is_requested_from_one_link_and_then_from_another),
		TEST(a_link_that_never_delivers_is_asked_only_a_few_times),
		TEST(a_request_gets_the_shortest_path_with_that_exit_once),
		TEST(a_lost_path_is_told_for_its_origin_alone),
		TEST(a_neighbour_that_stops_advising_is_served_as_a_silent_one),
		TEST(notices_past_32_kib_wait_for_the_next_beacon_and_are_not_read),
		TEST(a_notice_that_is_cut_short_is_refused),
		TEST(advice_survives_the_wire_and_a_wrong_length_is_refused),
		TEST(the_simulator_skips_only_what_would_change_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
