#include "cli/host_tool.h"

#include <stdio.h>

#define RETRY_INTERVAL (200 * MILLISECOND)

static bool has_fingerprint(const full_path *path, const char *prefix)
{
	return g_ascii_strncasecmp(fingerprint_str(&path->fingerprint), prefix, strlen(prefix)) ==
	       0;
}

static void keep_named_path(struct host_tool *tool)
{
	for (size_t i = tool->paths->len; i-- > 0;)
		if (!has_fingerprint(tool->paths->pdata[i], tool->fingerprint))
			g_ptr_array_remove_index(tool->paths, i);
	if (tool->paths->len == 1)
		return;
	error_set(&tool->why_none, "%s fingerprint starts with \"%s\"",
	          tool->paths->len ? "more than one path's" : "no path's", tool->fingerprint);
	g_clear_pointer(&tool->paths, g_ptr_array_unref);
}

static void on_paths(void *arg, GPtrArray *paths, const char *why_none)
{
	struct host_tool *tool = arg;

	if (paths)
		tool->paths = g_ptr_array_ref(paths);
	else
		error_set(&tool->why_none, "%s", why_none);
	if (paths && tool->fingerprint)
		keep_named_path(tool);
	tool->search = NULL;
	event_base_loopbreak(tool->loop);
}

static void stop_loop(void *loop)
{
	event_base_loopbreak(loop);
}

/* Until something breaks the loop, or for `longest`. */
static void run_loop(struct host_tool *tool, nanos longest)
{
	struct timer *limit = timer_new(tool->loop, stop_loop, tool->loop);

	timer_set(limit, longest);
	event_base_dispatch(tool->loop);
	timer_free(limit);
}

static void find_paths(struct host_tool *tool, nanos deadline)
{
	struct path_query query = tool->query;

	query.refresh = true;
	error_set(&tool->why_none, "no control service answered in time");
	for (;;) {
		tool->search = path_find(tool->finder, query, on_paths, tool);
		run_loop(tool, deadline ? deadline - monotonic_time() : MINUTE);
		g_clear_pointer(&tool->search, path_search_cancel);
		if (tool->paths || monotonic_time() + RETRY_INTERVAL >= deadline)
			return;
		run_loop(tool, RETRY_INTERVAL);
	}
}

static void assemble(struct host_tool *tool)
{
	tool->loop = loop_new();
	tool->node = rpc_new(tool->loop);
	tool->fetcher = trust_fetcher_new(tool->loop, tool->node, tool->trust);
	tool->source =
		remote_source_new(tool->loop, tool->config, tool->node, tool->trust, tool->fetcher);
	tool->finder = path_finder_new(tool->loop, tool->config, tool->trust,
	                               remote_source_interface(tool->source));
}

int host_tool_open(struct host_tool *tool, const struct invocation *call, isd_as destination,
                   nanos deadline)
{
	struct error err;

	if (!(tool->policy = path_policy_parse(tool->sequence, tool->acl, &err)))
		return cli_fail("%s", err.text);
	if (!(tool->config = cli_config(call)))
		return EXIT_TROUBLE;
	tool->trust = trust_store_new();
	if (!trust_store_load(tool->trust, tool->config->directory, false, wall_time(), &err))
		return cli_fail("%s", err.text);
	assemble(tool);
	tool->query = (struct path_query){destination, tool->policy};
	find_paths(tool, deadline);
	if (tool->paths)
		return EXIT_OK;
	cli_fail("no path to %s: %s", ia_str(destination), tool->why_none.text);
	return EXIT_NO;
}

void host_tool_close(struct host_tool *tool)
{
	g_clear_pointer(&tool->paths, g_ptr_array_unref);
	g_clear_pointer(&tool->finder, path_finder_free);
	g_clear_pointer(&tool->source, remote_source_free);
	g_clear_pointer(&tool->fetcher, trust_fetcher_free);
	g_clear_pointer(&tool->node, rpc_free);
	g_clear_pointer(&tool->loop, event_base_free);
	g_clear_pointer(&tool->trust, trust_store_free);
	g_clear_pointer(&tool->config, config_free);
	g_clear_pointer(&tool->policy, path_policy_free);
}

bool parse_target(const char *text, struct scion_addr *target, struct error *err)
{
	return scion_addr_parse(text, target, err) && ia_is_single(target->ia, err);
}

json_t *path_json(const full_path *path, const struct ip *local)
{
	g_autofree char *sequence = full_path_sequence(path);
	json_t *hops = json_array();

	FOR_EACH(interface, path->interfaces, path->interface_count)
		json_array_append_new(hops, json_pack("{si ss}", "interface", interface->id,
		                                      "isd_as", ia_str(interface->ia)));
	return json_pack("{ss so ss ss ss}", "fingerprint", fingerprint_str(&path->fingerprint),
	                 "hops", hops, "sequence", sequence, "next_hop",
	                 path->interface_count ? endpoint_str(&path->next_hop) : "", "local_ip",
	                 local->family ? ip_str(local) : "");
}

void print_path(const char *lead, const full_path *path)
{
	g_autofree char *hops = full_path_hops_text(path);

	printf("%s %.*s: %s\n", lead, SHORT_FINGERPRINT, fingerprint_str(&path->fingerprint), hops);
}
