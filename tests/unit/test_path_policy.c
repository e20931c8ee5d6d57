#include "check.h"

#include "scion/path_policy.h"

#define A IA(1, 0xff0000000110)
#define B IA(1, 0xff0000000111)
#define C IA(2, 64512)

/* 1-ff00:0:110 1>2 1-ff00:0:111 3>4 2-64512 */
static const struct path_interface path[] = {{A, 1}, {B, 2}, {B, 3}, {C, 4}};

static bool allows(const char *sequence, const char *acl)
{
	struct error err = {0};
	g_autoptr(path_policy) policy = path_policy_parse(sequence, acl, &err);

	assert_string_equal(err.text, "");
	return path_policy_allows(policy, path, G_N_ELEMENTS(path));
}

static void assert_mistake(const char *sequence, const char *acl, const char *cause)
{
	struct error err;

	assert_null(path_policy_parse(sequence, acl, &err));
	if (!strstr(err.text, cause))
		fail_msg("\"%s\" lacks \"%s\"", err.text, cause);
}

struct example {
	const char *text;
	bool allowed;
};

static void a_sequence_must_match_the_whole_path(void **state)
{
	static const struct example examples[] = {
		{"", true},
		{" \t\n", true},
		{"0*", true},
		{"0 0 0", true},
		{"0 0", false},
		{"0 0 0 0", false},
		{"0 0 0 0?", true},
		{"1+ 2", true},
		{"1+", false},
		{"1 2", false},
		{"0* 1-FF00:0:111 0*", true},
		{"0* 0-ff00:0:111 0*", true},
		{"0* 1-ff00:0:112 0*", false},
		{"0* 2-0:0:fc00", true},
		{"1-ff00:0:110#0,1 1-ff00:0:111#2,3 2-64512#4,0", true},
		{"0 1-ff00:0:111#3,2 0", false},
		{"0 1-ff00:0:111#2 0", true},
		{"0 1-ff00:0:111#3 0", true},
		{"0 1-ff00:0:111#4 0", false},
		{"0 1-0#0,3 0", true},
		{"1-ff00:0:110#1,0 0*", false},
		{"(1 1)* 2", true},
		{"(1 1 1)* 2", false},
		{"(1? 3*)+ 2", true},
		{"1 3|1 2", true},
		{"1 1 2|3 3", false},
		{"(1 1 2)|(3 3)", true},
	};

	FOR_EACH(example, examples, G_N_ELEMENTS(examples))
		if (allows(example->text, NULL) != example->allowed)
			fail_msg("\"%s\"", example->text);
}

static void the_first_matching_acl_entry_decides_for_each_interface(void **state)
{
	static const struct example examples[] = {
		{"", true},
		{"+", true},
		{"-", false},
		{"- 0-0#0", false},
		{"- 3, +", true},
		{"- 2, +", false},
		{"+ 1 -", false},
		{"+1 +2 -", true},
		{"- 1-ff00:0:111#2, +", false},
		{"- 1-ff00:0:111#3, +", false},
		{"- 1-ff00:0:111#9, +", true},
		{"- 1-ff00:0:111#3,2, +", true},
		{"- 1-ff00:0:111#9,3, +", false},
		{"+ 1-ff00:0:110\n+ 1-ff00:0:111\n- 1\n+", true},
		{"- 1\n+ 1-ff00:0:110\n+ 1-ff00:0:111\n+", false},
	};

	FOR_EACH(example, examples, G_N_ELEMENTS(examples))
		if (allows(NULL, example->text) != example->allowed)
			fail_msg("\"%s\"", example->text);
}

static void a_path_must_pass_both(void **state)
{
	assert_true(allows("0*", "+"));
	assert_false(allows("0*", "-"));
	assert_false(allows("0", "+"));
}

static void a_mistake_is_named(void **state)
{
	assert_mistake("(0 0", NULL, "sequence: expected \")\" at the end");
	assert_mistake("0 0)", NULL, "closes nothing");
	assert_mistake("0 |", NULL, "expected an ISD at the end");
	assert_mistake("* 0", NULL, "expected an ISD at \"* 0\"");
	assert_mistake("()", NULL, "expected an ISD");
	assert_mistake("65536", NULL, "65536");
	assert_mistake("1-ff00:0", NULL, "ff00:0");
	assert_mistake("1-1#", NULL, "expected an interface");
	assert_mistake("1-1#70000", NULL, "70000");
	assert_mistake(NULL, "1", "ACL: expected \"+\" or \"-\"");
	assert_mistake(NULL, "- 1", "the last entry");
	assert_mistake(NULL, "+, - 1, +", "follows an entry that matches everything");
}

static char *repeated(const char *text, size_t times, const char *end)
{
	GString *all = g_string_new(NULL);

	while (times--)
		g_string_append(all, text);
	return g_string_free(g_string_append(all, end), false);
}

static void size_and_nesting_are_bounded(void **state)
{
	g_autofree char *longest = repeated("0* ", MAX_PREDICATES - 1, "2");
	g_autofree char *too_long = repeated("0* ", MAX_PREDICATES, "2");
	g_autofree char *too_deep = repeated("(", 100000, "0");
	g_autofree char *long_acl = repeated("- 9 ", MAX_PREDICATES, "+");

	assert_true(allows(longest, NULL));
	assert_mistake(too_long, NULL, "more than 128 hop predicates");
	assert_mistake(too_deep, NULL, "nested parentheses");
	assert_mistake(NULL, long_acl, "more than 128 entries");
}

/* Writes one random expression twice: as a sequence over ISDs, and as a regular expression. */
static void random_expression(GRand *rand, int depth, GString *sequence, GString *regex)
{
	int isd = g_rand_int_range(rand, 0, 3);
	const char *repeat = (const char *[]){"", "", "?", "*", "+"}[g_rand_int_range(rand, 0, 5)];
	const char *joint = g_rand_boolean(rand) ? "|" : " ";

	if (depth == 0 || g_rand_int_range(rand, 0, 4) == 0) {
		g_string_append_printf(sequence, "%d%s", isd, repeat);
		g_string_append_printf(regex, "%c%s", ".12"[isd], repeat);
		return;
	}
	for (int i = 0; i < 2; i++) {
		g_string_append(sequence, i ? joint : "(");
		g_string_append(regex, i ? joint : "(");
		random_expression(rand, depth - 1, sequence, regex);
	}
	g_string_append_printf(sequence, ")%s", repeat);
	g_string_append_printf(regex, ")%s", repeat);
}

static void random_sequences_agree_with_a_regular_expression_library(void **state)
{
	g_autoptr(GRand) rand = g_rand_new_with_seed(1);
	unsigned allowed = 0;

	for (int round = 0; round < 2000; round++) {
		g_autoptr(GString) sequence = g_string_new(NULL), regex = g_string_new("^");

		random_expression(rand, 3, sequence, regex);
		g_string_append(regex, "$");

		bool expected = g_regex_match_simple(regex->str, "112", G_REGEX_EXTENDED, 0);
		if (allows(sequence->str, NULL) != expected)
			fail_msg("\"%s\"", sequence->str);
		allowed += expected;
	}
	assert_in_range(allowed, 200, 1800);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_sequence_must_match_the_whole_path),
		cmocka_unit_test(the_first_matching_acl_entry_decides_for_each_interface),
		cmocka_unit_test(a_path_must_pass_both),
		cmocka_unit_test(a_mistake_is_named),
		cmocka_unit_test(size_and_nesting_are_bounded),
		cmocka_unit_test(random_sequences_agree_with_a_regular_expression_library),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
