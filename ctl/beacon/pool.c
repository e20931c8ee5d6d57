#include "beacon/pool.h"

#define FOR_EACH_SHELF(shelf, iter, p)                      \
	for (g_hash_table_iter_init(&(iter), (p)->shelves); \
	     g_hash_table_iter_next(&(iter), NULL, (void **)&(shelf));)

static struct shelf *find_shelf(const pool *p, isd_as origin)
{
	return p->recent && p->recent->origin == origin ? p->recent
	                                                : g_hash_table_lookup(p->shelves, &origin);
}

const struct shelf *pool_shelf(const pool *p, isd_as origin)
{
	return find_shelf(p, origin);
}

static void release(const pool *p, const struct candidate *c)
{
	if (p->options.release)
		p->options.release(c->owner);
}

enum admission pool_judge(const pool *p, const struct candidate *c, nanos now)
{
	return admission_judge(&p->options, find_shelf(p, candidate_origin(c)), c, now).admission;
}

enum admission pool_add(pool *p, const struct candidate *c, nanos now)
{
	const struct policy_config *policy = p->options.policy;
	struct shelf *shelf = find_shelf(p, candidate_origin(c));
	struct ruling ruling = admission_judge(&p->options, shelf, c, now);

	if (ruling.admission != ADMITTED)
		return ruling.admission;
	if (!shelf) {
		shelf = shelf_new(candidate_origin(c), admission_advises(&p->options));
		g_hash_table_insert(p->shelves, &shelf->origin, shelf);
	}
	if (ruling.displaced >= 0)
		release(p, shelf_candidates(shelf)[ruling.displaced]);
	shelf_put(shelf, c, ruling.displaced, now);
	if (policy->selection == SELECTION_DIVERSITY &&
	    shelf->candidates->len == policy->candidate_set_size)
		shelf_keep_overlap(shelf);
	p->recent = shelf;
	p->changes++;
	return ADMITTED;
}

static void drop_expired(const pool *p, struct shelf *shelf, nanos now)
{
	for (size_t i = shelf->candidates->len; i-- > 0;) {
		if (shelf_candidates(shelf)[i]->edition.expiry <= now) {
			release(p, shelf_candidates(shelf)[i]);
			shelf_remove(shelf, i);
		}
	}
	shelf_review(shelf, now);
}

void pool_expire(pool *p, nanos now)
{
	GHashTableIter iter;
	struct shelf *shelf;

	FOR_EACH_SHELF(shelf, iter, p) {
		if (shelf->review_at > now)
			continue;
		drop_expired(p, shelf, now);
		p->changes++;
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

	FOR_EACH_SHELF(shelf, iter, p) {
		FOR_EACH(c, shelf_candidates(shelf), shelf->candidates->len)
			if ((*c)->ingress == ingress)
				(*c)->suspended = suspended || (*c)->withdrawn;
		shelf_review(shelf, 0);
	}
	p->changes++;
}

/* Nothing is wanted unasked if the shelf is full and no exit repeats; anything, if it is bare. */
static size_t quota(const pool *p, const struct shelf *shelf)
{
	size_t share = admission_quota(&p->options);

	if (!shelf || !shelf->usable)
		return MAX(share, 1);
	return share && exits_count(&shelf->exits) < p->options.policy->candidate_set_size ? share
	                                                                                   : 0;
}

bool pool_advise(const pool *p, isd_as origin, uint64_t key, struct advice *advice)
{
	if (!admission_advises(&p->options))
		return false;
	*advice = (struct advice){ADVICE_SATED, p->epoch};
	if (origin == p->options.local)
		return true;

	const struct shelf *shelf = find_shelf(p, origin);
	int place = shelf && key ? shelf_place(shelf, key) : -1;
	size_t wanted = quota(p, shelf);

	advice->quota = MIN(wanted, UINT8_MAX);
	advice->flags = shelf && !admission_hunger(&p->options, shelf) ? ADVICE_SATED : 0;
	if (place >= 0)
		advice->flags |= ADVICE_KEPT | (shelf->labels[place].matched ? ADVICE_MATCHED : 0);
	if (shelf)
		advice->exits = shelf->exits;
	return true;
}

static size_t total_with_share(const pool *p, size_t share)
{
	GHashTableIter iter;
	struct shelf *shelf;
	size_t total = 0;

	FOR_EACH_SHELF(shelf, iter, p)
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

	*p = (pool){*options, g_hash_table_new_full(ia_key_hash, g_int64_equal, NULL,
	                                            (GDestroyNotify)shelf_free)};
	return p;
}

void pool_clear(pool *p)
{
	GHashTableIter iter;
	struct shelf *shelf;

	FOR_EACH_SHELF(shelf, iter, p) {
		FOR_EACH(c, shelf_candidates(shelf), shelf->candidates->len)
			release(p, *c);
		g_hash_table_iter_remove(&iter);
	}
	p->recent = NULL;
	p->changes = 0;
}

void pool_free(pool *p)
{
	if (!p)
		return;
	pool_clear(p);
	g_hash_table_unref(p->shelves);
	g_free(p);
}
