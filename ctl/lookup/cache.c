#include "lookup/cache.h"

#include "lookup/database.h"

static void answer_free(void *data)
{
	struct answer *answer = data;

	g_ptr_array_unref(answer->segments);
	g_free(answer->failure);
	g_free(answer);
}

void cache_init(struct cache *cache)
{
	*cache = (struct cache){
		g_hash_table_new_full(question_hash, question_equal, NULL, answer_free)};
}

void cache_clear(struct cache *cache)
{
	g_hash_table_unref(cache->answers);
}

static void dequeue(struct answer *answer)
{
	if (answer->queue)
		g_queue_unlink(g_steal_pointer(&answer->queue), &answer->use);
}

static void enqueue(struct cache *cache, struct answer *answer)
{
	answer->queue = answer->segments->len ? &cache->filled : &cache->empty;
	g_queue_push_head_link(answer->queue, &answer->use);
}

static void evict(struct cache *cache, struct answer *answer)
{
	dequeue(answer);
	cache->cost -= answer->cost;
	g_hash_table_remove(cache->answers, &answer->question);
}

struct answer *cache_find(struct cache *cache, struct question question)
{
	struct answer *answer = g_hash_table_lookup(cache->answers, &question);

	if (answer && answer->queue) {
		dequeue(answer);
		enqueue(cache, answer);
	}
	return answer;
}

struct answer *cache_hold(struct cache *cache, struct question question, enum segment_type type,
                          struct fetch *fetch, nanos now)
{
	struct answer *answer = g_hash_table_lookup(cache->answers, &question);

	if (!answer) {
		answer = g_new(struct answer, 1);
		*answer = (struct answer){question, .segments = g_ptr_array_new(),
		                          .changed_at = now, .use.data = answer};
		g_hash_table_insert(cache->answers, &answer->question, answer);
	} else if (now > answer->fresh_until) {
		/* While nobody asked, it may have changed and changed back. */
		answer->changed_at = MIN(answer->changed_at + now - answer->fresh_until, now);
	}
	dequeue(answer);
	answer->type = type;
	answer->fetch = fetch;
	return answer;
}

static void release(struct cache *cache, struct answer *answer, const char *failure, nanos now,
                    nanos max_freshness)
{
	nanos freshness = MIN((now - answer->changed_at) / 2, max_freshness);

	answer->fresh_until = now + MAX(freshness, MIN_FRESHNESS);
	answer->fetch = NULL;
	g_free(answer->failure);
	answer->failure = g_strdup(failure);
	enqueue(cache, answer);
	while (cache->empty.length > MAX_EMPTY_ANSWERS)
		evict(cache, g_queue_peek_tail(&cache->empty));
	while (cache->cost > MAX_CACHE_BYTES && cache->filled.length > 1)
		evict(cache, g_queue_peek_tail(&cache->filled));
}

/* The same for the same identities in any order. */
static uint64_t fingerprint(const GPtrArray *segments)
{
	uint64_t sum = 0, part;

	FOR_EACH(seg, (const segment **)segments->pdata, segments->len) {
		memcpy(&part, (*seg)->id.bytes, sizeof(part));
		sum += part;
	}
	return sum;
}

void cache_fill(struct cache *cache, struct answer *answer, GPtrArray *segments, struct instant now,
                nanos max_freshness)
{
	nanos last_expiry = now.wall;

	if (answer->failure || fingerprint(segments) != fingerprint(answer->segments))
		answer->changed_at = now.monotonic;
	g_ptr_array_unref(answer->segments);
	answer->segments = g_ptr_array_ref(segments);
	cache->cost -= answer->cost;
	answer->cost = 0;
	FOR_EACH(seg, (const segment **)segments->pdata, segments->len) {
		answer->cost += segment_cost(*seg);
		last_expiry = MAX(last_expiry, (*seg)->expiry);
		/* One that nobody renews would otherwise be asked for ever faster. */
		max_freshness =
			MIN(max_freshness, MAX(((*seg)->expiry - now.wall) / 2, 10 * SECOND));
	}
	cache->cost += answer->cost;
	release(cache, answer, NULL, now.monotonic,
	        MIN(max_freshness, segments->len ? last_expiry - now.wall : MAX_EMPTY_FRESHNESS));
}

void cache_fail(struct cache *cache, struct answer *answer, const char *why, nanos now)
{
	release(cache, answer, why, now, MAX_FAILED_FRESHNESS);
}

void answer_doubt(struct answer *answer, nanos now)
{
	answer->changed_at = now;
	answer->fresh_until = MIN(answer->fresh_until, now + MIN_FRESHNESS);
}

static bool is_spent(const struct answer *answer, struct instant now)
{
	FOR_EACH(seg, (const segment **)answer->segments->pdata, answer->segments->len)
		if ((*seg)->expiry > now.wall)
			return false;
	return !answer->fetch && answer->fresh_until <= now.monotonic;
}

void cache_sweep(struct cache *cache, struct instant now)
{
	g_autoptr(GList) answers = g_hash_table_get_values(cache->answers);

	for (GList *at = answers; at; at = at->next)
		if (is_spent(at->data, now))
			evict(cache, at->data);
}
