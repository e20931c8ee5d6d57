/*
 * A clique of top providers, then one AS after another, each of which buys from and peers with
 * earlier ones in proportion to the neighbours that they have. Large ASes meet in many places.
 */
#include "sim/source.h"

#include <math.h>

#define CLIQUE 8
#define MAX_PROVIDERS 3
#define MAX_PEERS 6
#define MAX_PLACES 16

static bool has_joined(const GArray *edges, size_t from, uint32_t earlier)
{
	for (size_t i = from; i < edges->len; i++)
		if (g_array_index(edges, struct graph_link, i).as[0] == earlier)
			return true;
	return false;
}

static void join(GArray *edges, uint32_t as, GRand *dice)
{
	size_t known = edges->len;
	int providers = g_rand_int_range(dice, 1, MAX_PROVIDERS + 1);
	int neighbours = providers + g_rand_int_range(dice, 0, MAX_PEERS + 1);

	for (int i = 0; i < neighbours; i++) {
		int end = g_rand_int_range(dice, 0, 2 * (int)known);
		uint32_t other = g_array_index(edges, struct graph_link, end / 2).as[end % 2];
		struct graph_link edge = {
			{other, as}, .relation = i < providers ? RELATION_PROVIDER : RELATION_PEER};

		if (!has_joined(edges, known, other))
			g_array_append_val(edges, edge);
	}
}

static void lay_links(graph *g, const GArray *edges, GRand *dice)
{
	g_autofree uint32_t *degrees = g_new0(uint32_t, g->ases->len);

	FOR_EACH(edge, (struct graph_link *)edges->data, edges->len) {
		degrees[edge->as[0]]++;
		degrees[edge->as[1]]++;
	}
	FOR_EACH(edge, (struct graph_link *)edges->data, edges->len) {
		double smaller = MIN(degrees[edge->as[0]], degrees[edge->as[1]]);
		int most = MIN((int)sqrt(smaller), MAX_PLACES);

		/* An AS that has run out of interface IDs takes no more. */
		for (int places = g_rand_int_range(dice, 1, most + 1); places > 0; places--)
			graph_add_link(g, *edge, NULL);
	}
}

graph *graph_generate(uint32_t as_count, uint32_t seed)
{
	g_autoptr(GArray) edges = g_array_new(false, false, sizeof(struct graph_link));
	g_autoptr(GRand) dice = g_rand_new_with_seed(seed);
	graph *g = graph_new();

	for (uint32_t as = 0; as < as_count; as++) {
		graph_add_as(g, IA(1, as + 1));
		for (uint32_t other = 0; as < CLIQUE && other < as; other++)
			g_array_append_vals(
				edges, &(struct graph_link){{other, as}, .relation = RELATION_PEER},
				1);
		if (as >= CLIQUE)
			join(edges, as, dice);
	}
	lay_links(g, edges, dice);
	return g;
}
