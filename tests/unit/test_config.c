#include "check.h"

#include "config/config.h"
#include "config/mistakes.h"
#include "config/toml.h"
#include <stdio.h>

#define HEAD "isd_as: 1-ff00:0:111\n"
/* Three more lines, after which interfaces follow. */
#define ROUTER HEAD "routers:\n  r1:\n    address: 10.0.0.1:30042\n    interfaces:\n"
#define ENDS "local: 192.0.2.1:50000, remote: 192.0.2.2:50000"
#define PARENT "to: 1-ff00:0:110, link: parent, "

static as_config *parse(const char *text)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	as_config *config = config_parse("/etc/as/graft.yaml", text, mistakes);

	assert_string_equal(mistakes->str, "");
	assert_non_null(config);
	return config;
}

static char *mistakes_in(const char *text)
{
	GString *mistakes = g_string_new(NULL);

	assert_null(config_parse("f", text, mistakes));
	return g_string_free(mistakes, false);
}

static void assert_one_mistake(const char *text, const char *start)
{
	g_autofree char *found = mistakes_in(text);

	if (!g_str_has_prefix(found, start) || strchr(found, '\n')[1])
		fail_msg("expected one line that starts with\n%s\nbut got\n%s", start, found);
}

static void a_short_file_gets_every_default(void **state)
{
	g_autoptr(as_config) as = parse(ROUTER "      41: {" PARENT ENDS "}\n"
	                                       "control: {c1: {address: 10.0.0.1:30252}}\n");
	const struct interface_config *interface = config_interface(as, 41);

	assert_int_equal(as->mtu, 1472);
	assert_string_equal(as->forwarding_key, "/etc/as/keys/master0.key");
	assert_string_equal(as->state_directory, "/var/lib/graft/1-ff00_0_111");
	assert_ptr_equal(interface->router, config_entry(as, "r1"));
	assert_int_equal(interface->link, LINK_PARENT);
	assert_int_equal(interface->bfd.transmit, 200 * MILLISECOND);
	assert_int_equal(config_entry(as, "c1")->kind, ENTRY_CONTROL);
	assert_int_equal(as->beaconing.down.best_set_size, 20);
	assert_null(config_interface(as, 42));
}

static void links_may_share_a_local_address(void **state)
{
	g_autoptr(as_config) as = parse(
		ROUTER "      1: {" PARENT ENDS "}\n"
		       "      2: {" PARENT "local: 192.0.2.1:50000, remote: 192.0.2.3:50000}\n");

	assert_int_equal(as->interface_count, 2);
	assert_one_mistake(
		ROUTER "      1: {" PARENT "local: 10.0.0.1:30042, remote: 10.0.0.2:1}",
		"f:6: routers.r1.interfaces.1.local: 10.0.0.1:30042 is already used on line 4");
}

static void assert_warnings(const char *text, unsigned count, const char *first)
{
	g_autoptr(as_config) as = parse(text);
	unsigned lines = 0;

	for (const char *at = as->warnings; *at; at++)
		lines += *at == '\n';
	if (lines != count || !strstr(as->warnings, first))
		fail_msg("expected %u warnings with\n%s\nbut got\n%s", count, first, as->warnings);
}

static void a_default_port_that_is_taken_gets_a_warning(void **state)
{
#define GATEWAY "gateways:\n  g1: {address: 10.0.0.1:100, device: a}\n"
	assert_warnings(HEAD GATEWAY "  g2: {address: 10.0.0.1:103}", 0, "");
	assert_warnings(HEAD GATEWAY "  g2: {address: 10.0.0.2:101}", 0, "");
	assert_warnings(HEAD GATEWAY "  g2: {address: 10.0.0.1:102}", 1,
	                ":3: gateways.g1.probe: defaults to 10.0.0.1:102, which line 4");
	assert_warnings(HEAD GATEWAY "  g2: {address: 10.0.0.1:101}", 2,
	                ":4: gateways.g2.data: defaults to 10.0.0.1:102, which line 3");
	assert_warnings(ROUTER "      1: {" PARENT
	                       "local: 10.0.0.1:101, remote: 10.0.0.2:1}\n" GATEWAY,
	                1, ":8: gateways.g1.data: defaults to 10.0.0.1:101, which line 6");
#undef GATEWAY
}

