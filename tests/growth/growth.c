/*
 * Prints the CPU time of some jobs at one size and at ten times that. Each figure is the least of
 * several rounds, which leaves out most of what other work on the machine adds.
 */
#include "../unit/check.h"

#include "../unit/isd_bench.h"
#include "../unit/world.h"
#include "host/combine.h"
#include "host/finder.h"
#include "lookup/relay.h"
#include "rpc/methods.h"
#include <stdio.h>
#include <time.h>

#define ROUNDS 3
#define MAX_RATIO 25 /* 10 is linear and 100 quadratic; larger data also misses the caches more */

static nanos cpu_time(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return now.tv_sec * SECOND + now.tv_nsec;
}

static nanos read_as_file(struct bench *bench, unsigned interfaces)
{
	g_autoptr(GString) text = g_string_new("isd_as: 1-1\nrouters:\n  r1:\n"
	                                       "    address: 10.0.0.1:30042\n    interfaces:\n");
	g_autoptr(GString) mistakes = g_string_new(NULL);

	for (unsigned id = 1; id <= interfaces; id++)
		g_string_append_printf(text,
		                       "      %u: {to: 1-%u, link: child, local: 192.0.2.1:%u, "
		                       "remote: 192.0.2.2:1, info: {crossings: {%u: {hops: 1}}}}\n",
		                       id, id + 1, id, id % interfaces + 1);

	nanos start = cpu_time();
	g_autoptr(as_config) config = config_parse("growth", text->str, mistakes);

	assert_string_equal(mistakes->str, "");
	return cpu_time() - start;
}

/* A new AS beyond `links` parallel links. */
static struct world_as *add_beyond(world *w, struct world_as *from, unsigned links,
                                   enum link_type type)
{
	struct world_as *to = world_add(w, 1, type == LINK_CORE);

	while (links-- > 0)
		world_link(w, from, to, type);
	return to;
}

/* A leaf that is `count` segments away from `core`; a multiple of 10, or past 1,000 of 400. */
static struct world_as *add_leaf(world *w, struct world_as *core, unsigned count)
{
	unsigned last = count > 1000 ? count / 400 : count / 10;
	struct world_as *above = add_beyond(w, core, 10, LINK_CHILD);

	if (count > 1000)
		above = add_beyond(w, above, 40, LINK_CHILD);
	return add_beyond(w, above, last, LINK_CHILD);
}

static void ignore_removal(void *arg, enum segment_type type, const segment *seg)
{
}

static nanos store_segments(struct bench *bench, unsigned count)
{
	g_autoptr(world) w = world_new(1);
	const GPtrArray *segments = add_leaf(w, world_add(w, 1, true), count)->segments;
	struct database *db = database_new(ignore_removal, NULL);

	world_beacon(w, WORLD_TIME);
	world_beacon(w, WORLD_TIME + MINUTE);

	nanos start = cpu_time();

	FOR_EACH(seg, segments->pdata, segments->len)
		database_insert(db, SEGMENT_DOWN, *seg);
	assert_int_equal(database_count(db, SEGMENT_DOWN), count);
	database_free(db);
	return cpu_time() - start;
}

static void accept_anything(void *arg, struct rpc_request *request)
{
	rpc_reply(request, NULL);
}

static nanos relay_segments(struct bench *bench, unsigned count)
{
	g_autoptr(world) w = world_new(1);
	const GPtrArray *segments = add_leaf(w, world_add(w, 1, true), count)->segments;
	const struct bench_as *core = &bench->services[CORE_A];
	const struct bench_as *twin = &bench->services[CORE_A_TWIN];
	uint64_t delivered = 0;
	struct relay *relay =
		relay_new(&core->lookup->context, core->ia, &twin->entry->address, &delivered);

	rpc_serve(twin->node, &rpc_registration, RPC_OVER_SCION, accept_anything, NULL);
	world_beacon(w, wall_time());

	nanos start = cpu_time();

	FOR_EACH(seg, segments->pdata, segments->len)
		relay_send(relay, *seg);
	BENCH_UNTIL(bench, delivered == count);
	relay_free(relay);
	return cpu_time() - start;
}

