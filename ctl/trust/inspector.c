#include "trust/inspector.h"

#include "util/worker.h"

struct inspector {
	struct event_base *loop;
	struct worker *worker; /* started when first needed: most processes never see an update */
};

struct inspection {
	GBytes *content;
	const trc *predecessor;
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
	if (monotonic_time() > job->deadline)
		return fail(err, "too many TRCs await verification");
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

static void conclude(void *arg)
{
	g_autofree struct inspection *job = arg;
	g_autoptr(trc) update = job->update;

	g_bytes_unref(job->content);
	if (job->done)
		job->done(job->arg, job->valid ? update : NULL, job->valid ? NULL : job->why.text);
}

struct inspection *inspect_update(struct inspector *inspector, struct bytes content,
                                  const trc *predecessor, nanos deadline, inspection_callback *done,
                                  void *arg)
{
	struct inspection *job = g_new(struct inspection, 1);

	*job = (struct inspection){g_bytes_new(content.data, content.len), predecessor, deadline,
	                           done, arg};
	inspector->worker = inspector->worker ?: worker_new(inspector->loop);
	worker_submit(inspector->worker, inspect, conclude, job);
	return job;
}

void inspection_cancel(struct inspection *inspection)
{
	inspection->done = NULL;
}