static void inner_settings_inherit_from_outer_ones(void **state)
{
	g_autoptr(as_config) as = parse(ROUTER "      1: {" PARENT ENDS ", bfd: off}\n"
	                                       "    bfd: {transmit: 50ms}\n"
	                                       "bfd: {multiplier: 5}\n"
	                                       "beaconing:\n"
	                                       "  up_registration: {max_hops: 4, exclude: []}\n"
	                                       "  policy: {best_set_size: 300, exclude: 2-0}\n");
	const struct bfd_config *bfd = &config_interface(as, 1)->bfd;

	assert_false(bfd->enabled);
	assert_true(as->routers[0].bfd.enabled);
	assert_int_equal(bfd->multiplier, 5);
	assert_int_equal(bfd->transmit, 50 * MILLISECOND);
	assert_int_equal(as->beaconing.up.max_hops, 4);
	assert_int_equal(as->beaconing.up.candidate_set_size, 300);
	assert_int_equal(as->beaconing.up.excluded_count, 0);
	assert_int_equal(as->beaconing.down.max_hops, 10);
	assert_int_equal(as->beaconing.down.excluded[0], IA(2, 0));
}

static void what_is_printed_reads_back_the_same(void **state)
{
	g_autoptr(as_config) as = parse(
		ROUTER
		"      1: {to: 2-64512, link: peer, remote_interface: 0, " ENDS ",\n"
		"          info: {bandwidth: 2.5Gbit/s, latitude: -47.25, place: 'null',\n"
		"                 crossings: {2: {latency: 1.5ms}}}}\n"
		"      2: {" PARENT "local: '[fd00::1]:1', remote: '[fd00::2]:1',\n"
		"          info: {crossings: {1: {hops: 3}}}}\n"
		"hosts: {h1: }\n"
		"dispatched_ports: none\n"
		"beaconing: {note: \"a: b\\n# c\", policy: {transit: [{from: 1-0, allow: no}]},\n"
		"            propagation: {transit: []}}\n");
	g_autofree char *printed = config_print(as);
	g_autoptr(as_config) again = parse(printed);
	g_autofree char *reprinted = config_print(again);
	const struct interface_config *peer = config_interface(again, 1);

	assert_string_equal(printed, reprinted);
	assert_int_equal(peer->info.bandwidth, 2500000);
	assert_string_equal(peer->info.place, "null");
	assert_int_equal(peer->info.crossings[0].hops, 3);
	assert_int_equal(config_interface(again, 2)->mtu, 1452);
	assert_string_equal(again->beaconing.note, "a: b\n# c");
	assert_int_equal(again->beaconing.up.transit_count, 1);
	assert_int_equal(again->beaconing.propagation.transit_count, 0);
	assert_int_equal(again->dispatched_ports.first, 0);
}

static void printing_keeps_a_lifted_limit_and_every_digit(void **state)
{
	g_autoptr(as_config) as = parse(
		HEAD "gateways: {g1: {address: 10.0.0.1:1, paths: {max_latency: 50ms},\n"
		     "                remotes: {2-1: {paths: {max_latency: 0s}}}}}\n"
		     "beaconing: {policy: {diversity: {max_jointness: 1.000000000000001}}}\n");
	g_autofree char *printed = config_print(as);
	g_autoptr(as_config) again = parse(printed);

	assert_int_equal(again->gateways->remotes->paths.max_latency, 0);
	assert_true(again->beaconing.up.diversity.max_jointness > 1);
}

