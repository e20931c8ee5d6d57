/*
 * The way to the control service of a core AS: an up segment, a core segment, or both. It is the
 * shortest until that fails, and stays the same from call to call so that connections are reused.
 */
#include "lookup/state.h"

#define UNUSABLE (UINT64_C(1) << 60)
#define DETOUR_LIFETIME DAY /* unused: no hop field lives longer */

/* What is known of failed calls to one core AS. */
struct detour {
	isd_as core;
	unsigned failures;
	struct segment_id up, across; /* of the last one */
	nanos used_at;                /* monotonic */
};

struct search {
	struct lookup *lookup;
	struct instant now;
	const struct detour *detour; /* or NULL */
};

/* Lower is better. No segment costs nothing. */
static uint64_t cost_of(const struct search *search, const segment *seg)
{
	if (!seg)
		return 0;

	enum segment_state state = outages_judge(search->lookup->outages, seg, search->now);
	const struct detour *detour = search->detour;
	uint64_t dice[] = {segment_id_hash(&seg->id), detour ? detour->failures : 0};
	uint64_t rank = !detour ? seg->entry_count
	                        : segment_id_equal(&seg->id, &detour->up) ||
	                                  segment_id_equal(&seg->id, &detour->across);

	if (state > STATE_REVOKED)
		return UNUSABLE;
	return (uint64_t)state << 50 | rank << 40 | bytes_hash(dice, sizeof(dice));
}

static void consider(const struct search *search, struct way candidate, struct way *best,
                     uint64_t *best_cost)
{
	uint64_t cost = cost_of(search, candidate.up) + cost_of(search, candidate.core);
	size_t hops = (candidate.up ? candidate.up->entry_count : 0) +
	              (candidate.core ? candidate.core->entry_count : 0);

	if (cost < *best_cost && hops <= MAX_HOPS) {
		*best = candidate;
		*best_cost = cost;
	}
}

static void consider_cached(const struct search *search, const segment *up, isd_as asked,
                            isd_as core, struct way *best, uint64_t *best_cost)
{
	const struct answer *answer =
		cache_find(&search->lookup->cache, (struct question){segment_origin(up), asked});

	if (!answer || answer->type != SEGMENT_CORE)
		return;
	FOR_EACH(seg, (const segment **)answer->segments->pdata, answer->segments->len)
		if (segment_origin(*seg) == core)
			consider(search, (struct way){up, *seg}, best, best_cost);
}

/* The best up segment to each core AS. The database keeps those of one origin together. */
static GPtrArray *best_ups(const struct search *search)
{
	g_autoptr(GPtrArray) all = g_ptr_array_new();
	GPtrArray *best = g_ptr_array_new();

	database_collect(search->lookup->database, SEGMENT_UP, 0, all);
	FOR_EACH(up, all->pdata, all->len) {
		void **last = best->len ? &best->pdata[best->len - 1] : NULL;

		if (!last || segment_origin(*last) != segment_origin(*up))
			g_ptr_array_add(best, *up);
		else if (cost_of(search, *up) < cost_of(search, *last))
			*last = *up;
	}
	return best;
}

static bool choose(const struct search *search, isd_as core, struct way *best)
{
	g_autoptr(GPtrArray) ups = best_ups(search);
	g_autoptr(GPtrArray) cores = g_ptr_array_new();
	uint64_t cost = UNUSABLE;

	database_collect(search->lookup->database, SEGMENT_CORE, core, cores);
	FOR_EACH(seg, cores->pdata, cores->len)
		consider(search, (struct way){.core = *seg}, best, &cost);
	FOR_EACH(up, ups->pdata, ups->len)
		if (segment_origin(*up) == core) {
			consider(search, (struct way){.up = *up}, best, &cost);
		} else {
			consider_cached(search, *up, any_core_of(core), core, best, &cost);
			consider_cached(search, *up, core, core, best, &cost);
		}
	return cost < UNUSABLE;
}

bool way_find(struct lookup *lookup, isd_as core, struct way *way, struct remote *to)
{
	struct detour *detour = g_hash_table_lookup(lookup->detours, &core);
	struct search search = {lookup, instant_now(), detour};
	struct path_fields fields = {0};

	if (detour)
		detour->used_at = search.now.monotonic;
	if (!choose(&search, core, way) ||
	    (way->up && !segment_append_to_path(way->up, AGAINST, &fields)) ||
	    (way->core && !segment_append_to_path(way->core, AGAINST, &fields)))
		return false;

	uint16_t egress = segment_last(way->up ? way->up : way->core)->hop.ingress;
	const struct interface_config *interface = config_interface(lookup->config, egress);

	if (!interface)
		return false;
	*to = (struct remote){.addr = {core, host_from_service(SERVICE_CONTROL)},
	                      .next_hop = interface->router->entry.address};
	path_encode(&fields, &to->path);
	return true;
}

void way_failed(struct lookup *lookup, isd_as core, struct way way)
{
	const struct detour *last = g_hash_table_lookup(lookup->detours, &core);
	struct detour next = {core, last ? last->failures + 1 : 1, .used_at = monotonic_time()};

	if (way.up)
		next.up = way.up->id;
	if (way.core)
		next.across = way.core->id;
	g_hash_table_add(lookup->detours, g_memdup2(&next, sizeof(next)));
}

static int is_disused(void *detour, void *same, void *now)
{
	return ((struct detour *)detour)->used_at + DETOUR_LIFETIME <= *(nanos *)now;
}

void way_sweep(struct lookup *lookup, nanos now)
{
	g_hash_table_foreach_remove(lookup->detours, is_disused, &now);
}
