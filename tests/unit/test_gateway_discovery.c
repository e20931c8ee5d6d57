/* A gateway that asks a remote AS, the pair's server, which gateways it has. */
#include "check.h"

#include "gateway/discovery.h"
#include "gateway/state.h"
#include "stalls.h"

static as_config *parse(const char *text)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	as_config *config = config_parse("f", text, mistakes);

	assert_non_null(config);
	return config;
}

static as_config *as_with_gateways(unsigned count)
{
	g_autoptr(GString) text = g_string_new("isd_as: 1-273\ngateways:\n");

	for (unsigned i = 1; i <= count; i++)
		g_string_append_printf(
			text, "  g%u: {address: '192.0.2.%u:30256', remotes: {1-272: }}\n", i, i);
	return parse(text->str);
}

/* It has expired, so it serves for asking but no probe is sent over it. */
static full_path *path_to_server(const struct pair *pair)
{
	struct path_fields fields = {.info_count = 1, .hop_count = 2, .segment_len = {2}};
	full_path *path = g_rc_box_alloc0(sizeof(*path) + 2 * sizeof(path->interfaces[0]));

	*path = (full_path){
		.next_hop = pair->remote.next_hop, .destination = SERVER_IA, .interface_count = 2};
	path_encode(&fields, &path->raw);
	return path;
}

static void only_the_first_8_gateways_of_an_as_get_a_session(void **state)
{
	struct pair *pair = *state;
	g_autoptr(as_config) theirs = as_with_gateways(9);
	g_autoptr(as_config) ours =
		parse("isd_as: 1-272\ngateways: {g1: {address: 127.0.0.1:1, remotes: {1-273: }}}");
	struct gateway gateway = {pair->loop, .as = ours, .config = ours->gateways,
	                          .node = pair->client};
	struct remote_as *remote = remote_as_new(&gateway, gateway.config->remotes);
	unsigned sessions = 0;

	timer_stop(remote->lookup.timer);
	g_array_append_vals(remote->paths, &(struct known_path){path_to_server(pair)}, 1);
	remote->discovery_server = pair->remote.addr;
	discovery_serve(pair->server, theirs);
	RUN_UNTIL(pair, remote->sessions[0]);
	FOR_EACH_SESSION(session, remote)
		assert_true(endpoint_equal(&(*session)->addresses.control,
		                           &theirs->gateways[sessions++].entry.address));
	assert_int_equal(sessions, 8);
	assert_int_equal(remote->discovery.failures, 0);
	remote_as_free(remote);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON(only_the_first_8_gateways_of_an_as_get_a_session, over_http3),
	};

	return cmocka_run_group_tests_name("gateway discovery", tests, NULL, NULL);
}
