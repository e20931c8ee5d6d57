/* `graft sim`: from options to a graph and scenarios, and from their findings to a report. */
#include "cli/cli.h"

#include "cli/sim_report.h"
#include "scion/path.h"
#include "sim/carve.h"
#include "sim/plot.h"
#include "sim/search.h"
#include "sim/source.h"
#include "util/file.h"
#include "util/text.h"
#include <stdio.h>
#include <unistd.h>

#define GENERATED "generate:"
#define MAX_INTERVALS 10000000

struct request {
	const char *relations, *isd_core, *policies, *stores, *keys, *plots;
	uint64_t prune, isd, send, memory;
	bool intra, search, detail, json, progress;
	double target;
	nanos lifetime;
	GPtrArray *failed, *added, *memory_of_policy;
	struct scenario common;
	struct study_options sampling;
};

static graph *obtain_graph(const char *name, uint32_t seed, struct error *err)
{
	uint64_t size;

	if (!g_str_has_prefix(name, GENERATED))
		return graph_read(name, err);
	return number_parse(name + strlen(GENERATED), 2, MAX_GRAPH_ASES, &size, err)
	               ? graph_generate(size, seed)
	               : NULL;
}

static bool shape_graph(graph *g, const struct request *r, struct error *err)
{
	if (r->relations) {
		g_autoptr(graph) other = graph_read(r->relations, err);

		if (!other)
			return false;
		graph_copy_relations(g, other);
	}
	if (r->prune)
		graph_prune(g, r->prune);
	if (r->isd || r->isd_core)
		return graph_carve(g, r->isd_core, r->isd, err);
	return !r->intra || g->has_roles ||
	       fail(err, "only a lab file says which ASes are core; use --isd or --isd-core");
}

static enum scope scope_of(const struct request *r)
{
	return r->intra || r->isd || r->isd_core ? SCOPE_ISD : SCOPE_CORE;
}

static bool change_graph(graph *g, const struct request *r, struct error *err)
{
	FOR_EACH(link, r->failed->pdata, r->failed->len)
		if (!graph_remove_named(g, *link, err))
			return fail_within(err, "--fail");
	FOR_EACH(link, r->added->pdata, r->added->len)
		if (!graph_add_named(g, *link,
		                     scope_of(r) == SCOPE_ISD ? RELATION_PROVIDER : RELATION_CORE,
		                     err))
			return fail_within(err, "--add");
	return true;
}

static bool read_common(struct request *r, struct error *err)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	struct scenario *common = &r->common;

	if (!policy_parse("--keys", r->keys, &common->policy, r->memory_of_policy, mistakes))
		return fail(err, "%.*s", (int)strcspn(mistakes->str, "\n"), mistakes->str);
	if (r->lifetime < EXP_TIME_UNIT_MS * MILLISECOND || r->lifetime > DAY)
		return fail(err, "--lifetime must be from 337.5s to 24h");
	if (common->interval <= 0 || common->interval > MIN(common->duration, r->lifetime))
		return fail(err,
		            "--interval must be more than 0, and within --duration and --lifetime");
	if (MAX(common->duration, common->warm_up) > YEAR ||
	    (common->duration + common->warm_up) / common->interval > MAX_INTERVALS)
		return fail(err, "a run is at most a year and %d intervals long", MAX_INTERVALS);
	common->policy.hop_lifetime = r->lifetime;
	common->policy.best_set_size = r->send;
	return true;
}

static bool choose_policy(struct scenario *scenario, const char *name, struct error *err)
{
	static const char *const names[] = {"baseline", "shortest", "diversity", "unadvised", NULL};

	if (!g_strv_contains(names, name))
		return fail(err, "'%s' is not baseline, shortest, diversity or unadvised", name);
	scenario->baseline = !strcmp(name, "baseline");
	scenario->eager &= !scenario->baseline;
	scenario->policy.selection = scenario->baseline || !strcmp(name, "shortest")
	                                     ? SELECTION_SHORTEST
	                                     : SELECTION_DIVERSITY;
	scenario->policy.diversity.advice &= !strcmp(name, "diversity");
	return true;
}

/* Each policy with each store size. */
static bool list_scenarios(const struct request *r, GArray *scenarios, struct error *err)
{
	g_auto(GStrv) policies = g_strsplit(r->policies, ",", 0);
	g_auto(GStrv) stores = g_strsplit(r->stores, ",", 0);

	FOR_EACH(policy, policies, g_strv_length(policies))
		FOR_EACH(store, stores, g_strv_length(stores)) {
			struct scenario scenario = r->common;
			uint64_t size;

			if (!choose_policy(&scenario, g_strstrip(*policy), err))
				return fail_within(err, "--policy");
			if (!number_parse(g_strstrip(*store), 1, MAX_SET_SIZE, &size, err))
				return fail_within(err, "--store");
			scenario.policy.candidate_set_size = size;
			g_array_append_val(scenarios, scenario);
		}
	return scenarios->len > 0 || fail(err, "--policy and --store must not be empty");
}

