/* A loaded XDP program whose tables are full, in a namespace of the test's own. */
#include "check.h"

#include "datapath/entries.h"
#include "datapath/hosts.h"
#include "datapath/objects.h"
#include "pki_cast.h"
#include <bpf/bpf.h>
#include <sched.h>

#define AS_FILE "isd_as: 1-1\nrouters:\n r1:\n  address: 10.0.0.1:30042\n  interfaces:\n"
#define ROUTED 16384

struct scene {
	struct event_base *loop;
	as_config *config;
	datapath *dp;
};

static as_config *as_with_a_port_for_each_of(unsigned interfaces)
{
	g_autoptr(GString) text = g_string_new(AS_FILE);
	g_autoptr(GString) mistakes = g_string_new(NULL);

	for (unsigned id = 1; id <= interfaces; id++)
		g_string_append_printf(
			text,
			"   %u: {to: 1-2, link: child, local: 192.0.2.1:%u, remote: 192.0.2.2:1}\n",
			id, 40000 + id);
	return config_parse("f", text->str, mistakes);
}

static bool prepare(datapath *dp, const as_config *config, struct error *err)
{
	return datapath_prepare(dp, config, &(struct forwarding_keys){.count = 1},
	                        (const char *[]){"r1", NULL}, err);
}

static void run(const char *command)
{
	int status;

	assert_true(g_spawn_command_line_sync(command, NULL, NULL, &status, NULL));
	assert_int_equal(status, 0);
}

static int scene_setup(void **state)
{
	if (unshare(CLONE_NEWNET) != 0)
		return 0;
	struct scene *scene = *state = g_new(struct scene, 1);

	run("ip link add lan up type veth peer name far");
	run("ip link set far up");
	run("ip address add 10.0.0.1/16 dev lan");
	run("ip neighbour add 10.0.0.2 lladdr 2:0:0:0:0:2 dev lan");
	run("ip neighbour add 10.0.0.3 lladdr 2:0:0:0:0:3 dev lan");
	run("ip route add 10.1.0.0/16 via 10.0.0.2");
	*scene = (struct scene){loop_new(), as_with_a_port_for_each_of(1), datapath_new()};
	assert_true(prepare(scene->dp, scene->config, NULL));
	datapath_apply(scene->dp);
	return datapath_program(scene->dp, NULL) < 0;
}

static int scene_teardown(void **state)
{
	g_autofree struct scene *scene = *state;

	if (scene) {
		datapath_free(scene->dp);
		config_free(scene->config);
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

static void too_many_links_for_xdp_fail_a_reload_but_start_in_userspace(void **state)
{
	struct scene *scene = scene_or_skip(state);
	g_autoptr(as_config) large = as_with_a_port_for_each_of(2048);
	g_autoptr(datapath) fresh = datapath_new();
	struct error err;

	assert_refused(prepare(scene->dp, large, &err), err, "links and local ports");
	assert_true(datapath_program(scene->dp, NULL) >= 0);

	assert_true(prepare(fresh, large, NULL));
	datapath_apply(fresh);
	struct attachment attachment =
		datapath_attach(fresh, if_nametoindex("lan"), XDP_CHOICE_AUTO);

	assert_refused(attachment.mode != XDP_CHOICE_OFF, attachment.why, "links and local ports");
}

static struct ip host_ip(uint8_t network, unsigned number)
{
	return (struct ip){AF_INET, {10, network, number >> 8, number}};
}

/* XDP punts the packets of a host that it lacks. */
static bool gets_next_hop(const struct scene *scene, struct hosts *hosts, struct ip ip)
{
	auto_fd int map = program_map(datapath_program(scene->dp, NULL), "graft_hosts");
	struct address address = address_of(&ip);
	struct next_hop hop;

	hosts_consider(hosts, &ip, true);
	return bpf_map_lookup_elem(map, &address, &hop) == 0;
}

static void fill_with_hosts(const struct scene *scene, struct hosts *hosts)
{
	struct next_hop any = {};

	for (unsigned i = 1; i < ROUTED; i++) {
		struct ip routed = host_ip(1, i);

		hosts_consider(hosts, &routed, true);
	}
	assert_true(gets_next_hop(scene, hosts, host_ip(1, ROUTED)));
	assert_false(gets_next_hop(scene, hosts, host_ip(1, ROUTED + 1)));

	/* With the two neighbours that exist, these leave one place. */
	for (unsigned i = 0; i < 32768 - ROUTED - 3; i++) {
		struct ip other = host_ip(2, i);

		assert_true(datapath_set_host(scene->dp, &other, &any));
	}
}

static void ignore(void *arg)
{
}

static void ignore_neighbour(void *arg, const struct ip *ip)
{
}

static void add_neighbours(struct event_base *loop)
{
	run("ip neighbour add 10.0.0.4 lladdr 2:0:0:0:0:4 dev lan");
	run("ip neighbour add 10.0.0.5 lladdr 2:0:0:0:0:5 dev lan");
	event_base_loop(loop, EVLOOP_NONBLOCK);
}

static void xdp_has_next_hops_for_32768_hosts_and_half_may_be_routed(void **state)
{
	static const struct network_handlers handlers = {ignore, ignore_neighbour};
	struct scene *scene = scene_or_skip(state);
	g_autoptr(network) net = network_new(scene->loop, &handlers, NULL, NULL);
	struct sites *sites = sites_new(net, NULL, scene->dp);
	struct site *lan =
		sites_add(sites, network_device(net, if_nametoindex("lan")), XDP_CHOICE_GENERIC);
	struct hosts *hosts = hosts_new(net, sites, scene->dp);

	lan->inside = true;
	lan->attachment.mode = XDP_CHOICE_GENERIC;
	hosts_refresh(hosts, scene->config);
	fill_with_hosts(scene, hosts);
	add_neighbours(scene->loop);
	assert_true(gets_next_hop(scene, hosts, host_ip(0, 4)));
	assert_false(gets_next_hop(scene, hosts, host_ip(0, 5)));

	hosts_expire(hosts, INT64_MAX);
	assert_true(gets_next_hop(scene, hosts, host_ip(0, 5)));
	assert_true(gets_next_hop(scene, hosts, host_ip(1, ROUTED + 1)));
	hosts_free(hosts);
	sites_free(sites);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(too_many_links_for_xdp_fail_a_reload_but_start_in_userspace),
		cmocka_unit_test(xdp_has_next_hops_for_32768_hosts_and_half_may_be_routed),
	};

	return cmocka_run_group_tests_name("datapath limits", tests, scene_setup, scene_teardown);
}
