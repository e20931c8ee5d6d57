#include "check.h"

#include "beacon/outlet.h"
#include <stdlib.h>

#define LOCAL IA(1, 99)
#define NOW (1000 * HOUR)

struct bench {
	struct policy_config policy;
	pool *pool;
	outlet *outlet;
};

/* "1-10#1 1-11#2" arrives on interface 2: a link has the same ID at both ends. */
static struct candidate *beacon(const char *links)
{
	g_auto(GStrv) words = g_strsplit_set(links, " #", 0);
	struct candidate *c = candidate_new(g_strv_length(words) / 2);

	for (size_t i = 0; i < c->link_count; i++) {
		assert_true(ia_parse(words[2 * i], &c->links[i].ia, NULL));
		c->ingress = c->links[i].egress = strtoul(words[2 * i + 1], NULL, 10);
	}
	c->owner = (void *)g_intern_string(links);
	c->key = candidate_key(c);
	c->edition = (struct edition){NOW, NOW + 6 * HOUR};
	return c;
}

static enum admission offer_edition(struct bench *b, const char *links, nanos later,
                                    uint32_t content)
{
	g_autofree struct candidate *c = beacon(links);

	c->edition = (struct edition){NOW + later, NOW + later + 6 * HOUR, content};
	return pool_add(b->pool, c, NOW);
}

static enum admission offer(struct bench *b, const char *links)
{
	return offer_edition(b, links, 0, 0);
}

static struct selection_query query(const struct bench *b, isd_as neighbour, size_t limit)
{
	return (struct selection_query){b->pool, pool_shelf(b->pool, IA(1, 10)), neighbour, limit,
	                                NOW};
}

static void assert_best(struct selection_query question, const char *expected)
{
	g_autoptr(GPtrArray) best = select_best(&question);
	g_autoptr(GString) text = g_string_new(NULL);

	FOR_EACH(c, (struct candidate **)best->pdata, best->len)
		g_string_append_printf(text, "%s%s", text->len ? ", " : "",
		                       (const char *)(*c)->owner);
	assert_string_equal(text->str, expected);
}

static size_t count_due(struct bench *b)
{
	g_autoptr(GArray) picks = g_array_new(false, false, sizeof(struct pick));
	struct selection_query question = query(b, IA(1, 50), b->policy.best_set_size);

	select_due(&question, &b->outlet, 1, picks);
	return picks->len;
}

static const char *objection(const struct bench *b, const char *links)
{
	g_autofree struct candidate *c = beacon(links);

	c->peers = c->link_count;
	return policy_objection(&b->policy, c, LOCAL, NOW) ?: "none";
}

static void the_shortest_come_first_and_the_last_place_goes_to_the_most_disjoint(void **state)
{
	offer(*state, "1-10#2 1-13#5 1-14#6 1-15#7 1-16#8");
	offer(*state, "1-10#1 1-11#3 1-12#4 1-17#9");
	offer(*state, "1-10#1 1-11#3 1-12#3");
	offer(*state, "1-10#1 1-11#2");
	assert_best(query(*state, 0, 1), "1-10#1 1-11#2");
	assert_best(query(*state, 0, 3),
	            "1-10#1 1-11#2, 1-10#1 1-11#3 1-12#3, 1-10#2 1-13#5 1-14#6 1-15#7 1-16#8");
}

static void
the_chosen_set_has_no_duplicates_when_the_most_disjoint_is_among_the_shortest(void **state)
{
	offer(*state, "1-10#1 1-11#2");
	offer(*state, "1-10#2 1-12#3 1-13#4");
	offer(*state, "1-10#1 1-11#5 1-14#6 1-15#7");
	offer(*state, "1-10#2 1-12#5 1-14#6 1-15#7 1-16#8");
	assert_best(query(*state, 0, 3),
	            "1-10#1 1-11#2, 1-10#2 1-12#3 1-13#4, 1-10#1 1-11#5 1-14#6 1-15#7");
}

static void the_last_link_counts_towards_disjointness(void **state)
{
	struct selection_query question;

	offer(*state, "1-10#1 1-11#1");
	offer(*state, "1-10#1 1-11#2");
	offer(*state, "1-10#2 1-11#1");
	offer(*state, "1-10#2 1-11#2");
	question = query(*state, 0, 2);

	g_autoptr(GPtrArray) best = select_best(&question);

	assert_int_equal(candidate_links_outside(best->pdata[0], best->pdata[1]), 2);
}

static void min_disjoint_links_skips_beacons_that_overlap(void **state)
{
	struct bench *b = *state;

	b->policy.min_disjoint_links = 3;
	offer(b, "1-10#1 1-11#2");
	offer(b, "1-10#1 1-11#3 1-12#4");
	offer(b, "1-10#1 1-11#5 1-13#6 1-14#7");
	assert_best(query(b, 0, 20), "1-10#1 1-11#2, 1-10#1 1-11#5 1-13#6 1-14#7");
}

