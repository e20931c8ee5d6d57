/* graft lab: the words and options of its subcommands. The work is done in lab/. */
#include "lab/lab.h"
#include "cli/cli.h"
#include "lab/files.h"
#include "lab/graph.h"
#include "lab/instance.h"
#include "lab/network.h"
#include "lab/status.h"
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

/* As a shell has them. */
#define EXIT_CANNOT_RUN 126
#define EXIT_NOT_FOUND 127

static struct cli_option name_option(const char **name)
{
	const char *from_environment = getenv("GRAFT_LAB");

	*name = from_environment && *from_environment ? from_environment : NULL;
	return (struct cli_option){"name", 'n', "LAB", "the lab's name, else $GRAFT_LAB",
	                           .text = name};
}

static bool is_root(struct error *err)
{
	return geteuid() == 0 ||
	       fail(err, "a lab is made of network namespaces, which needs root; use sudo");
}

static char *choose_lab(const char *name, struct error *err)
{
	if (!is_root(err))
		return NULL;
	if (!name)
		return lab_only_name(err);
	return lab_name_is_valid(name, err) ? g_strdup(name) : NULL;
}

/* NULL after saying why. */
static plan *open_lab(const char *name)
{
	struct error err;
	g_autofree char *chosen = choose_lab(name, &err);
	plan *lab = chosen ? lab_open(chosen, &err) : NULL;

	if (!lab)
		cli_fail("%s", err.text);
	return lab;
}

/* NULL after printing the mistakes. */
static plan *read_lab(const char *path, const char *name, bool compact)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	topology *network = topology_load(path, mistakes);
	g_autoptr(plan) lab = NULL;
	struct error err;

	if (network) {
		network->compact |= compact;
		lab = plan_new(name, network, &err);
		if (!lab)
			cli_fail("%s: %s", path, err.text);
	}
	if (lab && files_check(lab, mistakes))
		return g_steal_pointer(&lab);
	fputs(mistakes->str, stderr);
	return NULL;
}

static int up(struct invocation *call)
{
	const char *name;
	bool compact = false, no_start = false;
	const struct cli_option options[] = {
		name_option(&name),
		{"compact", 0, NULL, "one instance for each AS's routers and control services",
	         .flag = &compact},
		{"no-start", 0, NULL, "set everything up, but start nothing", .flag = &no_start},
		{0},
	};
	struct error err;

	cli_parse(call, options, 1, 1);
	name = name ?: DEFAULT_LAB;
	if (!lab_name_is_valid(name, &err))
		return cli_fail("%s", err.text);
	g_autoptr(plan) lab = read_lab(call->argv[0], name, compact);

	if (!lab)
		return EXIT_TROUBLE;
	if (!is_root(&err) || !lab_up(lab, !no_start, &err))
		return cli_fail("%s", err.text);
	lab_status_print(lab);
	return EXIT_OK;
}

static int status(struct invocation *call)
{
	const char *name;
	bool as_json = false;
	const struct cli_option options[] = {
		name_option(&name),
		{"json", 0, NULL, "as JSON, with namespaces, addresses and files",
	         .flag = &as_json},
		{0},
	};

	cli_parse(call, options, 0, 0);
	g_autoptr(plan) lab = open_lab(name);

	if (!lab)
		return EXIT_TROUBLE;
	g_autoptr(json_t) state = as_json ? lab_status_json(lab) : NULL;

	if (state)
		json_print(state);
	else
		lab_status_print(lab);
	return EXIT_OK;
}

/* For the commands whose only option is the name. */
static plan *parse_and_open(struct invocation *call, int min_operands, int max_operands)
{
	const char *name;

	cli_parse(call, (struct cli_option[]){name_option(&name), {0}}, min_operands, max_operands);
	return open_lab(name);
}

static int exec(struct invocation *call)
{
	g_autoptr(plan) lab = parse_and_open(call, 2, -1);
	const struct lab_node *member;
	struct error err;

	if (!lab)
		return EXIT_TROUBLE;
	const struct lab_as *as = plan_find(lab, call->argv[0], &member, &err);

	if (!as)
		return cli_fail("%s", err.text);
	instance_exec(lab, (member ?: lab_host(as))->box, call->argv + 1, &err);
	int code = errno == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;

	cli_fail("%s", err.text);
	return code;
}

static bool select_boxes(const plan *lab, const char *text, GPtrArray *boxes, struct error *err)
{
	const struct lab_node *member;
	const struct lab_as *as = plan_find(lab, text, &member, err);

	if (member && member == &as->plain)
		return fail(err, "%s is a plain IP host, on which nothing runs", text);
	if (member)
		g_ptr_array_add(boxes, (void *)member->box);
	else if (as)
		lab_add_boxes(lab, as, boxes);
	return as;
}

