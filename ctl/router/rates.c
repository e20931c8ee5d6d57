#include "router/rates.h"

#define SAMPLE_INTERVAL (4 * SECOND)

struct sample {
	uint64_t key;
	nanos at;
	struct traffic received, sent;
};

struct rates {
	nanos sampled_at;
	GHashTable *newer, *older; /* of struct sample */
};

static GHashTable *samples_new(void)
{
	return g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
}

struct rates *rates_new(void)
{
	return g_memdup2(&(struct rates){0, samples_new(), samples_new()}, sizeof(struct rates));
}

void rates_free(struct rates *rates)
{
	g_hash_table_unref(rates->newer);
	g_hash_table_unref(rates->older);
	g_free(rates);
}

bool rates_advance(struct rates *rates, nanos now)
{
	if (rates->sampled_at && now - rates->sampled_at < SAMPLE_INTERVAL)
		return false;
	rates->sampled_at = now;
	g_hash_table_unref(rates->older);
	rates->older = rates->newer;
	rates->newer = samples_new();
	return true;
}

void rates_sample(struct rates *rates, const router_view *view)
{
	FOR_EACH(link, view->links, view->count) {
		struct sample sample = {link_key(link->spec), rates->sampled_at, link->received,
		                        link->sent};

		g_hash_table_add(rates->newer, g_memdup2(&sample, sizeof(sample)));
	}
}

static uint64_t per_second(uint64_t now, uint64_t before, nanos interval)
{
	return now > before ? (uint64_t)((double)(now - before) * SECOND / (double)interval) : 0;
}

static struct traffic rate(struct traffic now, struct traffic before, nanos interval)
{
	return (struct traffic){per_second(now.packets, before.packets, interval),
	                        per_second(now.bytes, before.bytes, interval)};
}

void rates_of(const struct rates *rates, const struct link_view *link, struct traffic *received,
              struct traffic *sent)
{
	uint64_t key = link_key(link->spec);
	const struct sample *before =
		g_hash_table_lookup(rates->older, &key) ?: g_hash_table_lookup(rates->newer, &key);
	nanos interval = before ? MAX(monotonic_time() - before->at, SECOND) : 0;

	*received = before ? rate(link->received, before->received, interval) : (struct traffic){0};
	*sent = before ? rate(link->sent, before->sent, interval) : (struct traffic){0};
}
