#include "sim/summary.h"

#include <math.h>

#define PERCENTILES 100

static int ascending(const void *first, const void *second)
{
	double a = *(const double *)first, b = *(const double *)second;

	return (a > b) - (a < b);
}

static GArray *values_new(void)
{
	return g_array_new(false, false, sizeof(double));
}

static void note(GArray *values, double value)
{
	g_array_append_val(values, value);
}

static double ratio(double part, double whole)
{
	return whole > 0 ? round(part / whole * 1e4) / 1e4 : 0;
}

/* The mean, and the percentiles from 0 to 100. */
static json_t *distribution(GArray *values)
{
	json_t *percentiles = json_array();
	double sum = 0;

	g_array_sort(values, ascending);
	FOR_EACH(value, (double *)values->data, values->len)
		sum += *value;
	for (size_t i = 0; values->len && i <= PERCENTILES; i++)
		json_array_append_new(
			percentiles, json_integer(llround(g_array_index(
					     values, double, i *(values->len - 1) / PERCENTILES))));
	return json_pack("{sf so}", "mean", ratio(sum, values->len), "percentiles", percentiles);
}

/* The same, from how often each of 0, 1, ... occurs. */
static json_t *distribution_of_counts(const uint64_t *counts, size_t len, uint64_t total)
{
	json_t *percentiles = json_array();
	uint64_t seen = 0, sum = 0;

	for (size_t value = 0; value < len; value++) {
		seen += counts[value];
		sum += counts[value] * value;
		while (json_array_size(percentiles) <= PERCENTILES &&
		       json_array_size(percentiles) * (total - 1) / PERCENTILES < seen)
			json_array_append_new(percentiles, json_integer((json_int_t)value));
	}
	return json_pack("{sf so}", "mean", ratio((double)sum, (double)total), "percentiles",
	                 percentiles);
}

json_t *summarize_study(const study *s)
{
	g_autoptr(GArray) optima = values_new();
	const mesh *net = s->net;
	uint32_t members = 0;

	for (uint32_t as = 0; as < net->as_count; as++)
		members += mesh_is_core(net, as) || mesh_serves(net, as);
	FOR_EACH(pair, study_pairs(s), s->pairs->len)
		if (pair->optimum)
			note(optima, pair->optimum);
	return json_pack("{ss si si si si sI si sI so}", "beaconing",
	                 net->scope == SCOPE_CORE ? "core" : "intra-ISD", "ases", members, "links",
	                 net->arc_count / 2, "origins", s->all_origins, "origins_sampled",
	                 s->origins->len, "pairs", (json_int_t)s->all_pairs, "pairs_sampled",
	                 s->pairs->len, "seed", (json_int_t)s->options.seed, "optimum",
	                 distribution(optima));
}

static double scaled(const study *s, uint64_t count)
{
	return (double)count * s->all_origins / s->origins->len;
}

static void add_traffic(json_t *run, const study *s, const findings *found)
{
	g_autoptr(GArray) bytes = values_new();
	g_autoptr(GArray) beacons = values_new();
	struct traffic total = {0};

	for (uint32_t i = 0; i < s->net->arc_count; i++) {
		if (!s->net->arcs[i].carries)
			continue;
		note(bytes, scaled(s, found->traffic[i].bytes));
		note(beacons, scaled(s, found->traffic[i].beacons));
		total.bytes += found->traffic[i].bytes;
		total.beacons += found->traffic[i].beacons;
	}
	json_object_update_new(
		run, json_pack("{sI sI so so}", "beacons", llround(scaled(s, total.beacons)),
	                       "bytes", llround(scaled(s, total.bytes)), "beacons_per_interface",
	                       distribution(beacons), "bytes_per_interface", distribution(bytes)));
}

/* Rows of an optimum and the mean capacity of the pairs that have it. */
static json_t *resilience_by_optimum(const study *s, const findings *found)
{
	uint32_t highest = 0;
	json_t *rows = json_array();

	FOR_EACH(pair, study_pairs(s), s->pairs->len)
		highest = MAX(highest, pair->optimum);

	g_autofree struct {
		double sum, count;
	} *classes = g_malloc0_n(highest + 1, sizeof(*classes));

	for (size_t i = 0; i < s->pairs->len; i++) {
		classes[study_pairs(s)[i].optimum].sum += found->capacities[i];
		classes[study_pairs(s)[i].optimum].count++;
	}
	for (uint32_t optimum = 1; optimum <= highest; optimum++)
		if (classes[optimum].count > 0)
			json_array_append_new(rows, json_pack("[if]", optimum,
			                                      ratio(classes[optimum].sum,
			                                            classes[optimum].count)));
	return rows;
}