static void show_progress(size_t done, size_t count)
{
	if (isatty(STDERR_FILENO))
		fprintf(stderr, done < count ? "\r%zu of %zu origins" : "\r\033[K", done, count);
	else if (done * 10 / count != (done - 1) * 10 / count)
		fprintf(stderr, "%zu of %zu origins\n", done, count);
}

static json_t *compare(study *s, const GArray *scenarios, bool detail)
{
	json_t *runs = json_array();

	FOR_EACH(scenario, (struct scenario *)scenarios->data, scenarios->len) {
		g_autoptr(findings) found = study_run(s, scenario);
		json_t *run = summarize_run(s, scenario, found);

		if (detail)
			summarize_details(s, found, run);
		json_array_append_new(runs, run);
	}
	return json_pack("{so}", "runs", runs);
}

static json_t *what_if(study *before, graph *g, const struct request *r,
                       const struct scenario *scenario, struct error *err)
{
	if (!change_graph(g, r, err))
		return NULL;

	g_autoptr(mesh) net = mesh_new(g, scope_of(r));
	g_autoptr(study) after = study_new(net, &r->sampling, err);

	if (!after)
		return NULL;

	g_autoptr(findings) found_before = study_run(before, scenario);
	g_autoptr(findings) found_after = study_run(after, scenario);

	return json_pack("{so}", "changes",
	                 summarize_changes(before, found_before, after, found_after));
}

static bool asks_what_if(const struct request *r)
{
	return r->failed->len > 0 || r->added->len > 0;
}

static json_t *investigate(study *s, graph *g, const struct request *r, const GArray *scenarios,
                           struct error *err)
{
	const struct scenario *first = (struct scenario *)scenarios->data;

	FOR_EACH(scenario, first, scenarios->len)
		if (!study_fits(s, scenario, err))
			return NULL;
	if (asks_what_if(r))
		return what_if(s, g, r, first, err);
	if (r->search)
		return json_pack("{so}", "trials", search_parameters(s, first, r->target));
	return compare(s, scenarios, r->detail);
}

static bool check_purpose(const struct request *r, const GArray *scenarios, struct error *err)
{
	const struct scenario *first = (struct scenario *)scenarios->data;

	if (r->search && asks_what_if(r))
		return fail(err, "--search does not go with --fail or --add");
	if ((r->search || asks_what_if(r)) && (scenarios->len > 1 || r->plots || r->detail))
		return fail(err, "--search, --fail and --add take one policy and one store size, "
		                 "and neither --plots nor --detail");
	if (r->search && first->policy.selection != SELECTION_DIVERSITY)
		return fail(err, "only diversity has parameters to search");
	return !r->plots || directory_create(r->plots, 0755, err);
}

static bool simulate(const char *name, struct request *r, struct error *err)
{
	g_autoptr(GArray) scenarios = g_array_new(false, false, sizeof(struct scenario));

	if (!read_common(r, err) || !list_scenarios(r, scenarios, err) ||
	    !check_purpose(r, scenarios, err))
		return false;

	g_autoptr(graph) g = obtain_graph(name, r->sampling.seed, err);
	g_autoptr(mesh) net = g && shape_graph(g, r, err) ? mesh_new(g, scope_of(r)) : NULL;
	g_autoptr(study) s = net ? study_new(net, &r->sampling, err) : NULL;
	g_autoptr(json_t) results = s ? investigate(s, g, r, scenarios, err) : NULL;
	g_autoptr(json_t) report = results ? summarize_study(s) : NULL;

	if (!report)
		return false;
	json_object_update(report, results);
	(r->json ? json_print : sim_report_print)(report);
	return !r->plots || plots_write(report, r->plots, err);
}

static void add_beaconing_options(GArray *options, struct request *r)
{
	const struct cli_option rows[] = {
		{"policy", 0, "NAME,...", "baseline, shortest, diversity or unadvised",
	         .text = &r->policies},
		{"store", 0, "N,...", "beacons stored for each origin (60)", .text = &r->stores},
		{"send", 0, "N", "beacons sent for each origin and interval (5)",
	         .number = &r->send, .min = 1, .max = MAX_SET_SIZE},
		{"keys", 0, "YAML", "further keys of the policy, as in an AS file",
	         .text = &r->keys},
		{"interval", 0, "TIME", "of beaconing (10m)", .duration = &r->common.interval},
		{"lifetime", 0, "TIME", "of hop fields (6h)", .duration = &r->lifetime},
		{"refresh", 0, "TIME", "the refresh_interval (1m)",
	         .duration = &r->common.refresh_interval},
		{"duration", 0, "TIME", "for which traffic is counted (6h)",
	         .duration = &r->common.duration},
		{"warm-up", 0, "TIME", "before traffic is counted (0s)",
	         .duration = &r->common.warm_up},
		{"eager", 0, NULL, "pass news on at once, as Graft does", .flag = &r->common.eager},
	};

	g_array_append_vals(options, rows, G_N_ELEMENTS(rows));
}

