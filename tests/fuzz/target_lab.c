/* Lab files, with the plan and AS files that follow from one; and the simulator's graphs. */
#include "fuzz.h"
#include "lab/files.h"
#include "lab/graph.h"
#include "sim/source.h"

static void draw(const topology *network)
{
	g_autofree bool *down = g_new0(bool, network->link_count + 1);
	FILE *nowhere = fopen("/dev/null", "we");

	g_assert_nonnull(nowhere);
	graph_print_dot(nowhere, network, down);
	graph_print_svg(nowhere, network, down);
	fclose(nowhere);
}

static void read_as_lab(const char *path)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	topology *network = topology_load(path, mistakes);

	g_assert_true(!network == (mistakes->len > 0));
	if (!network)
		return;
	draw(network);

	g_autoptr(plan) lab = plan_new("fuzz", network, NULL);

	if (lab)
		g_assert_true(files_check(lab, mistakes) == (mistakes->len == 0));
}

static bool test(void *folder, struct bytes input)
{
	g_autofree char *path = scratch_write(folder, "network", input);
	struct error err;
	g_autoptr(graph) g = graph_read(path, &err);

	read_as_lab(path);
	if (!g)
		return false;
	FOR_EACH(link, graph_links(g), g->links->len)
		g_assert_true(link->as[0] != link->as[1] && link->interface[0] &&
		              link->interface[1] && MAX(link->as[0], link->as[1]) < g->ases->len);
	return true;
}

static void *set_up(GPtrArray *seeds)
{
	g_assert_true(seed_files(seeds, "tests/fuzz/seeds/lab-*"));
	g_assert_true(seed_files(seeds, "configs/labs/*.yaml"));
	return scratch_new();
}

const struct target lab_target = {4096, YAML_WORDS " #0 #65535 -r2 |-1| 0-0", set_up, test,
                                  scratch_free};