static void anchors_case_and_quotes_change_nothing(void **state)
{
	g_autoptr(as_config) plain = parse(ROUTER "      41: {" PARENT ENDS ", mtu: 1400}\n");
	g_autoptr(as_config) fancy = parse(
		"---\nx-link: &link {to: 1-FF00:0:0110, link: Parent, mtu: 9000}\ncore: No\n" ROUTER
		"      '41': {mtu: \"1400\", <<: [*link], " ENDS "}   \n---\n");
	g_autofree char *expected = config_print(plain);
	g_autofree char *found = config_print(fancy);

	assert_string_equal(expected, found);
}

static void all_mistakes_come_at_once_in_the_order_of_lines(void **state)
{
	g_autofree char *found = mistakes_in("control:\n"
	                                     "  c1: {adress: 10.0.0.1:1}\n"
	                                     "core: perhaps\n"
	                                     "isd_as: 1-0\n");

	assert_string_equal(found,
	                    "f:2: control.c1.adress: unknown key; did you mean \"address\"?\n"
	                    "f:3: core: \"perhaps\" is neither true nor false\n"
	                    "f:4: isd_as: 1-0 is a wildcard, not an AS\n");
}

static void each_mistake_names_its_line_key_and_cause(void **state)
{
#define LINK "f:6: routers.r1.interfaces.1"
	static const char *const cases[][2] = {
		{"", "f:1: isd_as: missing"},
		{"just words", "f:1: expected a map"},
		{HEAD "mtu:\n", "f:2: mtu: has no value"},
		{HEAD "mtu: [1]\n", "f:2: mtu: expected a single value, not a list"},
		{HEAD "mtu: 1400\nmtu: 1300\n", "f:3: mtu: duplicate key; the first is on line 2"},
		{HEAD "bfd:\n\tmultiplier: 3\n", "f:3: a tab in the indentation"},
		{HEAD "control:\n  c1:\n    address: [::1]:50000\n",
	         "f:4: an IPv6 address with a port needs"},
		{HEAD "control:\n  c1:\n    address: [fd00::1]:50000\n",
	         "f:4: an IPv6 address with a port needs"},
		{HEAD "control: {c1: {address: [fd00::1]:50000}}\n",
	         "f:2: an IPv6 address with a port needs"},
		{HEAD "core:\xc2\xa0yes\nmtu: 1400\n", "f:2: a no-break space"},
		{HEAD "---\ncore: true\n", "f:3: a second document"},
		{HEAD "bfd: &a {<<: *a}\n", "f:2: bfd.<<: no anchor &a"},
		{HEAD "user: \"a\\0b\"\n", "f:2: user: a NUL character"},
		{HEAD "routers: [r1]\n", "f:2: routers: expected a map by name, not a list"},
		{HEAD "control: {c1: 10.0.0.1:1}\n", "f:2: control.c1: expected a map"},
		{HEAD "hosts: {../h: }\n", "f:2: hosts.../h: \"../h\" is not a name"},
		{HEAD "hosts: {\"a\\nb\": }\n", "f:2: hosts.a\\x0ab: "},
		{HEAD "hosts:\n  a:\n  b:\n",
	         "f:4: hosts.b.address: 0.0.0.0 is already used on line 3"},
		{HEAD "dispatched_ports: 9-1\n", "f:2: dispatched_ports: \"9-1\" is not all, none"},
		{HEAD "renewal: {ca: 2-1}\n", "f:2: renewal.ca: the CA must be in ISD 1"},
		{HEAD "beaconing: {policy: {hop_lifetime: 2d}}\n",
	         "f:2: beaconing.policy.hop_lifetime: 2d is more"},
		{HEAD "beaconing: {policy: {candidate_set_size: 5}}\n",
	         "f:2: beaconing.policy.candidate_set_size: less"},
		{HEAD "beaconing: {propagation: {exclude: [2-0, x]}}\n",
	         "f:2: beaconing.propagation.exclude[1]: "},
		{ROUTER "hosts: {r1: }\n", "f:6: hosts.r1: this name is already used on line 3"},
		{ROUTER "control: {c1: {address: 10.0.0.1:30042}}\n",
	         "f:6: control.c1.address: 10.0.0.1:30042 is already used on line 4"},
		{ROUTER "control: {c1: {address: '[::1]:1'}}\n",
	         "f:6: control.c1.address: not the IP version"},
		{ROUTER "control: {c1: {address: 0.0.0.0:1}}\n",
	         "f:6: control.c1.address: 0.0.0.0 is not the address"},
		{ROUTER "      1: {to: 2-1, link: peer, " ENDS "}",
	         LINK ".remote_interface: missing"},
		{ROUTER "      1: {to: 2-1, link: core, " ENDS "}", LINK ".link: only a core AS"},
		{ROUTER "      1: {" PARENT ENDS "}\ncore: yes",
	         LINK ".link: a core AS has no parent"},
		{ROUTER "      1: {to: 2-1, link: child, " ENDS "}",
	         LINK ".to: a child must be in ISD 1"},
		{ROUTER "      1: {to: 1-ff00:0:111, link: child, " ENDS "}",
	         LINK ".to: 1-ff00:0:111 is this AS"},
		{ROUTER "      1: {to: 1-1, link: up, " ENDS "}",
	         LINK ".link: \"up\" is not one of core, parent"},
		{ROUTER "      1: {" PARENT "local: ':1', remote: 10.0.0.2:1}",
	         LINK ".local: \":1\" lacks the IP"},
		{ROUTER "      1: {" PARENT "local: '[::1]:1', remote: 10.0.0.2:1}",
	         LINK ".remote: one end"},
		{ROUTER "      1: {" PARENT ENDS ", info: {crossings: {2: }}}",
	         LINK ".info.crossings.2: not another"},
		{ROUTER "      1: {" PARENT ENDS ", info: {bandwidth: 10GB/s}}",
	         LINK ".info.bandwidth: \"10GB/s\" is not"},
		{ROUTER "      2: {" PARENT ENDS "}\n      1: {" PARENT ENDS "}",
	         "f:7: routers.r1.interfaces.1.local: 192.0.2.1:50000 is already used on line 6"},
		{ROUTER "      1: {" PARENT ENDS "}\n  r2:\n    address: 10.0.0.2:1\n"
	                "    interfaces: {1: {" PARENT "local: 10.1.0.1:1, remote: 10.1.0.2:1}}",
	         "f:9: routers.r2.interfaces.1: this interface ID is already used on line 6"},
	};

	FOR_EACH(row, cases, G_N_ELEMENTS(cases))
		assert_one_mistake((*row)[0], (*row)[1]);
}

