#include "beacon/shelf.h"

#define LABELS_AT_ONCE 16

int shelf_place(const struct shelf *shelf, uint64_t key)
{
	FOR_EACH(label, shelf->labels, shelf->candidates->len)
		if (label->tag == (uint16_t)key &&
		    shelf_candidates(shelf)[label - shelf->labels]->key == key)
			return (int)(label - shelf->labels);
	return -1;
}

struct candidate *shelf_find(const struct shelf *shelf, uint64_t key)
{
	int place = shelf_place(shelf, key);

	return place < 0 ? NULL : shelf_candidates(shelf)[place];
}

bool shelf_matches_ingress(const struct shelf *shelf, uint16_t ingress)
{
	FOR_EACH(label, shelf->labels, shelf->candidates->len)
		if (label->ingress == ingress && label->matched)
			return true;
	return false;
}

bool shelf_would_match(const struct shelf *shelf, const struct candidate *c)
{
	return shelf->keeps_matching && !exits_have(&shelf->matched_exits, candidate_exit(c)) &&
	       !shelf_matches_ingress(shelf, c->ingress);
}

static void match(struct shelf *shelf, size_t place)
{
	shelf->labels[place].matched = true;
	shelf->matched++;
	exits_add(&shelf->matched_exits, candidate_exit(shelf_candidates(shelf)[place]));
}

static void count_in(struct shelf *shelf, size_t place, nanos now)
{
	const struct candidate *c = shelf_candidates(shelf)[place];
	nanos overdue = edition_overdue(&c->edition);

	shelf->review_at = MIN(shelf->review_at, overdue > now ? overdue : c->edition.expiry);
	shelf->suspended += shelf->labels[place].suspended = c->suspended;
	if (!candidate_is_usable(c, now))
		return;
	shelf->usable++;
	exits_add(&shelf->exits, candidate_exit(c));
	if (!shelf->labels[place].matched && shelf_would_match(shelf, c))
		match(shelf, place);
}

/* Those that were matched stay so if they can: neighbours have been told. */
void shelf_review(struct shelf *shelf, nanos now)
{
	uint32_t usable = shelf->usable, matched = shelf->matched;

	shelf->review_at = INT64_MAX;
	shelf->suspended = shelf->usable = shelf->matched = 0;
	shelf->exits = shelf->matched_exits = (struct exits){0};
	for (size_t i = 0; i < shelf->candidates->len; i++) {
		if (shelf->labels[i].matched &&
		    candidate_is_usable(shelf_candidates(shelf)[i], now))
			match(shelf, i);
		else
			shelf->labels[i].matched = false;
	}
	for (size_t i = 0; i < shelf->candidates->len; i++)
		count_in(shelf, i, now);
	shelf->setbacks += shelf->usable < usable || shelf->matched < matched;
}

/* Adds `c` to the overlap of the first `count` candidates; a `sign` of -1 takes it out. */
static void share_links(struct shelf *shelf, struct candidate *c, size_t count, int sign)
{
	c->signature = candidate_signature(c);
	c->overlap = 0;
	FOR_EACH(other, shelf_candidates(shelf), count) {
		unsigned common = candidate_links_shared(c, c->signature, *other);

		(*other)->overlap += sign * common;
		c->overlap += common;
	}
}

void shelf_keep_overlap(struct shelf *shelf)
{
	for (size_t i = 0; !shelf->keeps_overlap && i < shelf->candidates->len; i++)
		share_links(shelf, shelf_candidates(shelf)[i], i, 1);
	shelf->keeps_overlap = true;
}

/* More peering links make for more shortcuts. The key only makes the order the same everywhere. */
static bool goes_before(const struct candidate *a, const struct candidate *b)
{
	if (a->link_count != b->link_count)
		return a->link_count < b->link_count;
	return a->peers != b->peers ? a->peers > b->peers : a->key < b->key;
}

static size_t place_for(const struct shelf *shelf, const struct candidate *c)
{
	size_t low = 0, high = shelf->candidates->len;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (goes_before(shelf_candidates(shelf)[middle], c))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static size_t insert(struct shelf *shelf, struct candidate *c)
{
	size_t count = shelf->candidates->len, place = place_for(shelf, c);
	struct label label = {(uint16_t)c->key, c->ingress, .link_count = c->link_count};

	FOR_EACH(other, shelf->labels, count) {
		if (other->ingress == c->ingress) {
			other->rivals++;
			label.rivals++;
		}
	}
	if (shelf->keeps_overlap)
		share_links(shelf, c, count, 1);
	if (count % LABELS_AT_ONCE == 0)
		shelf->labels = g_renew(struct label, shelf->labels, count + LABELS_AT_ONCE);
	memmove(shelf->labels + place + 1, shelf->labels + place, (count - place) * sizeof(label));
	shelf->labels[place] = label;
	g_ptr_array_insert(shelf->candidates, (int)place, c);
	return place;
}

void shelf_remove(struct shelf *shelf, size_t place)
{
	g_autofree struct candidate *c = g_ptr_array_steal_index(shelf->candidates, place);
	size_t count = shelf->candidates->len;

	memmove(shelf->labels + place, shelf->labels + place + 1,
	        (count - place) * sizeof(struct label));
	FOR_EACH(other, shelf->labels, count)
		if (other->ingress == c->ingress)
			other->rivals--;
	if (shelf->keeps_overlap)
		share_links(shelf, c, count, -1);
}

/* Then neither the order nor the overlap changes. */
static bool is_refresh(const struct candidate *held, const struct candidate *c)
{
	return held->key == c->key && held->edition.content == c->edition.content &&
	       held->ingress == c->ingress && held->peers == c->peers;
}

/* False if the counts and sets no longer hold. */
static bool replace(struct shelf *shelf, size_t place, const struct candidate *c, nanos now)
{
	struct candidate *held = shelf_candidates(shelf)[place];
	bool both_usable = candidate_is_usable(held, now) && candidate_is_usable(c, now);

	shelf->review_at = MIN(shelf->review_at, edition_overdue(&c->edition));
	if (is_refresh(held, c)) {
		held->owner = c->owner;
		held->edition = c->edition;
		held->suspended = c->suspended;
		return both_usable;
	}
	if (held->key == c->key)
		shelf->reworded = MAX(shelf->reworded, c->edition.timestamp);
	shelf_remove(shelf, place);
	insert(shelf, candidate_copy(c));
	return both_usable && !shelf->keeps_matching && !shelf->keeps_overlap;
}

void shelf_put(struct shelf *shelf, const struct candidate *c, int displaced, nanos now)
{
	bool current = true;

	if (displaced < 0)
		count_in(shelf, insert(shelf, candidate_copy(c)), now);
	else
		current = replace(shelf, displaced, c, now);
	if (!current || shelf->review_at <= now)
		shelf_review(shelf, now);
}

struct shelf *shelf_new(isd_as origin, bool keeps_matching)
{
	struct shelf *shelf = g_new(struct shelf, 1);

	*shelf = (struct shelf){origin, g_ptr_array_new_with_free_func(g_free),
	                        .review_at = INT64_MAX, .keeps_matching = keeps_matching};
	return shelf;
}

void shelf_free(struct shelf *shelf)
{
	g_ptr_array_unref(shelf->candidates);
	g_free(shelf->labels);
	g_free(shelf);
}
