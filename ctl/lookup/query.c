/* One question, from its wildcards to the segments that answer it. */
#include "lookup/state.h"

#define MAX_QUERIES 16384 /* more do not wait for core ASes */
/* How long slow core ASes are waited for, if there is something to answer with and if not. */
#define PATIENCE (700 * MILLISECOND)
#define DEADLINE (4500 * MILLISECOND)

struct query {
	struct lookup *lookup;
	GList link;
	struct question question;
	struct outcome outcome;
	struct error error;
	GArray *sources;    /* of isd_as: the question's source with its wildcard expanded */
	GPtrArray *fetches; /* that it waits on */
	nanos started;
	struct timer *timer;
	query_callback *done;
	void *arg;
	source_callback *tell; /* for lookup_fetch() */
};

static void add_source(struct query *query, isd_as ia)
{
	GArray *sources = query->sources;

	if (ia != query->question.dst &&
	    (!sources->len || g_array_index(sources, isd_as, sources->len - 1) != ia))
		g_array_append_val(sources, ia);
}

static void add_reachable_cores(struct query *query, struct instant now)
{
	g_autoptr(GPtrArray) ups = g_ptr_array_new();

	database_collect(query->lookup->database, SEGMENT_UP, 0, ups);
	FOR_EACH(up, (const segment **)ups->pdata, ups->len)
		if (outages_judge(query->lookup->outages, *up, now) <= STATE_REVOKED)
			add_source(query, segment_origin(*up));
}

static void expand_source(struct query *query, struct instant now)
{
	const struct lookup *lookup = query->lookup;
	isd_as src = query->question.src;

	if (AS_OF(src) != 0) {
		add_source(query, src);
	} else if (query->outcome.type == SEGMENT_DOWN) {
		const GArray *cores =
			trust_store_core_ases(lookup->context.trust, ISD_OF(src), now.wall);

		g_array_append_vals(query->sources, cores->data, cores->len);
	} else if (lookup->config->core) {
		add_source(query, lookup->config->ia);
	} else {
		add_reachable_cores(query, now);
	}
}

static void give_up(struct query *query, enum lookup_result result, const char *why)
{
	query->outcome.result = result;
	error_set(&query->error, "%s", why);
}

static void refresh(struct query *query, struct question part, const struct ip *asker, nanos now)
{
	const struct answer *answer = cache_find(&query->lookup->cache, part);

	if (answer && now < answer->fresh_until)
		return;

	struct fetch *fetch = query->lookup->queries.length <= MAX_QUERIES
	                              ? fetch_start(query->lookup, part, query->outcome.type, asker)
	                              : NULL;

	if (!fetch) {
		give_up(query, RESULT_OVERLOADED, "too many lookups are under way");
		return;
	}
	fetch_add_waiter(fetch, query);
	g_ptr_array_add(query->fetches, fetch);
}

/* Returns whether the answer is still worth waiting for when others have segments. */
static bool gather_cached(struct query *query, struct question part, GPtrArray *segments)
{
	const struct answer *answer = cache_find(&query->lookup->cache, part);

	query->outcome.fresh_until =
		MIN(query->outcome.fresh_until, answer ? answer->fresh_until : 0);
	if (!answer)
		return false;
	g_ptr_array_extend(segments, answer->segments, NULL, NULL);
	if (answer->failure)
		give_up(query, RESULT_UNREACHABLE, answer->failure);
	return answer->fetch && !answer->failure;
}

/* Returns whether any of the answers is. */
static bool gather(struct query *query, GPtrArray *segments, struct instant now)
{
	struct lookup *lookup = query->lookup;
	isd_as dst = query->question.dst;
	bool promising = false;

	query->outcome.fresh_until = INT64_MAX;
	FOR_EACH(src, (isd_as *)query->sources->data, query->sources->len)
		if (*src == lookup->config->ia)
			database_collect(lookup->database, query->outcome.type, dst, segments);
		else
			promising |= gather_cached(query, (struct question){*src, dst}, segments);
	outages_filter(lookup->outages, query->outcome.type, segments, now);
	FOR_EACH(seg, (const segment **)segments->pdata, segments->len)
		query->outcome.fresh_until =
			MIN(query->outcome.fresh_until, now.monotonic + (*seg)->expiry - now.wall);
	return promising;
}

