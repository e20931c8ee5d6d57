#include "beacon/pool.h"

unsigned origin_hash(const void *origin)
{
	return bytes_hash(origin, sizeof(isd_as));
}

static void shelf_free(void *arg)
{
	struct shelf *shelf = arg;

	g_ptr_array_unref(shelf->candidates);
	g_free(shelf);
}

/* More peering links make for more shortcuts. The key only makes the order the same everywhere. */
static bool goes_before(const struct candidate *a, const struct candidate *b)
{
	if (a->link_count != b->link_count)
		return a->link_count < b->link_count;
	return a->peers != b->peers ? a->peers > b->peers : a->key < b->key;
}

static bool is_diverse(const pool *p)
{
	return p->options.policy->selection == SELECTION_DIVERSITY;
}

static bool gives_advice(const pool *p)
{
	return policy_advises(p->options.policy) && p->options.core_links;
}

static size_t plenty(const pool *p)
{
	return MIN(p->options.policy->diversity.plenty, p->options.policy->candidate_set_size);
}

static bool is_usable(const struct candidate *c, nanos now)
{
	return !c->suspended && edition_overdue(&c->edition) > now;
}

static uint64_t signature_of(const struct candidate *c)
{
	uint64_t signature = 0;

	FOR_EACH(link, c->links, c->link_count)
		signature |= UINT64_C(1) << link_mark(link) % 64;
	return signature;
}

static unsigned links_in_common(const struct candidate *c, uint64_t signature,
                                const struct candidate *held)
{
	return signature & held->signature ? c->link_count - candidate_links_outside(c, held) : 0;
}

struct candidate *shelf_find(const struct shelf *shelf, uint64_t key)
{
	FOR_EACH(c, shelf_candidates(shelf), shelf->candidates->len)
		if ((*c)->key == key)
			return *c;
	return NULL;
}

/* Neighbours that were told to hold back must hear of it before the shelf runs empty. */
static void review(pool *p, struct shelf *shelf, nanos now)
{
	size_t size = (plenty(p) + 3) / 4; /* from here on, the quota may be 0 */

	*shelf = (struct shelf){shelf->origin, shelf->candidates, shelf->reworded, INT64_MAX,
	                        .had_enough = shelf->had_enough};
	FOR_EACH(c, shelf_candidates(shelf), shelf->candidates->len) {
		nanos overdue = edition_overdue(&(*c)->edition);

		shelf->review_at =
			MIN(shelf->review_at, overdue > now ? overdue : (*c)->edition.expiry);
		shelf->suspended += (*c)->suspended;
		if (!is_usable(*c, now))
			continue;
		shelf->usable++;
		shelf->exits_repeat |= exits_have(&shelf->exits, candidate_exit(*c));
		exits_add(&shelf->exits, candidate_exit(*c));
	}
	p->epoch += shelf->had_enough && 2 * shelf->usable <= size;
	shelf->had_enough =
		shelf->usable >= size || (shelf->had_enough && 2 * shelf->usable > size);
	p->changes++;
}

static void shelve(const pool *p, struct shelf *shelf, struct candidate *c)
{
	int position = 0;

	c->rivals = c->overlap = 0;
	c->signature = is_diverse(p) ? signature_of(c) : 0;
	FOR_EACH(other, shelf_candidates(shelf), shelf->candidates->len) {
		unsigned common = links_in_common(c, c->signature, *other);
		bool rival = (*other)->ingress == c->ingress;

		position += goes_before(*other, c);
		(*other)->overlap += common;
		c->overlap += common;
		(*other)->rivals += rival;
		c->rivals += rival;
	}
	g_ptr_array_insert(shelf->candidates, position, c);
}

static void release(const pool *p, const struct candidate *c)
{
	if (p->options.release)
		p->options.release(c->owner);
}

static void discard(const pool *p, struct shelf *shelf, struct candidate *c)
{
	FOR_EACH(other, shelf_candidates(shelf), shelf->candidates->len) {
		(*other)->overlap -= links_in_common(c, c->signature, *other);
		(*other)->rivals -= (*other)->ingress == c->ingress;
	}
	release(p, c);
	g_ptr_array_remove(shelf->candidates, c);
}

/* Of equal length, the one from the more crowded link is worse: no neighbour can fill a shelf. */
static bool is_worse(const struct candidate *a, const struct candidate *b, unsigned b_rivals)
{
	if (a->suspended != b->suspended)
		return a->suspended;
	return a->link_count != b->link_count ? a->link_count > b->link_count
	                                      : a->rivals > b_rivals;
}

static struct candidate *longer_than(const struct shelf *shelf, const struct candidate *c)
{
	struct candidate *worst = shelf_candidates(shelf)[0];
	unsigned rivals = 0;

	FOR_EACH(held, shelf_candidates(shelf), shelf->candidates->len) {
		rivals += (*held)->ingress == c->ingress;
		if (!is_worse(worst, *held, (*held)->rivals))
			worst = *held;
	}
	return is_worse(worst, c, rivals) ? worst : NULL;
}

