/* Asks one core AS one question: find a way there, call, verify, and fill the cache. */
#include "lookup/state.h"

#include "rpc/methods.h"

#define MAX_FETCHES 2048
#define MAX_ATTEMPTS 3
#define FIRST_TIMEOUT SECOND       /* each further attempt gets as much more */
#define MAX_FETCH_VERIFICATIONS 32 /* at once, so that one long reply cannot fill the verifier */

struct check {
	struct fetch *fetch;
	struct verification *verification;
};

struct fetch {
	struct lookup *lookup;
	GList link;
	struct answer *answer;
	GHashTable *waiters; /* a set of queries */
	unsigned attempts;
	struct error failure;

	/* One of these is under way. */
	struct timer *timer;
	struct query *way_query;
	struct rpc_call *call;
	struct check checks[MAX_FETCH_VERIFICATIONS];

	struct way way;  /* of the call */
	bool doubts_way; /* it failed over a cached core segment */
	struct remote peer;
	GPtrArray *unverified, *verified;
	bool incomplete; /* some segment might be verified another time */
};

static void end_call(struct fetch *fetch)
{
	g_clear_pointer(&fetch->call, rpc_cancel);
	segment_clear(&fetch->way.up);
	segment_clear(&fetch->way.core);
	fetch->way = (struct way){0};
}

static void fetch_free(struct fetch *fetch)
{
	GHashTableIter waiters;
	void *query;

	for (g_hash_table_iter_init(&waiters, fetch->waiters);
	     g_hash_table_iter_next(&waiters, &query, NULL);)
		query_wake(query, fetch);
	FOR_EACH(check, fetch->checks, MAX_FETCH_VERIFICATIONS)
		g_clear_pointer(&check->verification, verify_cancel);
	end_call(fetch);
	g_clear_pointer(&fetch->way_query, query_cancel);
	g_queue_unlink(&fetch->lookup->fetches, &fetch->link);
	g_hash_table_unref(fetch->waiters);
	g_ptr_array_unref(fetch->unverified);
	g_ptr_array_unref(fetch->verified);
	timer_free(fetch->timer);
	g_free(fetch);
}

static isd_as core_of(const struct fetch *fetch)
{
	return fetch->answer->question.src;
}

static void abandon(struct fetch *fetch)
{
	struct lookup *lookup = fetch->lookup;

	error_prefix(&fetch->failure, "asking %s", ia_str(core_of(fetch)));
	log_debug("%s", fetch->failure.text);
	lookup->counters.fetches[RESULT_UNREACHABLE]++;
	cache_fail(&lookup->cache, fetch->answer, fetch->failure.text, monotonic_time());
	fetch_free(fetch);
}

static void succeed(struct fetch *fetch)
{
	struct lookup *lookup = fetch->lookup;
	struct instant now = instant_now();

	if (fetch->incomplete && fetch->verified->len == 0) {
		abandon(fetch);
		return;
	}
	/* Packed replies last no longer than the answers in them, so none needs forgetting. */
	lookup->counters.fetches[RESULT_OK]++;
	cache_fill(&lookup->cache, fetch->answer, fetch->verified, now,
	           fetch->incomplete ? MAX_EMPTY_FRESHNESS
	                             : lookup->config->lookup.refresh_interval);
	fetch_free(fetch);
}

static void verify_more(struct fetch *fetch);

static void on_verified(void *arg, const segment *seg, enum verdict_on_segment verdict,
                        const char *why)
{
	struct check *check = arg;
	struct fetch *fetch = check->fetch;

	check->verification = NULL;
	if (verdict == SEGMENT_VALID) {
		g_ptr_array_add(fetch->verified, (void *)segment_ref(seg));
	} else {
		fetch->incomplete = true;
		error_set(&fetch->failure, "%s", why);
		lookup_note_refusal(fetch->lookup, core_of(fetch), why);
	}
	verify_more(fetch);
}

static void verify_more(struct fetch *fetch)
{
	GPtrArray *left = fetch->unverified;
	bool busy = false;

	FOR_EACH(check, fetch->checks, MAX_FETCH_VERIFICATIONS) {
		if (!check->verification && left->len) {
			auto_segment *seg = g_ptr_array_steal_index(left, left->len - 1);

			check->fetch = fetch;
			check->verification = verify_segment(
				fetch->lookup->context.verifier, seg,
				(struct rpc_target){.scion = &fetch->peer}, on_verified, check);
		}
		busy |= check->verification != NULL;
	}
	if (!busy)
		succeed(fetch);
}

static const segment *read_segment(const struct answer *answer, unsigned type, struct bytes raw,
                                   struct error *err)
{
	auto_segment *seg = segment_parse(raw, FORM_TERMINATED, err);

	if (!seg)
		return NULL;
	if (type != answer->type || !question_is_answered_by(answer->question, type, seg)) {
		error_set(err, "a segment in its reply is not one that was asked for");
		return NULL;
	}
	return segment_is_current(seg, wall_time(), err) ? g_steal_pointer(&seg) : NULL;
}

