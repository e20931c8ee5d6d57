#include "host/finder.h"

#include "host/combine.h"
#include "host/segment_cache.h"

#define MAX_REVOCATIONS 256

/* The questions whose answers make up the paths to one destination. */
struct plan {
	struct part {
		enum segment_type type;
		struct question question;
		struct cache_wait wait;
	} parts[MAX_SEGMENTS];
	size_t count;
};

struct path_search {
	path_finder *finder;
	GQueue *queue; /* one of the finder's */
	GList link;
	struct path_query query;
	struct plan plan;
	bool planned;
	struct error failure; /* if it was not */
	paths_callback *done;
	void *arg;
};

struct revocation {
	struct path_interface interface;
	nanos until; /* monotonic */
};

struct path_finder {
	const as_config *config;
	const trust_store *trust;
	segment_cache *cache;
	nanos max_age;
	GQueue waiting, ready[2]; /* searches; those with their answers by `in_bulk` */
	bool bulk_is_next;
	struct timer *turn;
	GArray *revocations; /* oldest first */
	unsigned routes_given;
};

static void add_part(struct plan *plan, enum segment_type type, isd_as src, isd_as dst)
{
	plan->parts[plan->count++] = (struct part){type, {src, dst}};
}

/* Where a path meets the core on this AS's side: at the AS itself, or at any core AS of its ISD. */
static isd_as core_end(const path_finder *finder, isd_as ia, bool one_isd, nanos now)
{
	const GArray *cores = trust_store_core_ases(finder->trust, ISD_OF(ia), now);

	if (one_isd && cores->len == 1)
		return g_array_index(cores, isd_as, 0);
	return trust_store_is_core(finder->trust, ia, now) ? ia : IA(ISD_OF(ia), 0);
}

static bool has_trc(const path_finder *finder, isd_as ia, nanos now, struct error *err)
{
	return trust_store_core_ases(finder->trust, ISD_OF(ia), now) ||
	       fail(err, "no TRC of ISD %u in %s/certs", ISD_OF(ia), finder->config->directory);
}

static bool make_plan(const path_finder *finder, isd_as dst, struct plan *plan, struct error *err)
{
	isd_as src = finder->config->ia;
	nanos now = wall_time();

	*plan = (struct plan){0};
	if (dst == src)
		return true;
	if (ISD_OF(dst) == 0)
		return fail(err, "ISD 0 is not a destination");
	if (!has_trc(finder, src, now, err) || !has_trc(finder, dst, now, err))
		return false;

	bool one_isd = ISD_OF(src) == ISD_OF(dst);
	isd_as near = core_end(finder, src, one_isd, now),
	       far = core_end(finder, dst, one_isd, now);
	if (near != src)
		add_part(plan, SEGMENT_UP, src, near);
	if (near != far || (ia_is_wildcard(near) && near != dst))
		add_part(plan, SEGMENT_CORE, near, far);
	if (far != dst && !ia_is_wildcard(dst))
		add_part(plan, SEGMENT_DOWN, far, dst);
	return true;
}

static void ask(path_finder *finder, const struct plan *plan, struct ip asker, nanos max_age)
{
	FOR_EACH(part, plan->parts, plan->count)
		segment_cache_ask(finder->cache, part->question, asker, max_age);
}

/* Takes the paths that a search may return, and counts why it leaves the others. */
struct sieve {
	const path_finder *finder;
	const path_policy *policy;
	unsigned unknown_interface, revoked, forbidden;
};

static bool admit(void *arg, full_path *path)
{
	struct sieve *sieve = arg;
	const struct interface_config *first =
		config_interface(sieve->finder->config, path->interfaces[0].id);

	if (!first) {
		sieve->unknown_interface++;
	} else if (!path_policy_allows(sieve->policy, path->interfaces, path->interface_count)) {
		sieve->forbidden++;
	} else if (path_finder_is_revoked(sieve->finder, path)) {
		sieve->revoked++;
	} else {
		path->next_hop = first->router->entry.address;
		return true;
	}
	return false;
}