static int switch_nodes(struct invocation *call, bool on)
{
	g_autoptr(plan) lab = parse_and_open(call, 0, -1);
	g_autoptr(GPtrArray) boxes = g_ptr_array_new();
	struct error err;

	if (!lab)
		return EXIT_TROUBLE;
	if (call->argc == 0)
		lab_add_boxes(lab, NULL, boxes);
	FOR_EACH(word, call->argv, call->argc)
		if (!select_boxes(lab, *word, boxes, &err))
			return cli_fail("%s", err.text);
	return lab_switch(lab, boxes, on, &err) ? EXIT_OK : cli_fail("%s", err.text);
}

static int start(struct invocation *call)
{
	return switch_nodes(call, true);
}

static int stop(struct invocation *call)
{
	return switch_nodes(call, false);
}

static bool end_matches(const struct link_end *pattern, const struct lab_end *end)
{
	return (!pattern->ia || pattern->ia == end->spec->ia) &&
	       (!pattern->interface || pattern->interface == end->spec->interface) &&
	       (!pattern->label || g_str_equal(pattern->label, end->router->name));
}

static bool set_links(const plan *lab, const struct link_end patterns[2], bool state,
                      struct error *err)
{
	bool found = false;

	FOR_EACH(link, lab->links, lab->link_count) {
		for (int side = 0; side < 2; side++) {
			if (!end_matches(&patterns[0], &link->ends[side]) ||
			    !end_matches(&patterns[1], &link->ends[!side]))
				continue;
			if (!network_set_link(lab, link, side, state, err))
				return false;
			found = true;
		}
	}
	return found || fail(err, "no such link; 'graft lab status' lists them");
}

static int switch_links(struct invocation *call, bool state)
{
	g_autoptr(plan) lab = parse_and_open(call, 1, 2);
	struct link_end patterns[2] = {0};
	struct error err;

	if (!lab)
		return EXIT_TROUBLE;
	bool ok = link_end_parse(call->argv[0], &patterns[0], &err) &&
	          (call->argc == 1 || link_end_parse(call->argv[1], &patterns[1], &err)) &&
	          set_links(lab, patterns, state, &err);

	FOR_EACH(pattern, patterns, 2)
		g_free((char *)pattern->label);
	return ok ? EXIT_OK : cli_fail("%s", err.text);
}

static int link_up(struct invocation *call)
{
	return switch_links(call, true);
}

static int link_down(struct invocation *call)
{
	return switch_links(call, false);
}

static int links(struct invocation *call)
{
	static const struct command commands[] = {
		{"up", "IA[#ID] [IA[#ID]]", "Mend the links that have such ends", link_up},
		{"down", "IA[#ID] [IA[#ID]]", "Cut the links that have such ends", link_down},
		{0},
	};

	return cli_dispatch(call, commands);
}

static int graph(struct invocation *call)
{
	const char *name;
	bool svg = false;
	const struct cli_option options[] = {
		name_option(&name),
		{"svg", 0, NULL, "as SVG instead of Graphviz", .flag = &svg},
		{0},
	};

	cli_parse(call, options, 0, 1);
	g_autoptr(plan) lab =
		call->argc ? read_lab(call->argv[0], DEFAULT_LAB, false) : open_lab(name);

	if (!lab)
		return EXIT_TROUBLE;
	g_autofree bool *is_down = g_new0(bool, lab->link_count + 1);

	for (size_t i = 0; call->argc == 0 && i < lab->link_count; i++)
		is_down[i] = !network_link_is_up(lab, &lab->links[i]);
	(svg ? graph_print_svg : graph_print_dot)(stdout, lab->topology, is_down);
	return EXIT_OK;
}

static int down(struct invocation *call)
{
	const char *name;
	struct error err;
	bool existed = false;

	cli_parse(call, (struct cli_option[]){name_option(&name), {0}}, 0, 0);
	g_autofree char *chosen = choose_lab(name, &err);

	if (!chosen || !lab_down(chosen, &existed, &err))
		return cli_fail("%s", err.text);
	if (existed)
		printf("Lab %s is gone\n", chosen);
	else
		puts("There is no such lab");
	return EXIT_OK;
}

int command_lab(struct invocation *call)
{
	static const struct command commands[] = {
		{"up", "FILE", "Build and start the network in a lab file or .topo file", up},
		{"status", NULL, "List the ASes and links", status},
		{"exec", "IA[/NODE] -- CMD", "Run a command on an AS's host, or on a node", exec},
		{"link", "up|down ...", "Mend or cut links", links},
		{"start", "[IA[/NODE]]...", "Start nodes; by default all", start},
		{"stop", "[IA[/NODE]]...", "Stop nodes; by default all", stop},
		{"graph", "[FILE]", "Draw the lab with its links' states, or a file", graph},
		{"down", NULL, "End the lab's processes and remove all of it", down},
		{0},
	};

	return cli_dispatch(call, commands);
}
