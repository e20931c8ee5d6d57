#include "sim/study.h"

#include "sim/flow.h"
#include "util/file.h"
#include <stdlib.h>
#include <sys/resource.h>

#define MIB (UINT64_C(1) << 20)
#define PAIR_BYTES 512 /* with its row in a report */

/* Knuth's selection sampling: asked about `left` items in turn, it accepts `wanted` of them. */
struct sampler {
	GRand *dice;
	uint64_t wanted, left;
};

struct job {
	study *study;
	const struct scenario *scenario;
	findings *found;
	GMutex lock; /* for the sums in `found` and for what follows */
	size_t next_origin, next_pair, done;
};

static bool accepts(struct sampler *s)
{
	bool accepted = g_rand_double(s->dice) * (double)s->left-- < (double)s->wanted;

	s->wanted -= accepted;
	return accepted;
}

static uint64_t sample_size(uint64_t wanted, uint64_t all)
{
	return wanted ? MIN(wanted, all) : all;
}

static void sample_origins(study *s, GRand *dice)
{
	const mesh *net = s->net;
	uint32_t served = 0;

	for (uint32_t as = 0; as < net->as_count; as++) {
		s->all_origins += mesh_is_core(net, as);
		served += mesh_serves(net, as);
	}

	struct sampler sampler = {dice, sample_size(s->options.origins, s->all_origins),
	                          s->all_origins};

	for (uint32_t as = 0; as < net->as_count; as++) {
		if (mesh_is_core(net, as) && accepts(&sampler)) {
			g_array_append_val(s->origins, as);
			s->all_pairs += served - mesh_serves(net, as);
		}
	}
}

static void sample_pairs(study *s, GRand *dice)
{
	struct sampler sampler = {dice, sample_size(s->options.pairs, s->all_pairs), s->all_pairs};

	FOR_EACH(origin, (uint32_t *)s->origins->data, s->origins->len)
		for (uint32_t as = 0; as < s->net->as_count; as++)
			if (as != *origin && mesh_serves(s->net, as) && accepts(&sampler))
				g_array_append_vals(s->pairs, &(struct pair){*origin, as}, 1);
}

/* The number after `label` in a file of the kernel's, or no limit. */
static uint64_t limit_in(const char *path, const char *label, uint64_t unit)
{
	g_autofree char *text = NULL;
	const char *found =
		g_file_get_contents(path, &text, NULL, NULL) ? strstr(text, label) : NULL;

	return (found ? strtoull(found + strlen(label), NULL, 10) * unit : 0) ?: UINT64_MAX;
}

static uint64_t free_memory(void)
{
	uint64_t machine = limit_in("/proc/meminfo", "MemAvailable:", 1024);
	uint64_t container = limit_in("/sys/fs/cgroup/memory.max", "", 1);
	struct rlimit process = {RLIM_INFINITY};

	getrlimit(RLIMIT_AS, &process);
	return MIN(MIN(machine, container), process.rlim_cur);
}

static bool fits(const study *s, uint64_t per_thread, struct error *err)
{
	uint64_t available = s->options.memory ?: free_memory();
	uint64_t needed = s->options.threads * per_thread +
	                  sample_size(s->options.pairs, s->all_pairs) * PAIR_BYTES;

	return needed <= available || fail(err,
	                                   "this run needs about %" G_GUINT64_FORMAT
	                                   " MiB of memory, and there are %" G_GUINT64_FORMAT
	                                   "; use fewer threads, ASes, pairs or stored beacons",
	                                   needed / MIB + 1, available / MIB);
}

bool study_fits(const study *s, const struct scenario *scenario, struct error *err)
{
	return fits(s, engine_size(s->net, scenario), err);
}

study *study_new(const mesh *net, const struct study_options *options, struct error *err)
{
	g_autoptr(GRand) dice = g_rand_new_with_seed(options->seed);
	g_autoptr(study) s = g_new(study, 1);

	*s = (study){net, *options, .origins = g_array_new(false, false, sizeof(uint32_t)),
	             .pairs = g_array_new(false, false, sizeof(struct pair))};
	sample_origins(s, dice);
	s->options.threads = MIN(options->threads ?: g_get_num_processors(), s->origins->len);
	if (net->arc_count == 0 || s->all_pairs == 0) {
		error_set(err, "the graph has no link for %s beacons",
		          net->scope == SCOPE_CORE ? "core" : "intra-ISD");
		return NULL;
	}
	if (!fits(s, 0, err))
		return NULL;
	sample_pairs(s, dice);
	return g_steal_pointer(&s);
}