/* No AS can have more disjoint paths than it stores. Pairs that nothing connects are left out. */
static void add_capacity(json_t *run, const study *s, const findings *found, uint32_t stored)
{
	g_autoptr(GArray) capacities = values_new();
	double sum = 0, optimum = 0, attainable = 0, optimal_pairs = 0;

	for (size_t i = 0; i < s->pairs->len; i++) {
		uint32_t best = study_pairs(s)[i].optimum;

		if (!best)
			continue;
		note(capacities, found->capacities[i]);
		sum += found->capacities[i];
		optimum += best;
		attainable += MIN(best, stored);
		optimal_pairs += found->capacities[i] == best;
	}
	json_object_update_new(run,
	                       json_pack("{so sf sf sf so}", "capacity", distribution(capacities),
	                                 "of_attainable", ratio(sum, attainable), "of_optimum",
	                                 ratio(sum, optimum), "pairs_at_optimum",
	                                 ratio(optimal_pairs, capacities->len),
	                                 "resilience_by_optimum", resilience_by_optimum(s, found)));
}

static const char *policy_name(const struct scenario *scenario)
{
	if (scenario->policy.selection == SELECTION_SHORTEST)
		return scenario->baseline ? "baseline" : "shortest";
	return scenario->policy.diversity.advice ? "diversity" : "unadvised";
}

json_t *summarize_run(const study *s, const struct scenario *scenario, const findings *found)
{
	uint32_t stored = scenario->policy.candidate_set_size;
	json_t *run = json_pack(
		"{ss si si sf sI so}", "policy", policy_name(scenario), "stored", stored, "sent",
		scenario->policy.best_set_size, "seconds", (double)scenario->duration / SECOND,
		"outages", (json_int_t)found->outages, "paths_per_pair",
		distribution_of_counts(found->path_counts, stored + 1, s->all_pairs));

	add_traffic(run, s, found);
	add_capacity(run, s, found, stored);
	return run;
}

static json_t *pair_row(const study *s, size_t index)
{
	const struct pair *pair = &study_pairs(s)[index];

	return json_pack("{ss ss}", "origin", ia_str(mesh_ia(s->net, pair->origin)), "at",
	                 ia_str(mesh_ia(s->net, pair->destination)));
}

static void append_merged(json_t *rows, json_t *row, json_t *more)
{
	json_object_update_new(row, more);
	json_array_append_new(rows, row);
}

void summarize_details(const study *s, const findings *found, json_t *run)
{
	json_t *interfaces = json_array(), *pairs = json_array();

	FOR_EACH(arc, s->net->arcs, s->net->arc_count) {
		const struct traffic *traffic = &found->traffic[arc - s->net->arcs];

		if (arc->carries)
			json_array_append_new(
				interfaces, json_pack("{ss si ss sI sI}", "isd_as",
			                              ia_str(mesh_ia(s->net, arc->from)),
			                              "interface", arc->egress, "neighbour",
			                              ia_str(mesh_ia(s->net, arc->to)), "beacons",
			                              llround(scaled(s, traffic->beacons)), "bytes",
			                              llround(scaled(s, traffic->bytes))));
	}
	for (size_t i = 0; i < s->pairs->len; i++)
		append_merged(pairs, pair_row(s, i),
		              json_pack("{si si}", "capacity", found->capacities[i], "optimum",
		                        study_pairs(s)[i].optimum));
	json_object_update_new(run, json_pack("{so so}", "interfaces", interfaces, "pairs", pairs));
}

json_t *summarize_changes(const study *before, const findings *found_before, const study *after,
                          const findings *found_after)
{
	json_t *rows = json_array();

	for (size_t i = 0; i < before->pairs->len; i++) {
		uint32_t optima[] = {study_pairs(before)[i].optimum, study_pairs(after)[i].optimum};
		uint32_t capacities[] = {found_before->capacities[i], found_after->capacities[i]};

		if (optima[0] != optima[1] || capacities[0] != capacities[1])
			append_merged(rows, pair_row(before, i),
			              json_pack("{si si si si}", "optimum_before", optima[0],
			                        "optimum_after", optima[1], "found_before",
			                        capacities[0], "found_after", capacities[1]));
	}
	return rows;
}
