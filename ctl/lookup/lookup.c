/* Puts the parts together, and keeps the database, the store and the packed replies in step. */
#include "lookup/state.h"

#include "util/log.h"

#define SWEEP_INTERVAL MINUTE

struct instant instant_now(void)
{
	return (struct instant){wall_time(), monotonic_time()};
}

struct asked_at lookup_here(const struct lookup *lookup)
{
	return (struct asked_at){lookup->config->ia, lookup->config->core, lookup->context.trust,
	                         wall_time()};
}

void lookup_note_refusal(struct lookup *lookup, isd_as from, const char *why)
{
	struct refusal *refusal = &lookup->refusals[lookup->counters.refusals++ % REFUSALS_KEPT];

	g_free(refusal->why);
	*refusal = (struct refusal){wall_time(), from, g_strdup(why)};
	log_warning("refused a segment from %s: %s", ia_str(from), why);
}

static void on_removed(void *arg, enum segment_type type, const segment *seg)
{
	struct lookup *lookup = arg;

	store_delete(lookup->context.store, (enum store_kind)type, &seg->id);
	server_forget_replies(lookup->server);
}

enum insertion lookup_insert(struct lookup *lookup, enum segment_type type, const segment *seg)
{
	enum insertion insertion = database_insert(lookup->database, type, seg);

	if (insertion <= INSERTED_NEWER)
		store_put(lookup->context.store, (enum store_kind)type, seg, 0);
	/* A reply with the older copy is still right, and soon lapses by itself. */
	if (insertion == INSERTED_NEW)
		server_forget_replies(lookup->server);
	return insertion;
}

void lookup_add(struct lookup *lookup, enum segment_type type, const segment *seg)
{
	if (lookup_insert(lookup, type, seg) == NO_ROOM)
		log_warning("the segment database is full: dropped a segment from %s",
		            ia_str(segment_origin(seg)));
}

void lookup_retain(struct lookup *lookup, enum segment_type type,
                   bool (*keep)(void *arg, const segment *seg), void *arg)
{
	database_retain(lookup->database, type, keep, arg);
}

/* The segments of one type. */
struct section_of {
	struct lookup *lookup;
	enum segment_type type;
};

static void on_loaded(void *arg, const segment *seg, uint16_t ingress)
{
	const struct section_of *section = arg;

	database_insert(section->lookup->database, section->type, seg);
}

/* The AS file may have changed since the segment was made, or the clock been set back. */
static bool is_still_valid(void *arg, const segment *seg)
{
	static const enum link_type links[] = {[SEGMENT_UP] = LINK_PARENT,
	                                       [SEGMENT_DOWN] = LINK_CHILD,
	                                       [SEGMENT_CORE] = LINK_CORE};
	const struct section_of *section = arg;
	const as_config *config = section->lookup->config;
	bool down = section->type == SEGMENT_DOWN;
	const struct as_entry *ours = down ? seg->entries : segment_last(seg);
	const struct interface_config *interface =
		config_interface(config, down ? ours->hop.egress : ours->hop.ingress);

	return ours->ia == config->ia && seg->entry_count > 1 && interface &&
	       interface->link == links[section->type] &&
	       interface->neighbour == ours[down ? 1 : -1].ia &&
	       segment_is_current(seg, wall_time(), NULL);
}

static void sweep(void *arg)
{
	struct lookup *lookup = arg;
	struct instant now = instant_now();

	for (enum segment_type type = SEGMENT_UP; type <= SEGMENT_CORE; type++)
		database_retain(lookup->database, type, is_still_valid,
		                &(struct section_of){lookup, type});
	cache_sweep(&lookup->cache, now);
	registry_sweep(lookup->registry, now.wall);
	way_sweep(lookup, now.monotonic);
	timer_set(lookup->sweep, SWEEP_INTERVAL);
}

struct lookup *lookup_new(const struct lookup_context *context, const as_config *config)
{
	struct lookup *lookup = g_new(struct lookup, 1);

	*lookup = (struct lookup){
		.context = *context,
		.database = database_new(on_removed, lookup),
		.outages = outages_new(config->ia),
		.speculation = speculation_new(),
		.sweep = timer_new(context->loop, sweep, lookup),
		.detours = g_hash_table_new_full(ia_key_hash, g_int64_equal, g_free, NULL),
	};
	cache_init(&lookup->cache);
	lookup->server = server_new(lookup);
	lookup->registry = registry_new(lookup);
	for (enum segment_type type = SEGMENT_UP; type <= SEGMENT_CORE; type++)
		store_load(context->store, (enum store_kind)type, on_loaded,
		           &(struct section_of){lookup, type});
	lookup_apply(lookup, config);
	return lookup;
}

void lookup_free(struct lookup *lookup)
{
	if (!lookup)
		return;
	registry_free(lookup->registry);
	server_free(lookup->server);
	fetch_cancel_all(lookup);
	while (lookup->queries.head)
		query_cancel(lookup->queries.head->data);
	FOR_EACH(refusal, lookup->refusals, REFUSALS_KEPT)
		g_free(refusal->why);
	g_hash_table_unref(lookup->detours);
	speculation_free(lookup->speculation);
	timer_free(lookup->sweep);
	outages_free(lookup->outages);
	cache_clear(&lookup->cache);
	database_free(lookup->database);
	g_free(lookup);
}

static bool answer_crosses(const struct answer *answer, isd_as ia, uint16_t interface)
{
	FOR_EACH(seg, answer->segments->pdata, answer->segments->len)
		if (segment_crosses(*seg, ia, interface))
			return true;
	return false;
}

/* The answers that cross the interface, or all for an `ia` of 0, are soon asked for again. */
static void doubt_cache(struct lookup *lookup, isd_as ia, uint16_t interface)
{
	nanos now = monotonic_time();
	GHashTableIter answers;
	struct answer *answer;

	g_hash_table_iter_init(&answers, lookup->cache.answers);
	while (g_hash_table_iter_next(&answers, NULL, (void **)&answer))
		if (!ia || answer_crosses(answer, ia, interface))
			answer_doubt(answer, now);
}

void lookup_apply(struct lookup *lookup, const as_config *config)
{
	lookup->config = config;
	sweep(lookup);
	doubt_cache(lookup, 0, 0);
	server_forget_replies(lookup->server);
	registry_apply(lookup->registry);
}

void lookup_set_link(struct lookup *lookup, uint16_t interface, bool up)
{
	if (!outages_set_link(lookup->outages, interface, up))
		return;
	server_forget_replies(lookup->server);
	/* A link that returns may bring segments that no cached answer has. */
	doubt_cache(lookup, up ? 0 : lookup->config->ia, interface);
	if (!up)
		fetch_reroute_all(lookup);
}

void lookup_revoke(struct lookup *lookup, isd_as ia, uint16_t interface, nanos lifetime)
{
	nanos now = monotonic_time();

	if (ia_is_wildcard(ia) || !outages_revoke(lookup->outages, ia, interface, now, lifetime))
		return;
	lookup->counters.revocations++;
	/* Anyone can send these, and what follows walks the whole cache. It only hastens things. */
	if (!rate_limit_allows(&lookup->revocation_work, 200 * MILLISECOND, 20, now))
		return;
	server_forget_replies(lookup->server);
	doubt_cache(lookup, ia, interface);
	fetch_reroute_all(lookup);
}
