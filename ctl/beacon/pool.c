#include "beacon/pool.h"

unsigned origin_hash(const void *origin)
{
	return bytes_hash(origin, sizeof(isd_as));
}

static struct candidate **candidates_of(const struct shelf *shelf)
{
	return (struct candidate **)shelf->candidates->pdata;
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

static void shelve(struct shelf *shelf, struct candidate *c)
{
	int position = 0;

	c->rivals = 0;
	FOR_EACH(other, candidates_of(shelf), shelf->candidates->len) {
		position += goes_before(*other, c);
		if ((*other)->ingress == c->ingress) {
			(*other)->rivals++;
			c->rivals++;
		}
	}
	g_ptr_array_insert(shelf->candidates, position, c);
}

static void discard(const pool *p, struct shelf *shelf, struct candidate *c)
{
	FOR_EACH(other, candidates_of(shelf), shelf->candidates->len)
		if ((*other)->ingress == c->ingress)
			(*other)->rivals--;
	if (p->options.release)
		p->options.release(c->owner);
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

static enum admission judge(const pool *p, const struct shelf *shelf, const struct candidate *c,
                            struct candidate **displaced)
{
	struct candidate *worst = NULL;
	unsigned rivals = 0;

	FOR_EACH(held, candidates_of(shelf), shelf->candidates->len) {
		if ((*held)->key == c->key) {
			*displaced = *held;
			return edition_supersedes(&c->edition, &(*held)->edition,
			                          p->options.refresh_interval)
			               ? ADMITTED
			               : REDUNDANT;
		}
		rivals += (*held)->ingress == c->ingress;
		if (!worst || !is_worse(worst, *held, (*held)->rivals))
			worst = *held;
	}
	if (!worst || shelf->candidates->len < p->options.policy->candidate_set_size)
		return ADMITTED;
	*displaced = worst;
	return is_worse(worst, c, rivals) ? ADMITTED : OUTRANKED;
}

static enum admission consider(const pool *p, const struct candidate *c, nanos now,
                               struct candidate **displaced)
{
	const struct shelf *shelf = pool_shelf(p, candidate_origin(c));

	if (policy_objection(p->options.policy, c, p->options.local, now))
		return FILTERED;
	return shelf ? judge(p, shelf, c, displaced) : ADMITTED;
}

enum admission pool_judge(const pool *p, const struct candidate *c, nanos now)
{
	struct candidate *displaced;

	return consider(p, c, now, &displaced);
}

static struct shelf *shelf_for(pool *p, isd_as origin)
{
	struct shelf *shelf = g_hash_table_lookup(p->shelves, &origin);

	if (!shelf) {
		shelf = g_new(struct shelf, 1);
		*shelf = (struct shelf){origin, g_ptr_array_new_with_free_func(g_free)};
		g_hash_table_insert(p->shelves, &shelf->origin, shelf);
	}
	return shelf;
}

enum admission pool_add(pool *p, const struct candidate *c, nanos now)
{
	struct candidate *displaced = NULL;
	enum admission admission = consider(p, c, now, &displaced);

	if (admission != ADMITTED)
		return admission;

	struct shelf *shelf = shelf_for(p, candidate_origin(c));

	if (displaced)
		discard(p, shelf, displaced);
	shelve(shelf, candidate_copy(c));
	return ADMITTED;
}

void pool_expire(pool *p, nanos now)
{
	GHashTableIter iter;
	struct shelf *shelf;

	for (g_hash_table_iter_init(&iter, p->shelves);
	     g_hash_table_iter_next(&iter, NULL, (void **)&shelf);) {
		for (size_t i = shelf->candidates->len; i-- > 0;)
			if (candidates_of(shelf)[i]->edition.expiry <= now)
				discard(p, shelf, candidates_of(shelf)[i]);
		if (shelf->candidates->len == 0)
			g_hash_table_iter_remove(&iter);
	}
}

void pool_suspend(pool *p, uint16_t ingress, bool suspended)
{
	GHashTableIter iter;
	struct shelf *shelf;

	for (g_hash_table_iter_init(&iter, p->shelves);
	     g_hash_table_iter_next(&iter, NULL, (void **)&shelf);)
		FOR_EACH(c, candidates_of(shelf), shelf->candidates->len)
			if ((*c)->ingress == ingress)
				(*c)->suspended = suspended;
}

const struct shelf *pool_shelf(const pool *p, isd_as origin)
{
	return g_hash_table_lookup(p->shelves, &origin);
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

void pool_free(pool *p)
{
	if (!p)
		return;
	pool_expire(p, INT64_MAX);
	g_hash_table_unref(p->shelves);
	g_free(p);
}
