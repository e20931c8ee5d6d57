#include "trust/inspector.h"

#include "util/worker.h"

struct inspector {
	struct event_base *loop;
	struct worker *worker; /* started when first needed: most processes never see an update */
	struct inspection *running;
	GQueue waiting;
};

struct inspection {
	struct inspector *inspector;
	GBytes *content;
	const trc *predecessor;
	struct supplier from;
	nanos deadline;
	inspection_callback *done; /* NULL once cancelled */
	void *arg;
	trc *update;
	bool valid;
	struct error why;
};

struct inspector *inspector_new(struct event_base *loop)
{
	return g_memdup2(&(struct inspector){loop}, sizeof(struct inspector));
}

void inspector_free(struct inspector *inspector)
{
	worker_free(inspector->worker);
	g_free(inspector);
}

static bool check_update(struct inspection *job, struct error *err)
{
	struct trc_id wanted = job->predecessor->payload.id;

	wanted.serial++;
	if (!(job->update = trc_decode(bytes_of(job->content), err)))
		return false;
	if (trc_id_compare(job->update->payload.id, wanted) != 0)
		return fail(err, "the peer sent %s", trc_id_str(job->update->payload.id));
	return trc_verify(job->update, job->predecessor, err);
}

static void inspect(void *arg)
{
	struct inspection *job = arg;

	job->valid = check_update(job, &job->why);
}

static void answer(struct inspection *job)
{
	if (job->done)
		job->done(job->arg, job->valid ? job->update : NULL,
		          job->valid ? NULL : job->why.text);
	g_clear_pointer(&job->update, trc_unref);
	g_bytes_unref(job->content);
	g_free(job);
}

/* One that was cancelled or has waited too long. */
static struct inspection *take_lapsed(GQueue *waiting, nanos now)
{
	for (GList *link = waiting->head; link; link = link->next) {
		struct inspection *job = link->data;

		if (!job->done || job->deadline < now) {
			g_queue_delete_link(waiting, link);
			return job;
		}
	}
	return NULL;
}

/* The interface that was just served goes to the back, and its AS to the very back. */
static int rank(const struct inspection *job, const struct supplier *served)
{
	if (job->from.interface != served->interface)
		return 0;
	return job->from.ia != served->ia ? 1 : 2;
}

static int compare_ranks(const void *a, const void *b, void *served)
{
	return rank(a, served) - rank(b, served);
}

static void conclude(void *arg);

static void start_next(struct inspector *inspector)
{
	if (inspector->running || !(inspector->running = g_queue_pop_head(&inspector->waiting)))
		return;
	inspector->worker = inspector->worker ?: worker_new(inspector->loop);
	worker_submit(inspector->worker, inspect, conclude, inspector->running);
}

static void conclude(void *arg)
{
	struct inspection *job = arg;
	struct inspector *inspector = job->inspector;

	g_queue_sort(&inspector->waiting, compare_ranks, &job->from); /* stable */
	answer(job);
	while ((job = take_lapsed(&inspector->waiting, monotonic_time()))) {
		error_set(&job->why, "too many TRCs await verification");
		answer(job);
	}
	inspector->running = NULL;
	start_next(inspector);
}

struct inspection *inspect_update(struct inspector *inspector, struct bytes content,
                                  const trc *predecessor, struct supplier from, nanos deadline,
                                  inspection_callback *done, void *arg)
{
	struct inspection *job = g_new(struct inspection, 1);

	*job = (struct inspection){inspector,   g_bytes_new(content.data, content.len),
	                           predecessor, from,
	                           deadline,    done,
	                           arg};
	g_queue_push_tail(&inspector->waiting, job);
	start_next(inspector);
	return job;
}

void inspection_cancel(struct inspection *inspection)
{
	inspection->done = NULL;
}
