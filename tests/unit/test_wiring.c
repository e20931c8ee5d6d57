#include "check.h"

#include "router/wiring.h"

#define ROUTER "isd_as: 1-ff00:0:111\nrouters:\n r1:\n  address: 10.0.0.1:30042\n  interfaces:\n"
#define INTERFACE(id) \
	"   " #id ": {to: 1-1, link: parent, local: 192.0.2.1:500, remote: 192.0.2." #id ":500}\n"

static struct link *link_named(struct wiring *wiring, const char *name)
{
	FOR_EACH(link, wiring->links, wiring->count)
		if (g_str_equal(link_str(link->spec), name))
			return link;
	fail_msg("there is no link %s", name);
	g_assert_not_reached();
}

static bool allows_one_an_hour(struct rate_limit *limit)
{
	return rate_limit_allows(limit, HOUR, 1, DAY);
}

static void a_link_keeps_its_spent_limits_when_the_router_is_rewired(void **state)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	g_autoptr(as_config) first = config_parse("/a", ROUTER INTERFACE(3), mistakes);
	g_autoptr(as_config) second =
		config_parse("/a", ROUTER INTERFACE(2) INTERFACE(3), mistakes);
	g_autofree struct logbook *logbook = g_new0(struct logbook, 1);
	struct forwarding_keys keys = {1};
	struct link_board *board = link_board_new();
	struct wiring *old, *new;

	assert_string_equal(mistakes->str, "");
	old = wiring_new((struct settings){first, &keys}, "r1", logbook, board);
	assert_true(allows_one_an_hour(&link_named(old, "3")->errors));
	assert_true(allows_one_an_hour(&old->internal->requests));

	new = wiring_new((struct settings){second, &keys}, "r1", logbook, board);
	wiring_inherit_limits(new, old);
	assert_false(allows_one_an_hour(&link_named(new, "3")->errors));
	assert_false(allows_one_an_hour(&new->internal->requests));
	assert_true(allows_one_an_hour(&link_named(new, "3")->requests));
	assert_true(allows_one_an_hour(&link_named(new, "2")->errors));

	wiring_free(old);
	wiring_free(new);
	link_board_free(board);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_link_keeps_its_spent_limits_when_the_router_is_rewired),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
