#include "host/remote_source.h"

#include "rpc/methods.h"
#include "trust/verify.h"
#include "util/log.h"

#define REQUEST_TIMEOUT (5 * SECOND)
#define PATIENCE (500 * MILLISECOND) /* before the next control service is asked too */
#define MAX_SEGMENTS_READ 10000      /* of one reply */
#define PARALLEL_CHECKS 16

struct remote_source {
	struct event_base *loop;
	const as_config *config;
	rpc *node;
	verifier *verifier;
	size_t preferred; /* the control service to ask first */
};

struct attempt {
	struct fetch *fetch;
	size_t index;
	struct endpoint address;
	struct rpc_call *call;
};

struct check {
	struct fetch *fetch;
	struct verification *verification;
};

struct fetch {
	remote_source *source;
	Pb__SegmentsRequest request;
	source_callback *done;
	void *arg;
	struct error error; /* the latest */

	size_t first, asked; /* control services */
	GPtrArray *attempts;
	struct timer *patience;
	bool heard_none; /* one of them answered that there are no segments */

	struct endpoint sender;
	GPtrArray *received, *valid;
	size_t started, checked;
	struct check checks[PARALLEL_CHECKS];
};

static void attempt_free(void *arg)
{
	struct attempt *attempt = arg;

	if (attempt->call)
		rpc_cancel(attempt->call);
	g_free(attempt);
}

static void fetch_free(void *arg)
{
	struct fetch *fetch = arg;

	FOR_EACH(check, fetch->checks, PARALLEL_CHECKS)
		if (check->verification)
			verify_cancel(check->verification);
	timer_free(fetch->patience);
	g_ptr_array_unref(fetch->attempts);
	g_ptr_array_unref(fetch->received);
	g_ptr_array_unref(fetch->valid);
	g_free(fetch);
}

static void finish(struct fetch *fetch)
{
	if (fetch->valid->len > 0 || (fetch->heard_none && fetch->received->len == 0))
		fetch->done(fetch->arg, fetch->valid, NULL);
	else
		fetch->done(fetch->arg, NULL, fetch->error.text);
	fetch_free(fetch);
}

static void refuse_segment(struct fetch *fetch, const char *why)
{
	error_set(&fetch->error, "refused a segment from the control service at %s: %s",
	          endpoint_str(&fetch->sender), why);
	log_info("%s", fetch->error.text);
}

static void check_next(struct check *check);

static void on_verdict(void *arg, const segment *seg, enum verdict_on_segment verdict,
                       const char *why)
{
	struct check *check = arg;
	struct fetch *fetch = check->fetch;

	check->verification = NULL;
	if (verdict == SEGMENT_VALID)
		g_ptr_array_add(fetch->valid, (void *)segment_ref(seg));
	else
		refuse_segment(fetch, why);
	if (++fetch->checked == fetch->received->len)
		finish(fetch);
	else
		check_next(check);
}

static void check_next(struct check *check)
{
	struct fetch *fetch = check->fetch;

	if (fetch->started < fetch->received->len)
		check->verification = verify_segment(
			fetch->source->verifier, fetch->received->pdata[fetch->started++],
			(struct rpc_target){.tcp = &fetch->sender}, on_verdict, check);
}

static void check_all(struct fetch *fetch)
{
	timer_stop(fetch->patience);
	g_ptr_array_set_size(fetch->attempts, 0);
	FOR_EACH(check, fetch->checks, PARALLEL_CHECKS) {
		check->fetch = fetch;
		check_next(check);
	}
}

static void read_segment(struct fetch *fetch, struct bytes raw)
{
	struct error err;
	auto_segment *seg = segment_parse(raw, FORM_TERMINATED, &err);

	if (seg && segment_is_current(seg, wall_time(), &err))
		g_ptr_array_add(fetch->received, (void *)segment_ref(seg));
	else
		refuse_segment(fetch, err.text);
}