static void read_reply(struct fetch *fetch, const Pb__SegmentsResponse *reply)
{
	g_autoptr(GHashTable) seen = g_hash_table_new(segment_id_hash, segment_id_equal);
	struct error err;

	FOR_EACH(group, reply->groups, reply->n_groups)
		for (size_t i = 0; (*group)->list && i < (*group)->list->n_segments; i++) {
			auto_segment *seg =
				read_segment(fetch->answer, (*group)->type,
			                     bytes_of_pb((*group)->list->segments[i]), &err);

			if (!seg) {
				lookup_note_refusal(fetch->lookup, core_of(fetch), err.text);
			} else if (!g_hash_table_contains(seen, &seg->id)) {
				g_hash_table_add(seen, (void *)&seg->id);
				g_ptr_array_add(fetch->unverified, (void *)g_steal_pointer(&seg));
			}
		}
}

static void retry(struct fetch *fetch, const char *why)
{
	fetch->doubts_way = fetch->way.up && fetch->way.core && fetch->answer->type == SEGMENT_DOWN;
	end_call(fetch);
	error_set(&fetch->failure, "%s", why);
	timer_set(fetch->timer, 0);
}

static void on_reply(void *arg, const struct rpc_result *result)
{
	struct fetch *fetch = arg;

	fetch->call = NULL;
	if (!result->peer) {
		way_failed(fetch->lookup, core_of(fetch), fetch->way);
		retry(fetch, result->error);
	} else if (result->status != RPC_OK) {
		error_set(&fetch->failure, "%s", result->error);
		abandon(fetch);
	} else {
		fetch->peer = *result->peer;
		read_reply(fetch, result->response);
		verify_more(fetch);
	}
}

static bool call(struct fetch *fetch)
{
	Pb__SegmentsRequest request = PB__SEGMENTS_REQUEST__INIT;
	struct way way;

	if (!way_find(fetch->lookup, core_of(fetch), &way, &fetch->peer))
		return false;
	fetch->way.up = way.up ? segment_ref(way.up) : NULL;
	fetch->way.core = way.core ? segment_ref(way.core) : NULL;
	request.src_isd_as = fetch->answer->question.src;
	request.dst_isd_as = fetch->answer->question.dst;
	fetch->call =
		rpc_call(fetch->lookup->context.node, (struct rpc_target){.scion = &fetch->peer},
	                 &rpc_segments, &request, fetch->attempts * FIRST_TIMEOUT, on_reply, fetch);
	return true;
}

static void on_core_segments(void *arg, const struct outcome *outcome)
{
	struct fetch *fetch = arg;

	fetch->way_query = NULL;
	if (call(fetch))
		return;
	error_set(&fetch->failure, "%s",
	          outcome->error ? outcome->error : "no segment leads there");
	abandon(fetch);
}

/*
 * The way may need core segments. Those are asked of the ASes to which up segments lead, so this
 * goes no deeper.
 */
static void attempt(void *arg)
{
	struct fetch *fetch = arg;
	struct question cores = {any_core_of(fetch->lookup->config->ia),
	                         any_core_of(core_of(fetch))};

	if (++fetch->attempts > MAX_ATTEMPTS)
		abandon(fetch);
	else if (fetch->doubts_way || !call(fetch))
		fetch->way_query =
			query_start(fetch->lookup, cores, &(struct ip){0}, on_core_segments, fetch);
}

static bool may_start(struct lookup *lookup, const struct answer *answer, enum segment_type type,
                      const struct ip *asker, nanos now)
{
	if (type != SEGMENT_DOWN || (answer && answer->segments->len))
		return lookup->fetches.length < MAX_FETCHES;
	return speculation_allows(lookup->speculation, asker, lookup->fetches.length, now);
}

struct fetch *fetch_start(struct lookup *lookup, struct question question, enum segment_type type,
                          const struct ip *asker)
{
	const struct answer *answer = cache_find(&lookup->cache, question);
	nanos now = monotonic_time();

	if (answer && answer->fetch)
		return answer->fetch;
	if (!may_start(lookup, answer, type, asker, now)) {
		lookup->counters.fetches[RESULT_OVERLOADED]++;
		return NULL;
	}

	struct fetch *fetch = g_new(struct fetch, 1);

	*fetch = (struct fetch){
		.lookup = lookup,
		.link.data = fetch,
		.answer = cache_hold(&lookup->cache, question, type, fetch, now),
		.waiters = g_hash_table_new(NULL, NULL),
		.timer = timer_new(lookup->context.loop, attempt, fetch),
		.unverified = g_ptr_array_new_with_free_func(segment_unref),
		.verified = g_ptr_array_new_with_free_func(segment_unref),
	};
	g_queue_push_tail_link(&lookup->fetches, &fetch->link);
	timer_set(fetch->timer, 0);
	return fetch;
}

void fetch_add_waiter(struct fetch *fetch, struct query *query)
{
	g_hash_table_add(fetch->waiters, query);
}

void fetch_remove_waiter(struct fetch *fetch, struct query *query)
{
	g_hash_table_remove(fetch->waiters, query);
}

static bool is_broken(const struct lookup *lookup, const segment *seg, struct instant now)
{
	return seg && outages_judge(lookup->outages, seg, now) != STATE_USABLE;
}

void fetch_reroute_all(struct lookup *lookup)
{
	struct instant now = instant_now();

	for (GList *at = lookup->fetches.head; at; at = at->next) {
		struct fetch *fetch = at->data;

		if (fetch->call && (is_broken(lookup, fetch->way.up, now) ||
		                    is_broken(lookup, fetch->way.core, now)))
			retry(fetch, "a link on the way there is down");
	}
}

void fetch_cancel_all(struct lookup *lookup)
{
	while (lookup->fetches.head)
		fetch_free(lookup->fetches.head->data);
}
