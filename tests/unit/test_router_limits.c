/* How many links and control services the routers of one instance take. */
#include "check.h"

#include "datapath/constants.h"
#include "datapath/entries.h"
#include "mint.h"
#include "pki_cast.h"
#include "router/binding.h"
#include "scion/packet.h"
#include <poll.h>

#define PATIENCE_MS 30000

static const char *const names[] = {"r1", NULL};

static as_config *parse(const GString *text)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	as_config *config = config_parse("f", text->str, mistakes);

	if (!config)
		fail_msg("%s", mistakes->str);
	return config;
}

/* Its router has one link more: the internal one. */
static as_config *as_with_interfaces(unsigned first, unsigned count, unsigned ports)
{
	g_autoptr(GString) text = g_string_new(
		"isd_as: 1-1\nrouters:\n r1:\n  address: 10.0.0.1:30042\n  interfaces:\n");

	for (unsigned id = first; id < first + count; id++)
		g_string_append_printf(text,
		                       "   %u: {to: 1-2, link: child, local: 192.0.2.1:%u, remote: "
		                       "192.0.2.2:%u}\n",
		                       id, 40000 + id % ports, id);
	return parse(text);
}

static bool board_takes(struct link_board *board, unsigned first, unsigned count, struct error *err)
{
	g_autoptr(as_config) config = as_with_interfaces(first, count, 1);
	g_autofree struct link_list *links = links_of(config, names);

	return link_board_add(board, links, err);
}

static void an_instance_has_at_most_4096_links_old_and_new_together(void **state)
{
	g_autofree struct link_board *board = g_new0(struct link_board, 1);
	struct error err;

	assert_true(board_takes(board, 1, 4095, NULL));
	assert_true(board_takes(board, 4095, 1, NULL));
	assert_refused(board_takes(board, 4096, 1, &err), err, "at most 4096 links, old and new");
}

static bool xdp_takes(unsigned interfaces, unsigned ports, struct error *err)
{
	g_autoptr(as_config) config = as_with_interfaces(1, interfaces, ports);
	g_autofree struct link_list *links = links_of(config, names);
	g_autofree struct link_board *board = g_new0(struct link_board, 1);
	g_autofree struct tables *table = g_new0(struct tables, 1);
	struct constants constants = {};

	return fill_links(&constants, table, config, links, board, err);
}

static void xdp_takes_2047_interfaces_with_a_port_each(void **state)
{
	struct error err;

	assert_true(xdp_takes(2047, 2047, NULL));
	assert_refused(xdp_takes(2048, 2048, &err), err,
	               "4096 links and local ports of interfaces together, not 2049 and 2048");
}

static void xdp_takes_4094_interfaces_that_share_a_port(void **state)
{
	struct error err;

	assert_true(xdp_takes(4094, 1, NULL));
	assert_refused(xdp_takes(4095, 1, &err), err, "not 4096 and 1");
}

static struct ip control_ip(unsigned number)
{
	return (struct ip){AF_INET, {10, 0, 1, number}};
}

static as_config *as_with_controls(unsigned count)
{
	g_autoptr(GString) text = g_string_new("isd_as: 1-1\ncontrol:\n");

	for (unsigned i = 1; i <= count; i++)
		g_string_append_printf(text, " c%u: {address: 10.0.1.%u:30252}\n", i, i);
	return parse(text);
}

/* XDP and the router process both choose from this list. */
static void a_service_address_stands_for_the_first_16_control_services(void **state)
{
	g_autoptr(as_config) config = as_with_controls(17);
	struct services services = services_of(config);

	assert_int_equal(services.count, 16);
	for (unsigned i = 0; i < services.count; i++) {
		struct endpoint instance = endpoint_of_destination(&services.instances[i]);

		assert_true(
			endpoint_equal(&instance, &(struct endpoint){control_ip(i + 1), 30252}));
	}
}

static enum queue queue_for(const struct binding *binding, struct ip source, struct ip destination)
{
	struct scion_packet packet = {.dst = {IA(1, 1), host_from_ip(&destination)},
	                              .src = {IA(1, 1), host_from_ip(&source)},
	                              .protocol = PROTOCOL_UDP};
	struct pollfd queues[] = {{binding->fds[QUEUE_DATA], POLLIN},
	                          {binding->fds[QUEUE_CONTROL], POLLIN}};
	uint8_t wire[256];

	path_encode(&(struct path_fields){.info_count = 1, .hop_count = 2, .segment_len = {2}},
	            &packet.path);
	assert_true(binding_send(binding, QUEUE_DATA, &binding->local,
	                         (struct bytes){wire, packet_encode(&packet, wire, sizeof(wire))}));
	assert_int_equal(poll(queues, G_N_ELEMENTS(queues), PATIENCE_MS), 1);

	enum queue queue = queues[0].revents ? QUEUE_DATA : QUEUE_CONTROL;

	assert_true(recv(binding->fds[queue], wire, sizeof(wire), 0) > 0);
	return queue;
}

static void the_packets_of_the_first_64_control_services_are_queued_apart(void **state)
{
	g_autoptr(as_config) config = as_with_controls(65);
	struct endpoint local = mint_address(config->ia);
	struct binding *binding = binding_open(&local, config, NULL);
	struct ip host = {AF_INET, {10, 0, 0, 9}};

	assert_non_null(binding);
	for (unsigned i = 1; i <= 65; i++) {
		enum queue expected = i <= 64 ? QUEUE_CONTROL : QUEUE_DATA;

		assert_int_equal(queue_for(binding, host, control_ip(i)), expected);
		assert_int_equal(queue_for(binding, control_ip(i), host), expected);
	}
	binding_free(binding);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_instance_has_at_most_4096_links_old_and_new_together),
		cmocka_unit_test(xdp_takes_2047_interfaces_with_a_port_each),
		cmocka_unit_test(xdp_takes_4094_interfaces_that_share_a_port),
		cmocka_unit_test(a_service_address_stands_for_the_first_16_control_services),
		cmocka_unit_test(the_packets_of_the_first_64_control_services_are_queued_apart),
	};

	return cmocka_run_group_tests_name("router limits", tests, NULL, NULL);
}