/* The question settles the type of the segments, so the types in the reply are not looked at. */
static void read_reply(struct fetch *fetch, const Pb__SegmentsResponse *reply)
{
	size_t count = 0;

	FOR_EACH(group, reply->groups, reply->n_groups) {
		const Pb__SegmentList *list = (*group)->list;

		for (size_t i = 0; list && i < list->n_segments && count < MAX_SEGMENTS_READ;
		     i++, count++)
			read_segment(fetch, bytes_of_pb(list->segments[i]));
	}
	fetch->heard_none |= count == 0;
}

static bool ask_next(struct fetch *fetch);

static void on_reply(void *arg, const struct rpc_result *result)
{
	struct attempt *attempt = arg;
	struct fetch *fetch = attempt->fetch;

	attempt->call = NULL;
	fetch->sender = attempt->address;
	if (result->status == RPC_OK)
		read_reply(fetch, result->response);
	else
		error_set(&fetch->error, "no segments from the control service at %s: %s",
		          endpoint_str(&attempt->address), result->error);
	if (fetch->received->len > 0) {
		fetch->source->preferred = attempt->index;
		check_all(fetch);
		return;
	}
	g_ptr_array_remove(fetch->attempts, attempt);
	if (ask_next(fetch))
		return;
	if (fetch->attempts->len == 0)
		finish(fetch);
	else
		timer_set(fetch->patience, PATIENCE);
}

static bool ask_next(struct fetch *fetch)
{
	const as_config *config = fetch->source->config;

	if (fetch->asked >= config->control_count)
		return false;

	struct attempt *attempt = g_new(struct attempt, 1);
	size_t index = (fetch->first + fetch->asked++) % config->control_count;
	*attempt = (struct attempt){fetch, index, config->controls[index].entry.address};
	attempt->call =
		rpc_call(fetch->source->node, (struct rpc_target){.tcp = &attempt->address},
	                 &rpc_segments, &fetch->request, REQUEST_TIMEOUT, on_reply, attempt);
	g_ptr_array_add(fetch->attempts, attempt);
	timer_set(fetch->patience, PATIENCE);
	return true;
}

static void on_impatience(void *arg)
{
	struct fetch *fetch = arg;

	if (!ask_next(fetch) && fetch->heard_none)
		finish(fetch);
}

static void *fetch_start(void *arg, struct question question, struct ip asker,
                         source_callback *done, void *done_arg)
{
	remote_source *source = arg;
	struct fetch *fetch = g_new(struct fetch, 1);

	*fetch = (struct fetch){
		.source = source,
		.request = PB__SEGMENTS_REQUEST__INIT,
		.done = done,
		.arg = done_arg,
		.first = source->preferred,
		.attempts = g_ptr_array_new_with_free_func(attempt_free),
		.patience = timer_new(source->loop, on_impatience, fetch),
		.received = g_ptr_array_new_with_free_func(segment_unref),
		.valid = g_ptr_array_new_with_free_func(segment_unref),
	};
	fetch->request.src_isd_as = question.src;
	fetch->request.dst_isd_as = question.dst;
	if (ask_next(fetch))
		return fetch;
	error_set(&fetch->error, "%s lists no control service", source->config->path);
	finish(fetch);
	return NULL;
}

remote_source *remote_source_new(struct event_base *loop, const as_config *config, rpc *node,
                                 trust_store *store, trust_fetcher *fetcher)
{
	remote_source *source = g_new(remote_source, 1);

	/* Starting anywhere spreads the hosts of an AS over its control services. */
	*source = (remote_source){loop, config, node, verifier_new(loop, store, fetcher),
	                          g_random_int()};
	return source;
}

void remote_source_free(remote_source *source)
{
	if (source)
		verifier_free(source->verifier);
	g_free(source);
}

void remote_source_apply(remote_source *source, const as_config *config)
{
	source->config = config;
}

struct segment_source remote_source_interface(remote_source *source)
{
	return (struct segment_source){fetch_start, fetch_free, source, PATH_REFRESH_INTERVAL / 2};
}
