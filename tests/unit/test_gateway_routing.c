/* Where a gateway sends a packet: the prefix table, the rules, and the choice of paths. */
#include "check.h"

#include "config/config.h"
#include "gateway/choice.h"
#include "gateway/lpm.h"
#include "gateway/rules.h"

#define PREFIXES 100000

/* Few different bytes, so that prefixes nest and repeat. */
static struct prefix random_prefix(GRand *dice, bool whole)
{
	uint8_t bytes[16];
	size_t len = g_rand_boolean(dice) ? 4 : 16;
	struct prefix prefix;

	FOR_EACH(byte, bytes, len)
		*byte = g_rand_int(dice) & (len == 4 ? 0xe7 : 0x80);
	assert_true(prefix_from_bytes((struct bytes){bytes, len},
	                              8 * len - (whole ? 0 : g_rand_int(dice) % (6 * len)),
	                              &prefix));
	return prefix;
}

static void the_table_finds_what_a_scan_of_100000_prefixes_does(void **state)
{
	g_autoptr(GRand) dice = g_rand_new_with_seed(1);
	g_autofree struct prefix *prefixes = g_new(struct prefix, PREFIXES);
	g_autoptr(lpm) table = lpm_new();

	FOR_EACH(prefix, prefixes, PREFIXES) {
		*prefix = random_prefix(dice, false);
		lpm_add(table, prefix, prefix, 0);
	}
	lpm_seal(table);
	for (int i = 0; i < 40; i++) {
		struct ip ip = random_prefix(dice, true).ip;
		const struct lpm_entry *entry = lpm_find(table, ip.family, ip.bytes);
		const struct prefix *longest = NULL;
		size_t holders = 0;

		FOR_EACH(prefix, prefixes, PREFIXES) {
			if (!prefix_contains(prefix, &ip))
				continue;
			holders++;
			if (!longest || prefix->len > longest->len)
				longest = prefix;
		}
		assert_ptr_equal(entry ? entry->owner : NULL, longest);
		for (; entry; entry = entry->wider, holders--)
			assert_true(prefix_contains(entry->owner, &ip));
		assert_int_equal(holders, 0);
	}
}

static void a_default_route_holds_only_its_own_family(void **state)
{
	g_autoptr(lpm) table = lpm_new();
	const uint8_t address[16] = {255, 255, 255, 255};

	lpm_add(table, &(struct prefix){{AF_INET}}, table, 0);
	lpm_seal(table);
	assert_non_null(lpm_find(table, AF_INET, address));
	assert_null(lpm_find(table, AF_INET6, address));
}

static as_config *gateway_with(const char *keys)
{
	g_autofree char *text = g_strdup_printf(
		"{isd_as: 1-1, gateways: {g1: {address: '10.0.0.1:31100', %s}}}", keys);
	g_autoptr(GString) mistakes = g_string_new(NULL);
	as_config *config = config_parse("/graft.yaml", text, mistakes);

	assert_string_equal(mistakes->str, "");
	return config;
}

/* Takes `list`. */
static void assert_prefixes(GArray *list, const char *expected)
{
	g_autoptr(GString) text = g_string_new(NULL);

	FOR_EACH_PREFIX(prefix, list)
		g_string_append_printf(text, "%s%s", text->len ? " " : "", prefix_str(prefix));
	g_array_unref(list);
	assert_string_equal(text->str, expected);
}

static void the_first_rule_decides_for_each_address(void **state)
{
	g_autoptr(as_config) config =
		gateway_with("accept: [{from: 2-0, prefixes: 10.64.0.0/10, allow: false},"
	                     "{not_from: 3-0, prefixes: [10.0.0.0/9, 10.128.0.0/9]},"
	                     "{from: 0-7, prefixes: '::/0', except: '4000::/2'}]");

	assert_prefixes(rules_acceptable(config->gateways, IA(1, 2)), "10.0.0.0/8");
	assert_prefixes(rules_acceptable(config->gateways, IA(2, 2)), "10.0.0.0/10 10.128.0.0/9");
	assert_prefixes(rules_acceptable(config->gateways, IA(3, 2)), "");
	assert_prefixes(rules_acceptable(config->gateways, IA(3, 7)), "::/2 8000::/1");
}

static void an_offer_is_cut_to_its_accepted_part(void **state)
{
	g_autoptr(as_config) config = gateway_with(
		"accept: [10.1.0.0/16, 10.4.0.0/16],"
		"advertise: [10.0.0.0/8, 192.0.2.0/24, {to: 2-0, prefixes: 10.1.2.0/24}]");
	g_autoptr(GArray) acceptable = rules_acceptable(config->gateways, IA(2, 2));
	g_autoptr(GArray) offered = rules_advertised(config->gateways, IA(2, 2));

	assert_prefixes(rules_advertised(config->gateways, IA(1, 2)), "10.0.0.0/8 192.0.2.0/24");
	assert_prefixes(rules_cut(offered, acceptable, 3), "10.1.0.0/16 10.4.0.0/16 10.1.2.0/24");
	assert_null(rules_cut(offered, acceptable, 2));
}

/* Two links, named by the interfaces that they leave by. */
static full_path *path_over(uint16_t first, uint16_t second)
{
	full_path *path = g_malloc0(sizeof(*path) + 4 * sizeof(struct path_interface));

	path->interface_count = 4;
	for (size_t i = 0; i < 4; i++)
		path->interfaces[i] = (struct path_interface){(i + 1) / 2, i < 2 ? first : second};
	return path;
}

static void a_disjoint_path_beats_a_cheaper_one_but_not_if_it_has_failed(void **state)
{
	g_autofree full_path *best = path_over(1, 3), *overlapping = path_over(1, 4);
	g_autofree full_path *disjoint = path_over(2, 4);

	for (int failed = 0; failed <= 1; failed++) {
		struct path_option options[] = {
			{disjoint, failed, 3}, {overlapping, 0, 2}, {best, 0, 1}};

		assert_int_equal(choose_disjoint(options, 3, 2), 2);
		assert_ptr_equal(options[0].path, best);
		assert_ptr_equal(options[1].path, failed ? overlapping : disjoint);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_table_finds_what_a_scan_of_100000_prefixes_does),
		cmocka_unit_test(a_default_route_holds_only_its_own_family),
		cmocka_unit_test(the_first_rule_decides_for_each_address),
		cmocka_unit_test(an_offer_is_cut_to_its_accepted_part),
		cmocka_unit_test(a_disjoint_path_beats_a_cheaper_one_but_not_if_it_has_failed),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