/* The greater, the worse. */
static uint64_t redundancy(const struct candidate *c, uint32_t overlap, nanos now)
{
	return (uint64_t)!is_usable(c, now) << 40 | (uint64_t)overlap << 8 | c->link_count;
}

/*
 * A newcomer that is no shorter and has no new exit must overlap less than half as much. Each
 * exchange costs beacons, since what was passed on of the loser can no longer be renewed.
 */
static struct candidate *less_diverse_than(const struct shelf *shelf, const struct candidate *c,
                                           nanos now)
{
	struct candidate *worst = shelf_candidates(shelf)[0];
	uint64_t signature = signature_of(c), highest = 0;
	uint32_t overlap = 0;

	FOR_EACH(held, shelf_candidates(shelf), shelf->candidates->len) {
		uint64_t rank = redundancy(*held, (*held)->overlap, now);

		overlap += links_in_common(c, signature, *held);
		worst = rank >= highest ? *held : worst;
		highest = MAX(highest, rank);
	}
	overlap -= links_in_common(c, signature, worst);
	if (c->link_count >= worst->link_count && exits_have(&shelf->exits, candidate_exit(c)))
		overlap *= 2;
	return redundancy(c, overlap, now) < highest ? worst : NULL;
}

static bool is_starved(const pool *p, const struct shelf *shelf)
{
	size_t utmost = MIN(p->options.core_links, p->options.policy->candidate_set_size);

	return (double)exits_count(&shelf->exits) <
	       p->options.policy->diversity.appetite * (double)utmost;
}

static bool has_ingress(const struct shelf *shelf, uint16_t ingress, nanos now)
{
	FOR_EACH(c, shelf_candidates(shelf), shelf->candidates->len)
		if ((*c)->ingress == ingress && (*c)->overlap == 0 && is_usable(*c, now))
			return true;
	return false;
}

/* Each beacon kept must be renewed, so a shelf that has plenty takes only what adds something. */
static bool is_superfluous(const pool *p, const struct shelf *shelf, const struct candidate *c,
                           nanos now)
{
	if (!gives_advice(p) || shelf->usable < plenty(p) || c->link_count == 1)
		return false;
	return exits_have(&shelf->exits, candidate_exit(c)) ||
	       (!is_starved(p, shelf) && has_ingress(shelf, c->ingress, now));
}

static enum admission judge(const pool *p, const struct shelf *shelf, const struct candidate *c,
                            nanos now, struct candidate **displaced)
{
	size_t count = shelf->candidates->len;
	bool full = count >= p->options.policy->candidate_set_size;

	if (full && !is_diverse(p) && !shelf->suspended &&
	    c->link_count > shelf_candidates(shelf)[count - 1]->link_count)
		return OUTRANKED;
	if ((*displaced = shelf_find(shelf, c->key)))
		return edition_supersedes(&c->edition, &(*displaced)->edition,
		                          p->options.refresh_interval)
		               ? ADMITTED
		               : REDUNDANT;
	if (is_superfluous(p, shelf, c, now))
		return OUTRANKED;
	if (!full)
		return ADMITTED;
	*displaced = is_diverse(p) ? less_diverse_than(shelf, c, now) : longer_than(shelf, c);
	return *displaced ? ADMITTED : OUTRANKED;
}

static enum admission consider(const pool *p, const struct candidate *c, nanos now,
                               struct candidate **displaced)
{
	const struct shelf *shelf = pool_shelf(p, candidate_origin(c));

	if (policy_objection(p->options.policy, c, p->options.local, now))
		return FILTERED;
	return shelf ? judge(p, shelf, c, now, displaced) : ADMITTED;
}

enum admission pool_judge(const pool *p, const struct candidate *c, nanos now)
{
	struct candidate *displaced;

	return consider(p, c, now, &displaced);
}

static struct shelf *find_shelf(const pool *p, isd_as origin)
{
	return p->recent && p->recent->origin == origin ? p->recent
	                                                : g_hash_table_lookup(p->shelves, &origin);
}

static struct shelf *shelf_for(pool *p, isd_as origin)
{
	struct shelf *shelf = find_shelf(p, origin);

	if (!shelf) {
		shelf = g_new(struct shelf, 1);
		*shelf = (struct shelf){origin, g_ptr_array_new_with_free_func(g_free)};
		g_hash_table_insert(p->shelves, &shelf->origin, shelf);
	}
	return p->recent = shelf;
}

/* A mere refresh changes neither the order nor the overlap. */
static bool refresh(const pool *p, struct candidate *held, const struct candidate *c)
{
	if (held->key != c->key || held->edition.content != c->edition.content ||
	    held->ingress != c->ingress || held->peers != c->peers)
		return false;
	release(p, held);
	held->owner = c->owner;
	held->edition = c->edition;
	held->suspended = c->suspended;
	return true;
}

