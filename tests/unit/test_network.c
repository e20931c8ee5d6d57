/* The mirror of the kernel's network, in a namespace of the test's own. */
#include "check.h"

#include "datapath/network.h"
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#define NEIGHBOUR "192.0.2.2"
#define MAKE_PERMANENT "neighbour replace " NEIGHBOUR " lladdr 2:0:0:0:0:1 dev near nud permanent"

struct scene {
	struct event_base *loop;
	network *net;
	struct route route;
	unsigned announcements;
};

static char *run(const char *command)
{
	char *output;
	int status;

	assert_true(g_spawn_command_line_sync(command, &output, NULL, &status, NULL));
	assert_int_equal(status, 0);
	return output;
}

#define IP(words) g_free(run("ip " words))

static void on_change(void *arg)
{
}

static void on_neighbour(void *scene, const struct ip *ip)
{
	((struct scene *)scene)->announcements++;
}

static int scene_setup(void **state)
{
	static const struct network_handlers handlers = {on_change, on_neighbour};

	if (unshare(CLONE_NEWNET) != 0)
		return 0;
	struct scene *scene = *state = g_new0(struct scene, 1);

	IP("link add near up type veth peer name far");
	IP("link set far up");
	scene->loop = loop_new();
	scene->net = network_new(scene->loop, &handlers, scene, NULL);
	scene->route = (struct route){ROUTE_DIRECT, if_nametoindex("near")};
	return !scene->net || !ip_parse(NEIGHBOUR, &scene->route.neighbour, NULL);
}

static int scene_teardown(void **state)
{
	g_autofree struct scene *scene = *state;

	if (scene) {
		network_free(scene->net);
		event_base_free(scene->loop);
	}
	return 0;
}

static struct scene *scene_or_skip(void **state)
{
	if (!*state)
		skip(); /* it takes root */
	return *state;
}

static void read_notifications(struct scene *scene)
{
	event_base_loop(scene->loop, EVLOOP_NONBLOCK);
}

static void assert_neighbour_is(const char *word)
{
	g_autofree char *entry = run("ip neighbour show " NEIGHBOUR);

	if (!strstr(entry, word))
		fail_msg("the entry is not %s: %s", word, entry);
}

static void a_permanent_neighbour_that_we_have_yet_to_hear_of_stays_permanent(void **state)
{
	struct scene *scene = scene_or_skip(state);

	IP(MAKE_PERMANENT);
	const uint8_t *mac = network_resolve(scene->net, &scene->route);

	assert_neighbour_is("PERMANENT");
	assert_non_null(mac);
	read_notifications(scene);
	assert_int_equal(scene->announcements, 1);
}

static void old_news_of_a_stale_neighbour_leaves_it_permanent(void **state)
{
	struct scene *scene = scene_or_skip(state);

	IP("neighbour add " NEIGHBOUR " lladdr 2:0:0:0:0:1 dev near nud reachable");
	read_notifications(scene);
	assert_non_null(network_resolve(scene->net, &scene->route));
	IP("neighbour change " NEIGHBOUR " dev near nud stale");
	IP(MAKE_PERMANENT);
	read_notifications(scene);
	assert_neighbour_is("PERMANENT");
}

static void a_stale_neighbour_is_confirmed_and_keeps_its_flags(void **state)
{
	struct scene *scene = scene_or_skip(state);

	IP("neighbour add " NEIGHBOUR " lladdr 2:0:0:0:0:1 dev near nud stale extern_learn");
	read_notifications(scene);
	assert_non_null(network_resolve(scene->net, &scene->route));
	assert_neighbour_is("extern_learn DELAY");
}

static void flood_with_routes(void)
{
	FILE *batch = popen("ip -batch -", "w"); /* NOLINT: a constant command */

	for (int i = 0; i < 20000; i++)
		fprintf(batch, "route add blackhole 10.0.%d.%d\n", i >> 8, i & 255);
	assert_int_equal(pclose(batch), 0);
}

static void what_changes_while_notifications_overflow_is_read_afresh(void **state)
{
	struct scene *scene = scene_or_skip(state);

	IP(MAKE_PERMANENT);
	read_notifications(scene);
	flood_with_routes();
	IP("link delete near");
	IP("link add late type veth peer name later");
	read_notifications(scene);
	assert_null(network_device(scene->net, scene->route.ifindex));
	assert_false(
		network_has_neighbour(scene->net, scene->route.ifindex, &scene->route.neighbour));
	assert_non_null(network_device(scene->net, if_nametoindex("late")));
}

#define SCENE(test) cmocka_unit_test_setup_teardown(test, scene_setup, scene_teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCENE(a_permanent_neighbour_that_we_have_yet_to_hear_of_stays_permanent),
		SCENE(old_news_of_a_stale_neighbour_leaves_it_permanent),
		SCENE(a_stale_neighbour_is_confirmed_and_keeps_its_flags),
		SCENE(what_changes_while_notifications_overflow_is_read_afresh),
	};

	return cmocka_run_group_tests_name("network", tests, NULL, NULL);
}