static void nesting_and_aliases_are_bounded(void **state)
{
	g_autofree char *brackets = g_strnfill(100000, '[');
	g_autoptr(GString) wide = g_string_new("x-0: &a0 [1, 2]\n");
	g_autoptr(GString) deep = g_string_new("x-0: &a0 [1]\n");

	for (int i = 1; i < 60; i++) {
		g_string_append_printf(wide, "x-%d: &a%d [*a%d, *a%d]\n", i, i, i - 1, i - 1);
		g_string_append_printf(deep, "x-%d: &a%d [*a%d]\n", i, i, i - 1);
	}
	assert_one_mistake(brackets, "f:1: nested more than 32 deep");
	assert_one_mistake(wide->str, "f:18: x-17: more than 1000000 values");
	assert_one_mistake(deep->str, "f:32: x-31: nested more than 32 deep");
}

static void a_flood_of_mistakes_is_cut_short(void **state)
{
	g_autoptr(GString) text = g_string_new(ROUTER);

	for (int i = 1; i < 50000; i++)
		g_string_append_printf(text, "      %d:\n", i);

	g_autofree char *found = mistakes_in(text->str);
	g_auto(GStrv) lines = g_strsplit(g_strchomp(found), "\n", 0);

	assert_int_equal(g_strv_length(lines), MAX_MISTAKES + 1);
	assert_non_null(strstr(lines[MAX_MISTAKES], "too many mistakes"));
}

static char *toml_as_yaml(const char *text)
{
	struct mistakes mistakes = {"f"};
	g_autoptr(node) root = toml_read(text, &mistakes);
	GString *out = g_string_new(NULL);

	if (!mistakes_flush(&mistakes, out))
		return g_string_free(out, false);
	g_string_free(out, true);
	return document_print(root);
}

