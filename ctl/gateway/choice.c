#include "gateway/choice.h"

static bool is_better(const struct path_option *a, const struct path_option *b)
{
	if (a->blemish != b->blemish)
		return a->blemish < b->blemish;
	return a->shared != b->shared ? a->shared < b->shared : a->cost < b->cost;
}

static unsigned links_shared(const full_path *a, const full_path *b)
{
	unsigned shared = 0;

	for (size_t i = 0; i < a->interface_count; i += 2)
		shared += full_path_crosses(b, a->interfaces[i]);
	return shared;
}

size_t choose_disjoint(struct path_option *options, size_t count, size_t wanted)
{
	wanted = MIN(wanted, count);
	for (size_t chosen = 0; chosen < wanted; chosen++) {
		size_t best = chosen;

		for (size_t i = chosen; i < count; i++) {
			if (chosen > 0)
				options[i].shared +=
					links_shared(options[i].path, options[chosen - 1].path);
			if (is_better(&options[i], &options[best]))
				best = i;
		}

		struct path_option winner = options[best];

		/* The others keep their order, which decides ties. */
		memmove(&options[chosen + 1], &options[chosen], (best - chosen) * sizeof(winner));
		options[chosen] = winner;
	}
	return wanted;
}
