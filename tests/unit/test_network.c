/* The mirror of the kernel's network, in a namespace of the test's own. */
#include "check.h"

#include "datapath/netlink.h"
#include "datapath/network.h"
#include <linux/rtnetlink.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#define NEIGHBOUR "192.0.2.2"
#define MAKE_PERMANENT "neighbour replace " NEIGHBOUR " lladdr 2:0:0:0:0:1 dev near nud permanent"
/* In NDA_FLAGS_EXT; newer than Debian 12's headers and ip. */
#define EXTERNALLY_VALIDATED (1 << 2)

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

static const struct network_handlers handlers = {on_change, on_neighbour};

static int scene_setup(void **state)
{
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

static struct nlmsghdr *neighbour_request(netlink *sock, const struct route *route, uint16_t type,
                                          uint16_t flags, uint16_t state)
{
	struct ndmsg header = {AF_INET, .ndm_ifindex = route->ifindex, .ndm_state = state};
	struct nlmsghdr *request = netlink_request(sock, type, flags, &header, sizeof(header));

	netlink_put_ip(request, NDA_DST, &route->neighbour);
	return request;
}

static void read_extended_flags(void *flags, const struct nlmsghdr *message)
{
	const struct nlattr *at[NDA_MAX + 1] = {0};

	netlink_attributes(message, sizeof(struct ndmsg), at, G_N_ELEMENTS(at));
	*(uint32_t *)flags = netlink_number(at[NDA_FLAGS_EXT]);
}

static void a_stale_neighbour_stays_externally_validated(void **state)
{
	struct scene *scene = scene_or_skip(state);
	netlink *sock = netlink_open(NETLINK_ROUTE, NULL);
	struct nlmsghdr *request =
		neighbour_request(sock, &scene->route, RTM_NEWNEIGH, NLM_F_CREATE, NUD_STALE);
	uint32_t flags = 0;

	mnl_attr_put(request, NDA_LLADDR, ETH_ALEN, (uint8_t[ETH_ALEN]){2});
	mnl_attr_put_u32(request, NDA_FLAGS_EXT, EXTERNALLY_VALIDATED);
	if (!netlink_call(sock, NULL, NULL)) {
		netlink_close(sock);
		skip(); /* the kernel predates the flag */
	}
	assert_non_null(network_resolve(scene->net, &scene->route));
	neighbour_request(sock, &scene->route, RTM_GETNEIGH, 0, 0);
	netlink_call(sock, read_extended_flags, &flags);
	netlink_close(sock);
	assert_int_equal(flags, EXTERNALLY_VALIDATED);
	assert_neighbour_is("DELAY");
}

static FILE *ip_batch(void)
{
	return popen("ip -batch -", "w"); /* NOLINT: a constant command */
}

static void a_device_with_the_longest_description_hides_no_other(void **state)
{
	struct scene *scene = scene_or_skip(state);
	FILE *batch = ip_batch();

	for (int i = 0; i < 480; i++)
		fprintf(batch, "link property add dev far altname %0127d\n", i);
	assert_int_equal(pclose(batch), 0);

	g_autoptr(network) net = network_new(scene->loop, &handlers, scene, NULL);

	assert_non_null(net);
	assert_non_null(network_device(net, if_nametoindex("far")));
	assert_non_null(network_device(net, if_nametoindex("near")));
}

static void flood_with_routes(void)
{
	FILE *batch = ip_batch();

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
		SCENE(a_stale_neighbour_stays_externally_validated),
		SCENE(a_device_with_the_longest_description_hides_no_other),
		SCENE(what_changes_while_notifications_overflow_is_read_afresh),
	};

	return cmocka_run_group_tests_name("network", tests, NULL, NULL);
}
