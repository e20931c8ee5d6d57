#include "host/segment_cache.h"

#define MAX_QUESTIONS 4096
#define MAX_BYTES (64 << 20)

struct slot {
	struct question question;
	segment_cache *cache;
	GList use; /* in the cache's queue */
	GPtrArray *segments;
	size_t bytes;
	nanos received; /* monotonic */
	char *error;
	bool pending;
	void *fetch;
	GQueue waits;
};

struct segment_cache {
	struct segment_source source;
	void (*answered)(void *arg);
	GHashTable *slots;
	GQueue by_use; /* most recent first */
	size_t bytes;
};

static void forget_segments(struct slot *slot)
{
	g_clear_pointer(&slot->segments, g_ptr_array_unref);
	slot->cache->bytes -= slot->bytes;
	slot->bytes = 0;
}

static void slot_free(void *arg)
{
	struct slot *slot = arg;

	if (slot->pending)
		slot->cache->source.cancel(slot->fetch);
	g_queue_unlink(&slot->cache->by_use, &slot->use);
	forget_segments(slot);
	g_free(slot->error);
	g_free(slot);
}

segment_cache *segment_cache_new(struct segment_source source, void (*answered)(void *arg))
{
	segment_cache *cache = g_new(segment_cache, 1);

	*cache = (segment_cache){
		source, answered,
		g_hash_table_new_full(question_hash, question_equal, NULL, slot_free)};
	return cache;
}

void segment_cache_free(segment_cache *cache)
{
	g_hash_table_unref(cache->slots);
	g_free(cache);
}

static bool is_full(const segment_cache *cache)
{
	return cache->by_use.length >= MAX_QUESTIONS || cache->bytes > MAX_BYTES;
}

static bool make_room(segment_cache *cache)
{
	for (GList *link = cache->by_use.tail; link && is_full(cache);) {
		struct slot *slot = link->data;

		link = link->prev;
		if (!slot->pending)
			g_hash_table_remove(cache->slots, &slot->question);
	}
	return !is_full(cache);
}

static void keep_segments(struct slot *slot, GPtrArray *segments)
{
	forget_segments(slot);
	slot->segments = g_ptr_array_new_full(segments->len, segment_unref);
	FOR_EACH(item, segments->pdata, segments->len) {
		const segment *seg = segment_ref(*item);

		g_ptr_array_add(slot->segments, (void *)seg);
		slot->bytes += seg->raw.len;
	}
	slot->cache->bytes += slot->bytes;
	slot->received = monotonic_time();
}

static void on_fetched(void *arg, GPtrArray *segments, const char *error)
{
	struct slot *slot = arg;

	slot->pending = false;
	g_free(slot->error);
	slot->error = segments ? NULL : g_strdup(error);
	if (segments)
		keep_segments(slot, segments);
	while (slot->waits.head) {
		struct cache_wait *wait = (struct cache_wait *)slot->waits.head;

		cache_wait_cancel(wait);
		slot->cache->answered(wait->link.data);
	}
}

static struct slot *use_slot(segment_cache *cache, struct question question)
{
	struct slot *slot = g_hash_table_lookup(cache->slots, &question);

	if (slot) {
		g_queue_unlink(&cache->by_use, &slot->use);
	} else {
		slot = g_new(struct slot, 1);
		*slot = (struct slot){question, cache, .use.data = slot};
		g_hash_table_insert(cache->slots, &slot->question, slot);
	}
	g_queue_push_head_link(&cache->by_use, &slot->use);
	return slot;
}

void segment_cache_ask(segment_cache *cache, struct question question, struct ip asker,
                       nanos max_age)
{
	if (!make_room(cache))
		return;

	struct slot *slot = use_slot(cache, question);
	bool fresh = slot->bytes > 0 && monotonic_time() - slot->received < max_age;
	if (!fresh && !slot->pending) {
		slot->pending = true;
		slot->fetch = cache->source.fetch(cache->source.source, question, asker, on_fetched,
		                                  slot);
	}
}

struct cached_answer segment_cache_answer(const segment_cache *cache, struct question question)
{
	const struct slot *slot = g_hash_table_lookup(cache->slots, &question);

	if (!slot)
		return (struct cached_answer){.error = "too many lookups at once"};
	return (struct cached_answer){slot->segments, slot->error};
}

void segment_cache_await(segment_cache *cache, struct question question, struct cache_wait *wait,
                         void *arg)
{
	struct slot *slot = g_hash_table_lookup(cache->slots, &question);

	if (!slot || !slot->pending)
		return;
	*wait = (struct cache_wait){{.data = arg}, &slot->waits};
	g_queue_push_tail_link(wait->queue, &wait->link);
}

void cache_wait_cancel(struct cache_wait *wait)
{
	if (wait->queue)
		g_queue_unlink(g_steal_pointer(&wait->queue), &wait->link);
}
