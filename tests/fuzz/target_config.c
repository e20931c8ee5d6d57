/* The AS file. What `graft check --print` prints of one is an AS file that prints the same. */
#include "config/config.h"
#include "fuzz.h"
#include "util/text.h"

static char *print(const char *text, GString *mistakes)
{
	g_autoptr(as_config) as = config_parse("/etc/graft.yaml", text, mistakes);

	g_assert_true(!as == (mistakes->len > 0));
	return as ? config_print(as) : NULL;
}

static bool test(void *state, struct bytes input)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	g_autofree char *text = text_decode(input, NULL);
	g_autofree char *printed = text ? print(text, mistakes) : NULL;
	g_autofree char *again = printed ? print(printed, mistakes) : NULL;

	/* A gateway's default ports may clash, which shows once they are written out. */
	if (printed && strstr(printed, "gateways:") && strstr(mistakes->str, "is already used"))
		return false;
	if (printed && !again)
		g_error("%s%s", printed, mistakes->str);
	g_assert_cmpstr(printed, ==, again);
	return printed;
}

static void *set_up(GPtrArray *seeds)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);

	g_assert_true(seed_files(seeds, "tests/fuzz/seeds/config-*"));
	g_assert_true(seed_files(seeds, "configs/*.yaml"));
	g_assert_true(seed_files(seeds, "configs/deployments/*.yaml"));

	/* It has every key. */
	g_autofree char *printed = print(g_bytes_get_data(seeds->pdata[0], NULL), mistakes);

	g_assert_cmpstr(mistakes->str, ==, "");
	seed_text(seeds, printed);
	return NULL;
}

const struct target config_target = {8192, YAML_WORDS " 0-0 ::ffff:1.2.3.4 1e308 nan 292y", set_up,
                                     test};