static void more_peering_links_win_among_equals(void **state)
{
	struct bench *b = *state;

	for (uint16_t peers = 1; peers <= 5; peers++) {
		g_autofree struct candidate *c = beacon(text_of("1-10#%u", peers).chars);

		c->peers = peers;
		pool_add(b->pool, c, NOW);
		assert_best(query(b, 0, 1), c->owner);
	}
}

static void each_filter_names_its_key(void **state)
{
	struct bench *b = *state;

	assert_string_equal(objection(b, "1-10#1 2-20#1 1-11#1"), "none");
	b->policy.allow_isd_loops = false;
	assert_string_equal(objection(b, "1-10#1 2-20#1 1-11#1"), "allow_isd_loops");
	assert_string_equal(objection(b, "1-10#1 2-20#1"), "allow_isd_loops");
	assert_string_equal(objection(b, "3-30#1 2-20#1 1-11#1"), "none");
	b->policy.excluded = (isd_as[]){IA(2, 0), IA(0, 31), IA(4, 40)};
	b->policy.excluded_count = 3;
	assert_string_equal(objection(b, "3-30#1 2-20#1"), "exclude");
	assert_string_equal(objection(b, "3-31#1"), "exclude");
	assert_string_equal(objection(b, "4-40#1"), "exclude");
	assert_string_equal(objection(b, "3-40#1 4-41#1"), "none");
	b->policy.max_peers = 1;
	assert_string_equal(objection(b, "1-10#1 1-11#1"), "max_peers");
	b->policy.max_hops = 1;
	assert_string_equal(objection(b, "1-10#1 1-11#1"), "max_hops");
	assert_string_equal(objection(b, "1-10#1"), "none");
	b->policy.min_lifetime = 6 * HOUR;
	assert_string_equal(objection(b, "1-10#1"), "min_lifetime");
	assert_int_equal(offer(b, "1-10#1"), FILTERED);
}

static void a_beacon_is_not_sent_where_it_would_loop(void **state)
{
	struct bench *b = *state;

	offer(b, "1-10#1 1-11#2");
	offer(b, "1-10#3 1-12#4 1-13#5");
	assert_best(query(b, IA(1, 11), 1), "1-10#3 1-12#4 1-13#5");
	assert_best(query(b, IA(1, 10), 20), "");
}

static void isd_loops_are_also_avoided_on_the_way_out(void **state)
{
	struct bench *b = *state;
	g_autofree struct candidate *c = beacon("2-20#1");

	assert_true(policy_permits(&b->policy, c, LOCAL, IA(2, 21), NOW));
	b->policy.allow_isd_loops = false;
	assert_false(policy_permits(&b->policy, c, LOCAL, IA(2, 21), NOW));
	assert_true(policy_permits(&b->policy, c, LOCAL, IA(3, 30), NOW));
}

static void the_first_transit_rule_that_matches_decides(void **state)
{
	struct bench *b = *state;

	b->policy.transit =
		(struct transit_rule[]){{IA(1, 11), IA(1, 50), true}, {IA(1, 11), 0, false}};
	b->policy.transit_count = 2;
	offer(b, "1-10#1 1-11#2");
	offer(b, "1-10#3 1-11#4 1-12#5");
	assert_best(query(b, IA(1, 50), 20), "1-10#1 1-11#2, 1-10#3 1-11#4 1-12#5");
	assert_best(query(b, IA(1, 51), 20), "1-10#3 1-11#4 1-12#5");
}

static void a_full_shelf_takes_only_what_is_better(void **state)
{
	struct bench *b = *state;

	b->policy.candidate_set_size = 2;
	offer(b, "1-10#1 1-11#1");
	offer(b, "1-10#1 1-11#2 1-12#2");
	assert_int_equal(offer(b, "1-10#1 1-11#2 1-12#3"), OUTRANKED);
	assert_int_equal(offer(b, "1-10#3"), ADMITTED);
	assert_int_equal(offer(b, "1-20#1 1-11#2 1-12#3"), ADMITTED);
	assert_best(query(b, 0, 20), "1-10#3, 1-10#1 1-11#1");
}

static void one_link_cannot_keep_the_others_off_a_shelf(void **state)
{
	struct bench *b = *state;

	b->policy.candidate_set_size = 4;
	for (unsigned round = 0; round < 2; round++)
		for (unsigned ingress = 1; ingress <= 2; ingress++)
			for (unsigned first = 1; first <= 9; first++)
				assert_true(
					offer(b,
				              text_of("1-10#%u 1-11#%u", first, ingress).chars) !=
						ADMITTED ||
					round == 0);

	const struct shelf *held = pool_shelf(b->pool, IA(1, 10));

	FOR_EACH(label, held->labels, held->candidates->len)
		assert_int_equal(label->rivals, 1);
}