void study_free(study *s)
{
	if (!s)
		return;
	g_array_unref(s->origins);
	g_array_unref(s->pairs);
	g_free(s);
}

static void open_link(flow *f, const mesh *net, const struct beacon_link *link)
{
	uint32_t as;

	graph_find(net->graph, link->ia, &as);
	FOR_EACH_ARC(arc, net, as) {
		if (arc->egress == link->egress) {
			flow_open(f, arc);
			return;
		}
	}
}

static void measure_pair(const struct job *job, const engine *e, flow *f, size_t index)
{
	struct pair *pair = &study_pairs(job->study)[index];
	const struct shelf *shelf = engine_shelf(e, pair->destination);

	if (!job->study->has_optima) {
		flow_open_all(f);
		pair->optimum = flow_max(f, pair->origin, pair->destination);
	}
	if (!shelf)
		return;
	FOR_EACH(c, shelf_candidates(shelf), shelf->candidates->len)
		FOR_EACH(link, (*c)->links, engine_is_current(e, *c) ? (*c)->link_count : 0)
			open_link(f, job->study->net, link);
	job->found->capacities[index] = flow_max(f, pair->origin, pair->destination);
}

struct task {
	uint32_t origin;
	size_t first_pair, end_pair;
};

static bool take_task(struct job *job, struct task *task)
{
	g_autoptr(GMutexLocker) locker G_GNUC_UNUSED = g_mutex_locker_new(&job->lock);
	const study *s = job->study;

	if (job->next_origin == s->origins->len)
		return false;
	task->origin = g_array_index(s->origins, uint32_t, job->next_origin++);
	task->first_pair = job->next_pair;
	while (job->next_pair < s->pairs->len &&
	       study_pairs(s)[job->next_pair].origin == task->origin)
		job->next_pair++;
	task->end_pair = job->next_pair;
	return true;
}

static void finish_task(struct job *job, const engine *e, uint32_t origin, uint64_t outages)
{
	g_autoptr(GMutexLocker) locker G_GNUC_UNUSED = g_mutex_locker_new(&job->lock);
	const study *s = job->study;

	for (uint32_t as = 0; as < s->net->as_count; as++) {
		const struct shelf *shelf = engine_shelf(e, as);

		if (as != origin && mesh_serves(s->net, as))
			job->found->path_counts[shelf ? shelf->usable : 0]++;
	}
	job->found->outages += outages;
	if (s->options.progress)
		s->options.progress(++job->done, s->origins->len);
}

static void *work(void *arg)
{
	struct job *job = arg;
	const mesh *net = job->study->net;
	g_autoptr(engine) e = engine_new(net, job->scenario);
	g_autoptr(flow) f = flow_new(net);

	for (struct task task; take_task(job, &task);) {
		uint64_t outages = engine_run(e, task.origin);

		for (size_t i = task.first_pair; i < task.end_pair; i++)
			measure_pair(job, e, f, i);
		finish_task(job, e, task.origin, outages);
	}
	g_mutex_lock(&job->lock);
	for (uint32_t i = 0; i < net->arc_count; i++) {
		job->found->traffic[i].beacons += engine_traffic(e)[i].beacons;
		job->found->traffic[i].bytes += engine_traffic(e)[i].bytes;
	}
	g_mutex_unlock(&job->lock);
	return NULL;
}

findings *study_run(study *s, const struct scenario *scenario)
{
	g_autofree GThread **helpers = g_new(GThread *, s->options.threads);
	struct job job = {s, scenario, g_new(findings, 1)};

	*job.found = (findings){g_new0(struct traffic, s->net->arc_count),
	                        g_new0(uint32_t, s->pairs->len),
	                        g_new0(uint64_t, scenario->policy.candidate_set_size + 1)};
	g_mutex_init(&job.lock);
	FOR_EACH(thread, helpers, s->options.threads - 1)
		*thread = g_thread_new("sim", work, &job);
	work(&job);
	FOR_EACH(thread, helpers, s->options.threads - 1)
		g_thread_join(*thread);
	g_mutex_clear(&job.lock);
	s->has_optima = true;
	return job.found;
}

void findings_free(findings *found)
{
	if (!found)
		return;
	g_free(found->traffic);
	g_free(found->capacities);
	g_free(found->path_counts);
	g_free(found);
}
