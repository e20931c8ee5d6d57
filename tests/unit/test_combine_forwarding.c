/* Every path that the combinator builds in random networks, sent through the forwarding core. */
#include "check.h"

#include "datapath/forwarder.h"
#include "host/full_path.h"
#include "scion/packet.h"
#include "world.h"

#define ROUTERS 2 /* in each AS; an interface belongs to router number ID % ROUTERS */
#define PORT 31000

struct site {
	as_config *config;
	struct forwarding_keys keys;
	forwarder *routers[ROUTERS];
};

struct network {
	world *world;
	struct link_board *board;
	struct site sites[MAX_WORLD_ASES];
};

/* Each router has one more interface that leads nowhere, so that none is without. */
static char *as_file(const struct world_as *as)
{
	GString *text = g_string_new(NULL);

	g_string_printf(text, "isd_as: %s\ncore: %s\nrouters:\n", ia_str(as->ia),
	                as->core ? "true" : "false");
	for (unsigned router = 0; router < ROUTERS; router++) {
		g_string_append_printf(text, " r%u:\n  address: 10.0.0.%u:30042\n  interfaces:\n",
		                       router, router + 1);
		for (unsigned id = router ? router : ROUTERS; id <= as->last_port + ROUTERS;
		     id += ROUTERS) {
			const struct world_port *port = &as->ports[id];

			g_string_append_printf(text,
			                       "   %u: {to: %s, link: %s, remote_interface: %u, "
			                       "local: 192.0.2.1:%u, remote: 192.0.2.2:%u}\n",
			                       id,
			                       ia_str(port->type ? port->neighbour->ia : IA(9, 9)),
			                       link_type_name(port->type ? port->type : LINK_PEER),
			                       MAX(port->remote, 1), id, id);
		}
	}
	return g_string_free(text, false);
}

static void site_open(struct site *site, const struct world_as *as, const struct link_board *board)
{
	g_autofree char *text = as_file(as);
	g_autoptr(GString) mistakes = g_string_new(NULL);

	site->config = config_parse("/graft.yaml", text, mistakes);
	assert_string_equal(mistakes->str, "");
	site->keys = (struct forwarding_keys){1, {as->key}};
	for (size_t i = 0; i < ROUTERS; i++)
		site->routers[i] =
			forwarder_new(site->config, &site->config->routers[i], &site->keys, board);
}

static void site_close(struct site *site)
{
	FOR_EACH(router, site->routers, ROUTERS)
		forwarder_free(*router);
	config_free(site->config);
}

/* A packet on its way. A router's first links lead to the routers of its AS, itself included. */
struct journey {
	uint8_t bytes[MAX_HEADER_LEN + UDP_HEADER_LEN];
	size_t len;
	const struct world_as *as;
	size_t router, link;
	struct path_interface crossed[2 * MAX_HOPS];
	size_t crossed_count;
	struct verdict verdict;
};

static forwarder *router_at(const struct network *net, const struct journey *j)
{
	return net->sites[AS_OF(j->as->ia) - 1].routers[j->router];
}

static void cross_link(const struct network *net, struct journey *j, uint16_t egress)
{
	const struct world_port *port = &j->as->ports[egress];

	j->crossed[j->crossed_count++] = (struct path_interface){j->as->ia, egress};
	j->crossed[j->crossed_count++] = (struct path_interface){port->neighbour->ia, port->remote};
	j->as = port->neighbour;
	j->router = port->remote % ROUTERS;

	const struct link_spec *links = forwarder_links(router_at(net, j))->links;
	for (j->link = ROUTERS; links[j->link].interface->id != port->remote;)
		j->link++;
}

/* Until it is delivered or stopped. */
static struct journey travel(const struct network *net, const struct scion_packet *packet,
                             uint16_t first_interface)
{
	struct journey j = {.as = &net->world->ases[AS_OF(packet->src.ia) - 1]};

	j.len = packet_encode(packet, j.bytes, sizeof(j.bytes));
	j.router = j.link = first_interface % ROUTERS;
	for (;;) {
		j.verdict = forwarder_judge(router_at(net, &j), j.link, j.bytes, j.len, WORLD_TIME);
		if (j.verdict.reason != REASON_NONE || j.verdict.link == j.router)
			return j;
		if (j.verdict.link >= ROUTERS) {
			cross_link(net, &j, j.verdict.egress);
		} else {
			j.link = j.router;
			j.router = j.verdict.link;
		}
	}
}