enum admission pool_add(pool *p, const struct candidate *c, nanos now)
{
	struct candidate *displaced = NULL;
	enum admission admission = consider(p, c, now, &displaced);

	if (admission != ADMITTED)
		return admission;

	struct shelf *shelf = shelf_for(p, candidate_origin(c));

	if (!displaced || !refresh(p, displaced, c)) {
		if (displaced && displaced->key == c->key)
			shelf->reworded = MAX(shelf->reworded, c->edition.timestamp);
		if (displaced)
			discard(p, shelf, displaced);
		shelve(p, shelf, candidate_copy(c));
	}
	review(p, shelf, now);
	return ADMITTED;
}

void pool_expire(pool *p, nanos now)
{
	GHashTableIter iter;
	struct shelf *shelf;

	for (g_hash_table_iter_init(&iter, p->shelves);
	     g_hash_table_iter_next(&iter, NULL, (void **)&shelf);) {
		if (shelf->review_at > now)
			continue;
		for (size_t i = shelf->candidates->len; i-- > 0;)
			if (shelf_candidates(shelf)[i]->edition.expiry <= now)
				discard(p, shelf, shelf_candidates(shelf)[i]);
		review(p, shelf, now);
		if (shelf->candidates->len == 0) {
			p->recent = NULL;
			g_hash_table_iter_remove(&iter);
		}
	}
}

/* Without the time, all seem usable until the next pool_expire(). */
void pool_suspend(pool *p, uint16_t ingress, bool suspended)
{
	GHashTableIter iter;
	struct shelf *shelf;
	uint8_t epoch = p->epoch;

	for (g_hash_table_iter_init(&iter, p->shelves);
	     g_hash_table_iter_next(&iter, NULL, (void **)&shelf);) {
		FOR_EACH(c, shelf_candidates(shelf), shelf->candidates->len)
			if ((*c)->ingress == ingress)
				(*c)->suspended = suspended || (*c)->withdrawn;
		review(p, shelf, 0);
	}
	p->epoch = epoch + suspended;
}

const struct shelf *pool_shelf(const pool *p, isd_as origin)
{
	return find_shelf(p, origin);
}

static uint8_t verdict(const struct shelf *shelf, uint64_t key)
{
	const struct candidate *c = shelf_find(shelf, key);

	if (!c)
		return 0;
	FOR_EACH(other, shelf_candidates(shelf), shelf->exits_repeat ? shelf->candidates->len : 0)
		if (*other != c && !(*other)->suspended &&
		    candidate_exit(*other) == candidate_exit(c))
			return ADVICE_KEPT;
	return ADVICE_KEPT | ADVICE_NOVEL;
}

/* The fewer links an AS has, the more paths it needs from each to find disjoint ones among them. */
static uint8_t quota(const pool *p, size_t usable)
{
	size_t share = plenty(p) / p->options.core_links;

	return MIN(MAX(share, 4 * usable < plenty(p)), UINT8_MAX);
}

bool pool_advise(const pool *p, isd_as origin, uint64_t key, struct advice *advice)
{
	if (!gives_advice(p))
		return false;

	const struct shelf *shelf = pool_shelf(p, origin);

	size_t usable = shelf ? shelf->usable : 0;

	*advice =
		(struct advice){shelf && key ? verdict(shelf, key) : 0, p->epoch, quota(p, usable)};
	if (usable >= p->options.policy->candidate_set_size && shelf && !shelf->exits_repeat)
		advice->flags |= ADVICE_SATED;
	else if (shelf)
		advice->exits = shelf->exits;
	if (shelf && is_starved(p, shelf))
		advice->flags |= ADVICE_STARVED;
	return true;
}

static size_t total_with_share(const pool *p, size_t share)
{
	GHashTableIter iter;
	struct shelf *shelf;
	size_t total = 0;

	for (g_hash_table_iter_init(&iter, p->shelves);
	     g_hash_table_iter_next(&iter, NULL, (void **)&shelf);)
		total += MIN(shelf->candidates->len, share);
	return total;
}

size_t pool_fair_share(const pool *p)
{
	size_t share = p->options.policy->best_set_size;

	while (share > 1 && total_with_share(p, share) > p->options.policy->best_set_size)
		share--;
	return share;
}

pool *pool_new(const struct pool_options *options)
{
	pool *p = g_new(pool, 1);

	*p = (pool){*options, g_hash_table_new_full(origin_hash, g_int64_equal, NULL, shelf_free)};
	return p;
}

void pool_clear(pool *p)
{
	GHashTableIter iter;
	struct shelf *shelf;

	for (g_hash_table_iter_init(&iter, p->shelves);
	     g_hash_table_iter_next(&iter, NULL, (void **)&shelf); g_hash_table_iter_remove(&iter))
		FOR_EACH(c, shelf_candidates(shelf), shelf->candidates->len)
			release(p, *c);
	p->recent = NULL;
}

void pool_free(pool *p)
{
	if (!p)
		return;
	pool_clear(p);
	g_hash_table_unref(p->shelves);
	g_free(p);
}
