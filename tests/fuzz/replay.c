/* Every target on its seeds, on damaged copies of them, and on all that the fuzzers ever found. */
#include "../unit/check.h"

#include "fuzz.h"
#include "util/log.h"

#define DAMAGED_COPIES 300
#define FINDINGS "tests/fuzz/findings/"

struct replay {
	const char *name;
	const struct target *target;
};

/* A copy of the exact size, so that ASan sees a read past its end. */
static bool run(const struct target *target, void *state, struct bytes input)
{
	g_autofree uint8_t *copy = g_memdup2(input.data, input.len);

	return target->test(state, (struct bytes){copy ?: (const uint8_t *)"", input.len});
}

static void run_damaged(const struct target *target, void *state, struct bytes seed, GRand *random)
{
	g_autofree uint8_t *copy = g_memdup2(seed.data, seed.len);
	size_t at = g_rand_int_range(random, 0, seed.len);
	bool cut = g_rand_int_range(random, 0, 8) == 0;

	copy[at] ^= 1 << g_rand_int_range(random, 0, 8);
	run(target, state, (struct bytes){copy, cut ? at : seed.len});
}

static void seeds_are_accepted_and_no_input_does_harm(void **arg)
{
	const struct replay *replay = *arg;
	const struct target *target = replay->target;
	g_autoptr(GPtrArray) seeds = seeds_new(), findings = seeds_new();
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	void *state = target->set_up(seeds);

	g_assert(seeds->len > 0);
	for (unsigned i = 0; i < seeds->len; i++)
		if (!run(target, state, bytes_of(seeds->pdata[i])))
			fail_msg("seed %u is refused", i);
	for (unsigned i = 0; i < DAMAGED_COPIES; i++)
		run_damaged(target, state, bytes_of(seeds->pdata[i % seeds->len]), random);
	seed_files(findings, text_of(FINDINGS "%s-*", replay->name).chars);
	FOR_EACH(finding, findings->pdata, findings->len)
		run(target, state, bytes_of(*finding));
	if (target->tear_down)
		target->tear_down(state);
}

static void every_finding_is_named_after_a_target(void **arg)
{
	g_autoptr(GPtrArray) all = seeds_new(), named = seeds_new();

#define X(id) seed_files(named, FINDINGS #id "-*");
	FUZZ_TARGETS(X)
#undef X
	assert_true(seed_files(all, FINDINGS "*") > 0);
	assert_int_equal(named->len, all->len);
}

int main(void)
{
	const struct CMUnitTest tests[] = {cmocka_unit_test(every_finding_is_named_after_a_target),
#define X(id)                                              \
	{"seeds_are_accepted_and_no_input_does_harm " #id, \
	 seeds_are_accepted_and_no_input_does_harm,        \
	 .initial_state = &(struct replay){#id, &id##_target}},
	                                   FUZZ_TARGETS(X)
#undef X
	};

	log_setup("replay", LEVEL_ERROR);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