static GPtrArray *paths_from_cache(const struct plan *plan, isd_as dst, struct sieve *sieve)
{
	const as_config *config = sieve->finder->config;
	GPtrArray *found[SEGMENT_CORE + 1] = {0};

	if (plan->count == 0) {
		GPtrArray *paths = g_ptr_array_new_with_free_func(full_path_unref);

		g_ptr_array_add(paths, full_path_empty(config->ia, config->mtu, wall_time()));
		return paths;
	}
	FOR_EACH(part, plan->parts, plan->count)
		found[part->type] =
			segment_cache_answer(sieve->finder->cache, part->question).segments;
	return combine(&(struct combination){config->ia, dst, found[SEGMENT_UP],
	                                     found[SEGMENT_CORE], found[SEGMENT_DOWN], wall_time(),
	                                     admit, sieve});
}

static bool has_every_part(const path_finder *finder, const struct plan *plan, struct error *err)
{
	const struct part *missing = NULL;

	FOR_EACH(part, plan->parts, plan->count) {
		struct cached_answer answer = segment_cache_answer(finder->cache, part->question);

		if (answer.error)
			return fail(err, "%s", answer.error);
		/* Within an ISD a path may do without a core segment, so blame that last. */
		if (!(answer.segments && answer.segments->len) &&
		    (!missing || missing->type == SEGMENT_CORE))
			missing = part;
	}
	return !missing || fail(err, "the control service knows no %s segment from %s to %s",
	                        segment_type_name(missing->type), ia_str(missing->question.src),
	                        ia_str(missing->question.dst));
}

static void explain(const struct sieve *sieve, const struct plan *plan, struct error *why)
{
	if (sieve->revoked)
		error_set(why, "every path crosses an interface that is down");
	else if (sieve->forbidden)
		error_set(why, "the sequence or ACL rules out every path");
	else if (sieve->unknown_interface)
		error_set(why, "every path starts at an interface that %s does not list",
		          sieve->finder->config->path);
	else if (has_every_part(sieve->finder, plan, why))
		error_set(why, "the segments known do not join, or have expired");
}

static void move(struct path_search *search, GQueue *queue)
{
	if (search->queue)
		g_queue_unlink(search->queue, &search->link);
	if ((search->queue = queue))
		g_queue_push_tail_link(queue, &search->link);
}

static void finish(struct path_search *search)
{
	struct sieve sieve = {search->finder, search->query.policy};
	g_autoptr(GPtrArray) paths = NULL;

	if (search->planned)
		paths = paths_from_cache(&search->plan, search->query.destination, &sieve);
	if (paths && paths->len == 0) {
		g_clear_pointer(&paths, g_ptr_array_unref);
		explain(&sieve, &search->plan, &search->failure);
	}
	move(search, NULL);
	search->done(search->arg, paths, paths ? NULL : search->failure.text);
	g_free(search);
}

/* One search in each turn of the loop, because combining takes time. */
static void take_turn(void *arg)
{
	path_finder *finder = arg;
	bool bulk = finder->ready[finder->bulk_is_next].head ? finder->bulk_is_next
	                                                     : !finder->bulk_is_next;

	if (!finder->ready[bulk].head)
		return;
	finder->bulk_is_next = !bulk;
	timer_set(finder->turn, 0);
	finish(finder->ready[bulk].head->data);
}

static void review(void *arg)
{
	struct path_search *search = arg;

	FOR_EACH(part, search->plan.parts, search->plan.count)
		if (part->wait.queue)
			return;
	move(search, &search->finder->ready[search->query.in_bulk]);
	timer_set(search->finder->turn, 0);
}

/* A source that has just failed is not worth waiting for, if we can do without. */
static void await_answers(struct path_search *search)
{
	segment_cache *cache = search->finder->cache;

	FOR_EACH(part, search->plan.parts, search->plan.count) {
		struct cached_answer answer = segment_cache_answer(cache, part->question);

		if (!answer.error || !answer.segments || !answer.segments->len)
			segment_cache_await(cache, part->question, &part->wait, search);
	}
	move(search, &search->finder->waiting);
	review(search);
}

