/* A packet names its own interface, so a host of our AS could pass for any neighbour. */
#include "check.h"

#include "config/config.h"
#include "rpc/port.h"
#include "rpc_pair.h"

static as_config *as_with_interface(uint16_t id)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	g_autofree char *text = g_strdup_printf(
		"{isd_as: 1-11, routers: {r1: {address: 10.0.0.1:30042, interfaces: {%u: "
		"{to: 1-10, link: parent, local: 192.0.2.1:1, remote: 192.0.2.2:1}}}}}",
		id);
	as_config *as = config_parse("/graft.yaml", text, mistakes);

	assert_string_equal(mistakes->str, "");
	return as;
}

static void an_interface_that_the_as_lacks_is_not_believed(void **state)
{
	struct pair *pair = *state;
	g_autoptr(as_config) with = as_with_interface(SERVER_INTERFACE);
	g_autoptr(as_config) without = as_with_interface(SERVER_INTERFACE + 1);

	pair_aim_at_neighbour(pair, 7, wall_time());
	rpc_set_routers(pair->server, with);
	assert_int_equal(pair_call(pair, 1).status, RPC_OK);
	assert_int_equal(pair->interface, SERVER_INTERFACE);

	rpc_set_routers(pair->server, without);
	rpc_free(pair->client);
	pair->client = pair_new_client(pair, CLIENT_IA);
	assert_int_equal(pair_call(pair, 1).status, RPC_OK);
	assert_int_equal(pair->interface, 0);
	rpc_set_routers(pair->server, NULL);
}

static void an_interface_is_believed_of_its_router_and_of_no_host(void **state)
{
	struct pair *pair = *state;
	g_autoptr(as_config) as = as_with_interface(SERVER_INTERFACE);
	struct datagram datagram = {.from.next_hop.ip = {AF_INET, {10, 0, 0, 1}},
	                            .interface = SERVER_INTERFACE};

	rpc_set_routers(pair->server, as);
	assert_int_equal(port_interface(pair->server->port, &datagram), SERVER_INTERFACE);
	datagram.from.next_hop.ip = (struct ip){AF_INET, {10, 0, 0, 2}};
	assert_int_equal(port_interface(pair->server->port, &datagram), 0);
	rpc_set_routers(pair->server, NULL);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON(an_interface_that_the_as_lacks_is_not_believed, over_http3),
		ON(an_interface_is_believed_of_its_router_and_of_no_host, over_http3),
	};

	return cmocka_run_group_tests_name("callers", tests, NULL, NULL);
}