static void add_graph_options(GArray *options, struct request *r)
{
	const struct cli_option rows[] = {
		{"prune", 0, "N", "keep the N best-connected ASes", .number = &r->prune, .min = 2,
	         .max = MAX_GRAPH_ASES},
		{"isd", 0, "N", "beacon down the N largest customer cones", .number = &r->isd,
	         .min = 1, .max = MAX_GRAPH_ASES},
		{"isd-core", 0, "AS,...", "beacon down these ASes' customer cones",
	         .text = &r->isd_core},
		{"intra", 0, NULL, "beacon down from a lab file's core ASes", .flag = &r->intra},
		{"relations", 0, "FILE", "take providers from this as-rel file",
	         .text = &r->relations},
	};

	g_array_append_vals(options, rows, G_N_ELEMENTS(rows));
}

static void add_study_options(GArray *options, struct request *r)
{
	const struct cli_option rows[] = {
		{"fail", 0, "LINK", "what if AS,AS or AS#ID failed?", .list = r->failed},
		{"add", 0, "AS,AS", "what if there were this link?", .list = r->added},
		{"search", 0, NULL, "search for diversity's parameters", .flag = &r->search},
		{"target", 0, "SHARE", "of the attainable capacity, for the search (0.95)",
	         .real = &r->target},
		{"origins", 0, "N", "simulate a sample of origins (0: all)",
	         .number = &r->sampling.origins},
		{"pairs", 0, "N", "pairs to find the capacity of (5000; 0: all)",
	         .number = &r->sampling.pairs},
		{"seed", 0, "N", "for samples and generate:N (1)", .number = &r->sampling.seed,
	         .max = UINT32_MAX},
		{"threads", 0, "N", "(one for each core)", .number = &r->sampling.threads, .min = 1,
	         .max = 1024},
		{"memory", 0, "MIB", "refuse a run that needs more (what is free)",
	         .number = &r->memory, .min = 1, .max = UINT32_MAX},
	};

	g_array_append_vals(options, rows, G_N_ELEMENTS(rows));
}

static void add_output_options(GArray *options, struct request *r)
{
	const struct cli_option rows[] = {
		{"progress", 0, NULL, "show progress, even if not on a terminal",
	         .flag = &r->progress},
		{"detail", 0, NULL, "list each interface and each pair", .flag = &r->detail},
		{"plots", 0, "FOLDER", "write SVG plots there", .text = &r->plots},
		{"json", 0, NULL, "print JSON", .flag = &r->json},
	};

	g_array_append_vals(options, rows, G_N_ELEMENTS(rows));
}

static void parse_request(struct invocation *call, struct request *r)
{
	g_autoptr(GArray) options = g_array_new(true, false, sizeof(struct cli_option));

	add_beaconing_options(options, r);
	add_graph_options(options, r);
	add_study_options(options, r);
	add_output_options(options, r);
	cli_parse(call, (struct cli_option *)options->data, 1, 1);
	r->policies = r->policies
	                      ?: r->search || asks_what_if(r) ? "diversity"
	                                                      : "baseline,diversity";
	r->sampling.memory = r->memory << 20;
	r->sampling.progress = r->progress || isatty(STDERR_FILENO) ? show_progress : NULL;
}

int command_sim(struct invocation *call)
{
	g_autoptr(GPtrArray) failed = g_ptr_array_new();
	g_autoptr(GPtrArray) added = g_ptr_array_new();
	g_autoptr(GPtrArray) memory = g_ptr_array_new_with_free_func(g_free);
	struct request r = {
		.stores = "60",
		.keys = "{}",
		.send = 5,
		.target = 0.95,
		.lifetime = 6 * HOUR,
		.failed = failed,
		.added = added,
		.memory_of_policy = memory,
		.common = {.interval = 10 * MINUTE,
	                   .refresh_interval = MINUTE,
	                   .duration = 6 * HOUR},
		.sampling = {.pairs = 5000, .seed = 1},
	};
	struct error err;

	parse_request(call, &r);
	return simulate(call->argv[0], &r, &err) ? EXIT_OK : cli_fail("%s", err.text);
}