static struct scion_packet packet_on(const full_path *path)
{
	struct endpoint host = {.port = PORT};

	assert_true(ip_parse("10.0.0.9", &host.ip, NULL));
	return (struct scion_packet){.dst = scion_addr_of(path->destination, &host),
	                             .src = scion_addr_of(path->interfaces->ia, &host),
	                             .path = path->raw,
	                             .protocol = PROTOCOL_UDP};
}

static void assert_same(struct path_interface a, struct path_interface b)
{
	assert_int_equal(a.ia, b.ia);
	assert_int_equal(a.id, b.id);
}

static void assert_delivered(const struct journey *j, const full_path *path, bool backwards)
{
	size_t count = path->interface_count;

	assert_string_equal(reason_name(j->verdict.reason), reason_name(REASON_NONE));
	assert_int_equal(j->verdict.to.port, PORT);
	assert_int_equal(j->crossed_count, count);
	for (size_t i = 0; i < count; i++)
		assert_same(j->crossed[i], path->interfaces[backwards ? count - 1 - i : i]);
}

static void check_round_trip(const struct network *net, const full_path *path)
{
	struct scion_packet request = packet_on(path), reply;
	struct journey there = travel(net, &request, path->interfaces->id);

	assert_delivered(&there, path, false);
	assert_true(packet_decode((struct bytes){there.bytes, there.len}, &reply));
	assert_true(path_reverse(&reply.path));
	reply.src = request.dst;
	reply.dst = request.src;

	struct journey back = travel(net, &reply, path->interfaces[path->interface_count - 1].id);
	assert_delivered(&back, path, true);
}

static void check_alerts(const struct network *net, const full_path *path)
{
	for (size_t i = 0; i < path->interface_count; i++) {
		struct scion_packet packet = packet_on(path);

		full_path_alert(path, i, &packet.path);

		struct journey j = travel(net, &packet, path->interfaces->id);
		assert_int_equal(j.verdict.reason,
		                 i % 2 ? REASON_INGRESS_ALERT : REASON_EGRESS_ALERT);
		assert_int_equal(j.as->ia, path->interfaces[i].ia);
	}
}

typedef void path_check(const struct network *net, const full_path *path);

/* Returns how many paths it checked. */
static size_t check_network(unsigned seed, path_check *check)
{
	g_autoptr(world) w = world_random(seed);
	struct network net = {w, link_board_new()};
	size_t checked = 0;

	for (size_t i = 0; i < w->as_count; i++)
		site_open(&net.sites[i], &w->ases[i], net.board);
	FOR_EACH(src, w->ases, w->as_count) {
		FOR_EACH(dst, w->ases, w->as_count) {
			g_autoptr(GPtrArray) paths = world_paths(w, src, dst, WORLD_TIME);

			FOR_EACH(path, paths->pdata, paths->len)
				check(&net, *path);
			checked += paths->len;
		}
	}
	FOR_EACH(site, net.sites, w->as_count)
		site_close(site);
	link_board_free(net.board);
	return checked;
}

static void check_networks(unsigned count, path_check *check)
{
	size_t checked = 0;

	for (unsigned seed = 0; seed < count; seed++)
		checked += check_network(seed, check);
	print_message("%zu paths\n", checked);
	assert_true(checked > 100 * count);
}

static void every_path_is_forwarded_to_its_end_and_back(void **state)
{
	check_networks(30, check_round_trip);
}

static void an_alert_stops_a_packet_at_the_interface_meant(void **state)
{
	check_networks(8, check_alerts);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_path_is_forwarded_to_its_end_and_back),
		cmocka_unit_test(an_alert_stops_a_packet_at_the_interface_meant),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