static void only_news_or_a_much_younger_copy_replaces_a_beacon(void **state)
{
	offer(*state, "1-10#1");
	assert_int_equal(offer_edition(*state, "1-10#1", 55 * SECOND, 0), REDUNDANT);
	assert_int_equal(offer_edition(*state, "1-10#1", MINUTE, 0), ADMITTED);
	assert_int_equal(offer_edition(*state, "1-10#1", MINUTE, 7), ADMITTED);
	assert_int_equal(offer_edition(*state, "1-10#1", 0, 8), REDUNDANT);
	assert_best(query(*state, 0, 20), "1-10#1");
	assert_true(edition_supersedes(&(struct edition){2 * MINUTE},
	                               &(struct edition){0, 6 * MINUTE}, HOUR));
}

static void a_link_that_is_down_takes_its_beacons_out_until_it_returns(void **state)
{
	struct bench *b = *state;

	b->policy.candidate_set_size = 2;
	offer(b, "1-10#1");
	offer(b, "1-10#2 1-11#2");
	pool_suspend(b->pool, 1, true);
	assert_best(query(b, 0, 20), "1-10#2 1-11#2");
	pool_suspend(b->pool, 1, false);
	assert_best(query(b, 0, 1), "1-10#1");
	pool_suspend(b->pool, 1, true);
	assert_int_equal(offer(b, "1-10#2 1-11#3 1-12#3"), ADMITTED);
}

static void expired_beacons_are_dropped(void **state)
{
	struct bench *b = *state;

	offer(b, "1-10#1");
	offer_edition(b, "1-10#2", HOUR, 0);
	pool_expire(b->pool, NOW + 6 * HOUR);
	assert_best(query(b, 0, 20), "1-10#2");
	pool_expire(b->pool, NOW + 7 * HOUR);
	assert_null(pool_shelf(b->pool, IA(1, 10)));
}

static void origins_share_the_best_set_and_each_keeps_one(void **state)
{
	struct bench *b = *state;

	for (unsigned i = 1; i <= 30; i++)
		offer(b, text_of("1-10#%u", i).chars);
	offer(b, "1-20#1");
	offer(b, "1-20#2");
	assert_int_equal(pool_fair_share(b->pool), 18);
	b->policy.best_set_size = 1;
	assert_int_equal(pool_fair_share(b->pool), 1);
}

static void a_neighbour_is_sent_only_what_it_lacks(void **state)
{
	struct bench *b = *state;
	g_autofree struct candidate *lost = beacon("1-10#2");

	offer(b, "1-10#1");
	offer(b, "1-10#2");
	assert_int_equal(count_due(b), 2);
	assert_int_equal(count_due(b), 0);
	outlet_retract(b->outlet, receipt_for(lost));
	assert_int_equal(count_due(b), 1);
	offer_edition(b, "1-10#1", MINUTE, 0);
	assert_int_equal(count_due(b), 1);
	outlet_forget(b->outlet);
	assert_int_equal(count_due(b), 2);
}

static int set_up(void **state)
{
	struct bench *b = g_new(struct bench, 1);

	b->policy = (struct policy_config){.best_set_size = 20,
	                                   .candidate_set_size = 100,
	                                   .max_hops = 10,
	                                   .allow_isd_loops = true};
	b->pool = pool_new(&(struct pool_options){&b->policy, LOCAL, MINUTE});
	b->outlet = outlet_new();
	*state = b;
	return 0;
}

static int tear_down(void **state)
{
	struct bench *b = *state;

	outlet_free(b->outlet);
	pool_free(b->pool);
	g_free(b);
	return 0;
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(the_shortest_come_first_and_the_last_place_goes_to_the_most_disjoint),
		TEST(the_chosen_set_has_no_duplicates_when_the_most_disjoint_is_among_the_shortest),
		TEST(the_last_link_counts_towards_disjointness),
		TEST(min_disjoint_links_skips_beacons_that_overlap),
		TEST(more_peering_links_win_among_equals),
		TEST(each_filter_names_its_key),
		TEST(a_beacon_is_not_sent_where_it_would_loop),
		TEST(isd_loops_are_also_avoided_on_the_way_out),
		TEST(the_first_transit_rule_that_matches_decides),
		TEST(a_full_shelf_takes_only_what_is_better),
		TEST(one_link_cannot_keep_the_others_off_a_shelf),
		TEST(only_news_or_a_much_younger_copy_replaces_a_beacon),
		TEST(a_link_that_is_down_takes_its_beacons_out_until_it_returns),
		TEST(expired_beacons_are_dropped),
		TEST(origins_share_the_best_set_and_each_keeps_one),
		TEST(a_neighbour_is_sent_only_what_it_lacks),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