/* `count` segments of each type lead there, and three times as many core segments elsewhere. */
static nanos combine_segments(struct bench *bench, unsigned count)
{
	g_autoptr(world) w = world_new(1);
	struct world_as *near = world_add(w, 1, true), *hub = add_beyond(w, near, 10, LINK_CORE);
	struct world_as *far = NULL;

	for (int i = 0; i < 4; i++)
		far = add_beyond(w, hub, count / 10, LINK_CORE);

	struct world_as *src = add_leaf(w, near, count), *dst = add_leaf(w, far, count);

	world_beacon(w, WORLD_TIME);

	nanos start = cpu_time();
	g_autoptr(GPtrArray) paths = combine(&(struct combination){
		src->ia, dst->ia, src->segments, near->segments, dst->segments, WORLD_TIME});

	assert_int_equal(paths->len, MAX_PATHS);
	return cpu_time() - start;
}

static void count_answer(void *answered, GPtrArray *found, const char *error)
{
	++*(unsigned *)answered;
}

static nanos look_up(struct bench *bench, unsigned count)
{
	auto_segment *up = bench_segment(bench, CORE_A, 1, 0);
	struct lookup *leaf = bench->services[LEAF].lookup;
	unsigned answered = 0;

	lookup_add(leaf, SEGMENT_UP, up);

	nanos start = cpu_time();

	for (unsigned i = 0; i < count; i++)
		lookup_fetch(leaf, (struct question){segment_origin(up), IA(1, 1000 + i)},
		             (struct ip){0}, count_answer, &answered);
	BENCH_UNTIL(bench, answered == count);
	assert_int_equal(leaf->counters.fetches[RESULT_OK], count);
	return cpu_time() - start;
}

struct pending {
	source_callback *done;
	void *arg;
};

static void *note_question(void *questions, struct question question, struct ip asker,
                           source_callback *done, void *arg)
{
	g_queue_push_tail(questions,
	                  g_memdup2(&(struct pending){done, arg}, sizeof(struct pending)));
	return NULL;
}

/* All are open at once, and their answers come one by one. */
static nanos search_paths(struct bench *bench, unsigned count)
{
	const struct bench_as *leaf = &bench->services[LEAF];
	GQueue questions = G_QUEUE_INIT;
	path_finder *finder =
		path_finder_new(bench->loop, leaf->config, leaf->trust,
	                        (struct segment_source){note_question, NULL, &questions});
	unsigned answered = 0;
	nanos start = cpu_time();

	for (unsigned i = 0; i < count; i++)
		path_find(finder, (struct path_query){IA(1, 1000 + i)}, count_answer, &answered);
	for (struct pending *next; (next = g_queue_pop_head(&questions)); g_free(next)) {
		next->done(next->arg, NULL, "unknown");
		event_base_loop(bench->loop, EVLOOP_NONBLOCK);
	}
	assert_int_equal(answered, count);
	path_finder_free(finder);
	return cpu_time() - start;
}

static const struct job {
	const char *name;
	nanos (*run)(struct bench *bench, unsigned size);
	unsigned size;
} jobs[] = {
	{"interfaces in an AS file", read_as_file, 1000},
	{"segments stored and renewed for one AS", store_segments, 200},
	{"segments passed to a sibling", relay_segments, 2000},
	{"segments of each type combined", combine_segments, 20},
	{"lookups at once at a core AS", look_up, 100},
	{"path searches at once", search_paths, 200},
};

static double least_milliseconds(const struct job *job, unsigned size)
{
	nanos least = INT64_MAX;

	for (int round = 0; round < ROUNDS; round++) {
		void *bench;

		bench_set_up(&bench);

		nanos took = job->run(bench, size);

		least = MIN(least, took);
		bench_tear_down(&bench);
	}
	return (double)least / MILLISECOND;
}

int main(void)
{
	bool too_steep = false;

	printf("%-40s %6s %9s %9s %6s\n", "JOB", "SIZE", "MS", "MS AT 10X", "RATIO");
	FOR_EACH(job, jobs, G_N_ELEMENTS(jobs)) {
		double usual = least_milliseconds(job, job->size);
		double tenfold = least_milliseconds(job, 10 * job->size);

		printf("%-40s %6u %9.2f %9.2f %6.1f\n", job->name, job->size, usual, tenfold,
		       tenfold / usual);
		too_steep |= tenfold > MAX_RATIO * usual;
	}
	if (too_steep)
		fprintf(stderr, "a ratio is above %d\n", MAX_RATIO);
	return too_steep;
}
