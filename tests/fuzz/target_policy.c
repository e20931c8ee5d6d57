/* A sequence and, on a second line, an ACL. Each line is also tried as every kind of value. */
#include "fuzz.h"
#include "scion/path_policy.h"
#include "util/text.h"

/* What is read is printed in a form that reads as the same. */
#define ROUND_TRIP(type, parse, print, text)                               \
	({                                                                 \
		type value, again;                                         \
		bool valid = parse(text, &value, &(struct error){0});      \
		if (valid) {                                               \
			struct text printed = print;                       \
			g_assert_true(parse(printed.chars, &again, NULL)); \
			value = again;                                     \
			g_assert_cmpstr(printed.chars, ==, print.chars);   \
		}                                                          \
		valid;                                                     \
	})

static bool read_value(const char *text)
{
	g_autofree char *escaped = text_escape(text);

	g_assert_true(g_utf8_validate(escaped, -1, NULL) && !strpbrk(escaped, "\n\r\x1b"));
	return ROUND_TRIP(isd_as, ia_parse, ia_text(value), text) +
	       ROUND_TRIP(struct ip, ip_parse, ip_text(&value), text) +
	       ROUND_TRIP(struct endpoint, endpoint_parse, endpoint_text(&value), text) +
	       ROUND_TRIP(struct prefix, prefix_parse, prefix_text(&value), text) +
	       ROUND_TRIP(struct scion_addr, scion_addr_parse, scion_addr_text(&value), text) +
	       ROUND_TRIP(nanos, duration_parse, duration_text(value), text);
}

/* Together, the two allow just what each allows alone. */
static bool read_policy(const char *sequence, const char *acl)
{
	static const struct path_interface path[] = {{IA(1, 1), 1}, {IA(1, 2), 2}, {IA(1, 2), 3},
	                                             {IA(2, 3), 4}, {IA(2, 3), 5}, {IA(2, 4), 6}};
	struct error err;
	g_autoptr(path_policy) first = path_policy_parse(sequence, NULL, &err);
	g_autoptr(path_policy) second = path_policy_parse(NULL, acl, &err);
	g_autoptr(path_policy) both = path_policy_parse(sequence, acl, &err);

	g_assert_true(!both == (!first || !second));
	for (size_t count = 0; both && count <= G_N_ELEMENTS(path); count += 2)
		g_assert_true(path_policy_allows(both, path, count) ==
		              (path_policy_allows(first, path, count) &&
		               path_policy_allows(second, path, count)));
	return both;
}

static bool test(void *state, struct bytes input)
{
	g_autofree char *text = g_strndup((const char *)input.data, input.len);
	char *second = text, *first = strsep(&second, "\n");

	return read_value(first) + read_policy(first, second);
}

static void *set_up(GPtrArray *seeds)
{
	static const char *const texts[] = {
		"0* 1-ff00:0:110|1-2#2,3 0*\n- 1-ff00:0:110#2, +",
		"1-1#1 (1|2)+ 2-4#6? 0*\n+ 1, + 2-3#4,5, -",
		"1-ff00_0_110",
		"[2001:db8::1]:50000",
		"10.0.0.0/8",
		"64-559,[10.0.0.1]",
		"1h30m1.5s",
	};

	FOR_EACH(text, texts, G_N_ELEMENTS(texts))
		seed_text(seeds, *text);
	return NULL;
}

const struct target policy_target = {
	1024,
	"( ) | * + ? # , 0-0 65535 65536 ffff:ffff:ffff 4294967296 ::ffff: %1 /128 292y ns us",
	set_up, test};