struct path_search *path_find(path_finder *finder, struct path_query query, paths_callback *done,
                              void *arg)
{
	struct path_search *search = g_new(struct path_search, 1);

	*search = (struct path_search){finder, .link.data = search, .query = query, .done = done,
	                               .arg = arg};
	search->planned = make_plan(finder, query.destination, &search->plan, &search->failure);
	ask(finder, &search->plan, query.asker, query.refresh ? 0 : finder->max_age);
	await_answers(search);
	return search;
}

void path_search_cancel(struct path_search *search)
{
	if (!search)
		return;
	FOR_EACH(part, search->plan.parts, search->plan.count)
		cache_wait_cancel(&part->wait);
	move(search, NULL);
	g_free(search);
}

bool path_finder_route(path_finder *finder, isd_as ia, struct remote *to)
{
	struct plan plan;

	if (!make_plan(finder, ia, &plan, NULL) || plan.count == 0)
		return false;
	ask(finder, &plan, (struct ip){0}, finder->max_age);

	g_autoptr(GPtrArray) paths = paths_from_cache(&plan, ia, &(struct sieve){finder});
	if (paths->len == 0)
		return false;
	*to = full_path_remote(paths->pdata[finder->routes_given++ % paths->len],
	                       host_from_service(SERVICE_CONTROL), 0);
	return true;
}

void path_finder_revoke(path_finder *finder, struct path_interface interface)
{
	GArray *list = finder->revocations;
	nanos now = monotonic_time();
	struct revocation revocation = {interface, now + REVOCATION_LIFETIME};

	for (size_t i = list->len; i-- > 0;) {
		const struct revocation *old = &g_array_index(list, struct revocation, i);

		if (old->until <= now ||
		    (old->interface.ia == interface.ia && old->interface.id == interface.id))
			g_array_remove_index(list, i);
	}
	if (list->len == MAX_REVOCATIONS)
		g_array_remove_index(list, 0);
	g_array_append_val(list, revocation);
}

bool scmp_revocation(const struct scmp *message, struct path_interface *interface)
{
	*interface = (struct path_interface){message->ia, message->interface};
	return message->interface <= UINT16_MAX &&
	       (message->type == SCMP_EXTERNAL_INTERFACE_DOWN ||
	        message->type == SCMP_INTERNAL_CONNECTIVITY_DOWN);
}

bool path_finder_is_revoked(const path_finder *finder, const full_path *path)
{
	const struct revocation *revocations = (void *)finder->revocations->data;

	FOR_EACH(revocation, revocations, finder->revocations->len)
		if (full_path_crosses(path, revocation->interface) &&
		    revocation->until > monotonic_time())
			return true;
	return false;
}

path_finder *path_finder_new(struct event_base *loop, const as_config *config,
                             const trust_store *trust, struct segment_source source)
{
	path_finder *finder = g_new(path_finder, 1);

	*finder = (path_finder){
		.config = config,
		.trust = trust,
		.cache = segment_cache_new(source, review),
		.max_age = source.max_age,
		.turn = timer_new(loop, take_turn, finder),
		.revocations = g_array_new(false, false, sizeof(struct revocation)),
	};
	return finder;
}

static void cancel_all(const GQueue *searches)
{
	while (searches->head)
		path_search_cancel(searches->head->data);
}

void path_finder_free(path_finder *finder)
{
	if (!finder)
		return;
	cancel_all(&finder->waiting);
	FOR_EACH(ready, finder->ready, G_N_ELEMENTS(finder->ready))
		cancel_all(ready);
	segment_cache_free(finder->cache);
	timer_free(finder->turn);
	g_array_unref(finder->revocations);
	g_free(finder);
}

void path_finder_apply(path_finder *finder, const as_config *config)
{
	finder->config = config;
}
