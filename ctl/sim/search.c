#include "sim/search.h"

#define AXES 4

/* Values of alpha, beta, gamma and the threshold; each list ends at a zero. */
struct grid {
	double axes[AXES][5];
};

struct trial {
	double values[AXES];
	json_int_t bytes, outages;
	double capacity;
};

static const struct grid exponential = {{{1, 4, 16, 64}, {2, 4, 8}, {4, 16}, {0.6, 0.9}}};

static struct grid linear_around(const struct trial *best)
{
	const double *at = best->values;

	return (struct grid){{{at[0] * 0.5, at[0], at[0] * 1.5},
	                      {at[1] * 0.75, at[1], at[1] * 1.25},
	                      {at[2]},
	                      {at[3] - 0.04, at[3], at[3] + 0.04}}};
}

static void attempt(study *s, struct scenario scenario, struct trial *trial)
{
	struct diversity_config *with = &scenario.policy.diversity;

	with->alpha = trial->values[0];
	with->beta = trial->values[1];
	with->gamma = trial->values[2];
	with->threshold = trial->values[3];

	g_autoptr(findings) found = study_run(s, &scenario);
	g_autoptr(json_t) run = summarize_run(s, &scenario, found);

	trial->bytes = json_get_integer(run, "bytes");
	trial->outages = json_get_integer(run, "outages");
	trial->capacity = json_real_value(json_object_get(run, "of_attainable"));
}

/* Counts like an odometer; false once it is back at the start. */
static bool advance(const struct grid *grid, size_t *position)
{
	for (size_t axis = 0; axis < AXES; axis++) {
		if (grid->axes[axis][++position[axis]] != 0)
			return true;
		position[axis] = 0;
	}
	return false;
}

static int best_first(const void *first, const void *second, void *target)
{
	const struct trial *a = first, *b = second;
	double a_reach = MIN(a->capacity, *(double *)target);
	double b_reach = MIN(b->capacity, *(double *)target);

	if (!a->outages != !b->outages)
		return a->outages ? 1 : -1;
	if (a_reach != b_reach)
		return a_reach < b_reach ? 1 : -1;
	return (a->bytes > b->bytes) - (a->bytes < b->bytes);
}

static void sweep(study *s, const struct scenario *base, struct grid grid, double target,
                  GArray *trials)
{
	size_t position[AXES] = {0};

	do {
		struct trial trial;

		for (size_t axis = 0; axis < AXES; axis++)
			trial.values[axis] = grid.axes[axis][position[axis]];
		attempt(s, *base, &trial);
		g_array_append_val(trials, trial);
	} while (advance(&grid, position));
	g_array_sort_with_data(trials, best_first, &target);
}

json_t *search_parameters(study *s, const struct scenario *base, double target)
{
	g_autoptr(GArray) trials = g_array_new(false, false, sizeof(struct trial));
	json_t *rows = json_array();

	sweep(s, base, exponential, target, trials);
	sweep(s, base, linear_around(&g_array_index(trials, struct trial, 0)), target, trials);
	FOR_EACH(trial, (struct trial *)trials->data, trials->len)
		json_array_append_new(
			rows, json_pack("{sf sf sf sf sI sf sI}", "alpha", trial->values[0], "beta",
		                        trial->values[1], "gamma", trial->values[2], "threshold",
		                        trial->values[3], "bytes", trial->bytes, "of_attainable",
		                        trial->capacity, "outages", trial->outages));
	return rows;
}