static void toml_is_read_in_each_of_its_forms(void **state)
{
	static const char *const cases[][2] = {
		{"[a.b] # c\n\tk = 1\n[a]\n'x y'.z = \"\\u00e9\\\"\"",
	         "a:\n  b:\n    k: 1\n  x y:\n    z: é\"\n"},
		{"l = [ 1, # c\n 'a\\b', ]\nt = {a = true}", "l:\n- 1\n- a\\b\nt:\n  a: true\n"},
		{"[[r]]\na=1\n[[r]]\na=\"\"\"\nb\\\n  c\"\"\"", "r:\n- a: 1\n- a: bc\n"},
		{"a = 1\na = 2", "f:2: not TOML: duplicate key \"a\"\n"},
		{"a = 1\n[a]", "f:2: not TOML: \"a\" already has a value\n"},
		{"a = \"b\n", "f:1: not TOML: the closing quote is missing\n"},
		{"a = \"\\", "f:1: not TOML: a backslash that starts no escape\n"},
		{"a = [1", "f:1: not TOML: expected \",\"\n"},
		{"a = 1 b", "f:1: not TOML: expected the end of the line\n"},
		{"a = [[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[",
	         "f:1: not TOML: nested more than 32 deep\n"},
	};

	FOR_EACH(row, cases, G_N_ELEMENTS(cases)) {
		g_autofree char *found = toml_as_yaml((*row)[0]);

		assert_string_equal(found, (*row)[1]);
	}
}

static bool read_key_file(const char *content, struct forwarding_keys *keys)
{
	g_autofree char *path = NULL;
	auto_fd int fd = g_file_open_tmp(NULL, &path, NULL);

	assert_true(g_file_set_contents(path, content, -1, NULL));

	bool valid = config_read_keys(&(as_config){.forwarding_key = path}, keys, NULL);

	remove(path);
	return valid;
}

static void a_key_file_is_base64_however_it_was_saved(void **state)
{
	static const char *const same[] = {"MDEyMzQ1Njc4OWFiY2RlZg==", "MDEyMzQ1Njc4OWFiY2RlZg==\n",
	                                   "\xef\xbb\xbfMDEyMzQ1\r\nNjc4OWFiY2RlZg== \r\n"};
	static const char *const wrong[] = {"", "\n", "not a key!", "MDEyMzQ1Njc4OWFiY2RlZ"};
	struct forwarding_key expected =
		forwarding_key_derive((struct bytes){(uint8_t *)"0123456789abcdef", 16});
	struct forwarding_keys keys;

	FOR_EACH(content, same, G_N_ELEMENTS(same)) {
		assert_true(read_key_file(*content, &keys));
		assert_memory_equal(&keys.keys[0], &expected, sizeof(expected));
	}
	FOR_EACH(content, wrong, G_N_ELEMENTS(wrong))
		assert_false(read_key_file(*content, &keys));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_short_file_gets_every_default),
		cmocka_unit_test(links_may_share_a_local_address),
		cmocka_unit_test(a_default_port_that_is_taken_gets_a_warning),
		cmocka_unit_test(inner_settings_inherit_from_outer_ones),
		cmocka_unit_test(what_is_printed_reads_back_the_same),
		cmocka_unit_test(printing_keeps_a_lifted_limit_and_every_digit),
		cmocka_unit_test(anchors_case_and_quotes_change_nothing),
		cmocka_unit_test(all_mistakes_come_at_once_in_the_order_of_lines),
		cmocka_unit_test(each_mistake_names_its_line_key_and_cause),
		cmocka_unit_test(nesting_and_aliases_are_bounded),
		cmocka_unit_test(a_flood_of_mistakes_is_cut_short),
		cmocka_unit_test(toml_is_read_in_each_of_its_forms),
		cmocka_unit_test(a_key_file_is_base64_however_it_was_saved),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