static void conclude(struct query *query, GPtrArray *segments)
{
	struct outcome outcome = query->outcome;
	struct error error = query->error;
	query_callback *done = query->done;
	source_callback *tell = query->tell;
	void *arg = query->arg;

	query_cancel(query);
	outcome.segments = segments;
	if (segments->len)
		outcome.result = RESULT_OK;
	outcome.error = outcome.result ? error.text : NULL;
	if (tell)
		tell(arg, outcome.error ? NULL : segments, outcome.error);
	else
		done(arg, &outcome);
}

static void review(void *arg)
{
	struct query *query = arg;
	struct instant now = instant_now();
	g_autoptr(GPtrArray) segments = g_ptr_array_new();
	bool promising = gather(query, segments, now);
	nanos wait = !query->fetches->len ? 0
	             : !segments->len     ? DEADLINE
	             : promising          ? PATIENCE
	                                  : 0;

	if (now.monotonic < query->started + wait) {
		timer_set(query->timer, query->started + wait - now.monotonic);
		return;
	}
	if (query->fetches->len && !query->outcome.result)
		give_up(query, RESULT_UNREACHABLE, "a core AS has not answered in time");
	/* The callback may change the database and the cache. */
	FOR_EACH(seg, segments->pdata, segments->len)
		segment_ref(*seg);
	g_ptr_array_set_free_func(segments, segment_unref);
	conclude(query, segments);
}

static void plan(struct query *query, const struct ip *asker, struct instant now)
{
	struct asked_at here = lookup_here(query->lookup);

	if (!(asker ? question_from_host : question_from_abroad)(
		    query->question, &here, &query->outcome.type, &query->error)) {
		query->outcome = (struct outcome){.result = RESULT_INVALID};
		return;
	}
	expand_source(query, now);
	FOR_EACH(src, (isd_as *)query->sources->data, query->sources->len)
		if (*src != here.ia)
			refresh(query, (struct question){*src, query->question.dst}, asker,
			        now.monotonic);
}

struct query *query_start(struct lookup *lookup, struct question question, const struct ip *asker,
                          query_callback *done, void *arg)
{
	struct query *query = g_new(struct query, 1);
	struct instant now = instant_now();

	*query = (struct query){
		.lookup = lookup,
		.link.data = query,
		.question = question,
		.sources = g_array_new(false, false, sizeof(isd_as)),
		.fetches = g_ptr_array_new(),
		.started = now.monotonic,
		.timer = timer_new(lookup->context.loop, review, query),
		.done = done,
		.arg = arg,
	};
	g_queue_push_tail_link(&lookup->queries, &query->link);
	plan(query, asker, now);
	timer_set(query->timer, 0);
	return query;
}

void query_wake(struct query *query, struct fetch *fetch)
{
	g_ptr_array_remove_fast(query->fetches, fetch);
	timer_set(query->timer, 0);
}

void query_cancel(struct query *query)
{
	FOR_EACH(fetch, query->fetches->pdata, query->fetches->len)
		fetch_remove_waiter(*fetch, query);
	g_queue_unlink(&query->lookup->queries, &query->link);
	g_ptr_array_unref(query->fetches);
	g_array_unref(query->sources);
	timer_free(query->timer);
	g_free(query);
}

void *lookup_fetch(void *lookup, struct question question, struct ip asker, source_callback *done,
                   void *arg)
{
	struct query *query = query_start(lookup, question, &asker, NULL, arg);

	query->tell = done;
	return query;
}

void lookup_cancel(void *fetch)
{
	query_cancel(fetch);
}
