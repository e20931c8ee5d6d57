#include "lookup/speculation.h"

#define COMMON_INTERVAL (2 * MILLISECOND)
#define SHARE_INTERVAL (50 * MILLISECOND)
/* Both leave room for the fetches of known destinations. */
#define MAX_UNDER_WAY_IN_COMMON 1024
#define MAX_UNDER_WAY_WITH_SHARES 1536
#define MAX_SHARES 4096

struct share {
	struct ip asker;
	struct rate_limit limit;
};

struct speculation {
	struct rate_limit common, sweeps;
	GHashTable *shares; /* a set of those in use */
};

struct speculation *speculation_new(void)
{
	struct speculation *budget = g_new0(struct speculation, 1);

	budget->shares = g_hash_table_new_full(ip_key_hash, ip_key_equal, g_free, NULL);
	return budget;
}

void speculation_free(struct speculation *budget)
{
	g_hash_table_unref(budget->shares);
	g_free(budget);
}

static int is_whole_again(void *share, void *same, void *now)
{
	return ((struct share *)share)->limit.full_at <= *(nanos *)now;
}

static struct share *share_of(struct speculation *budget, const struct ip *asker, nanos now)
{
	if (rate_limit_allows(&budget->sweeps, SECOND, 1, now))
		g_hash_table_foreach_remove(budget->shares, is_whole_again, &now);

	struct share *share = g_hash_table_lookup(budget->shares, asker);

	if (!share && g_hash_table_size(budget->shares) < MAX_SHARES) {
		share = g_memdup2(&(struct share){*asker}, sizeof(*share));
		g_hash_table_add(budget->shares, share);
	}
	return share;
}

bool speculation_allows(struct speculation *budget, const struct ip *asker, size_t under_way,
                        nanos now)
{
	if (under_way < MAX_UNDER_WAY_IN_COMMON &&
	    rate_limit_allows(&budget->common, COMMON_INTERVAL, COMMON_SPECULATION_BURST, now))
		return true;

	struct share *share =
		under_way < MAX_UNDER_WAY_WITH_SHARES ? share_of(budget, asker, now) : NULL;

	return share &&
	       rate_limit_allows(&share->limit, SHARE_INTERVAL, SHARE_OF_SPECULATION_BURST, now);
}
