#include "beacon/scribe.h"

#include "util/log.h"
#include "util/worker.h"

#define COMPLAINT_INTERVAL MINUTE

struct scribe {
	const struct author *author;
	trust_store *trust;
	struct worker *worker;
	uint64_t signatures, failures;
	bool cut_short; /* the certificate limited the last hop field's lifetime */
	struct rate_limit complaints;
};

struct scribe_job {
	scribe *owner;
	draft *draft;
	const segment *extended;
	struct error why;
	scribe_callback *done; /* NULL once cancelled */
	void *arg;
};

/* On the worker. */
static void sign(void *arg)
{
	struct scribe_job *job = arg;

	if (job->draft)
		job->extended = draft_sign(job->draft, wall_time(), &job->why);
}

static void finish(void *arg)
{
	g_autofree struct scribe_job *job = arg;
	scribe *self = job->owner;

	self->signatures += job->extended != NULL;
	self->failures += job->extended == NULL;
	if (!job->extended &&
	    rate_limit_allows(&self->complaints, COMPLAINT_INTERVAL, 1, monotonic_time()))
		log_warning("cannot sign a beacon: %s", job->why.text);
	if (job->done)
		job->done(job->arg, job->extended, job->extended ? NULL : job->why.text);
	segment_clear(&job->extended);
	draft_free(job->draft);
}

struct scribe_job *scribe_extend(scribe *self, const struct extension *what, scribe_callback *done,
                                 void *arg)
{
	struct scribe_job *job = g_new(struct scribe_job, 1);
	nanos timestamp = what->beacon ? what->beacon->timestamp : what->timestamp;

	*job = (struct scribe_job){self, .done = done, .arg = arg};

	g_autoptr(signer) key = trust_store_signer(self->trust, self->author->as->ia, timestamp,
	                                           wall_time(), &job->why);

	if (key) {
		self->cut_short = key->validity.until < timestamp + what->hop_lifetime;
		job->draft = draft_new(self->author, key, what, &job->why);
	}
	worker_submit(self->worker, sign, finish, job);
	return job;
}

void scribe_cancel(struct scribe_job *job)
{
	job->done = NULL;
}

void scribe_report(const scribe *self, struct report *report)
{
	static const struct metric signatures = {"graft_beacon_signatures_total", "counter",
	                                         "AS entries signed."};
	static const struct metric failures = {"graft_beacon_signing_failures_total", "counter",
	                                       "AS entries that could not be signed."};
	static const struct metric deficient = {
		"control_segment_expiration_deficient", "gauge",
		"1 if the AS certificate cuts the lifetime of new hop fields short."};

	if (report->topic != TOPIC_METRICS)
		return;
	report_metric(report, &signatures, NULL, self->signatures);
	report_metric(report, &failures, NULL, self->failures);
	report_metric(report, &deficient, NULL, self->cut_short);
}

scribe *scribe_new(struct event_base *loop, const struct author *author, trust_store *trust)
{
	scribe *self = g_new(scribe, 1);

	*self = (scribe){author, trust, worker_new(loop)};
	return self;
}

void scribe_free(scribe *self)
{
	worker_free(self->worker);
	g_free(self);
}
