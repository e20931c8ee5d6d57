#include "beacon/candidate.h"

static size_t size_for(size_t link_count)
{
	return sizeof(struct candidate) + link_count * sizeof(struct beacon_link);
}

struct candidate *candidate_new(size_t link_count)
{
	struct candidate *c = g_malloc0(size_for(link_count));

	c->link_count = link_count;
	return c;
}

struct candidate *candidate_copy(const struct candidate *c)
{
	return g_memdup2(c, size_for(c->link_count));
}

uint64_t candidate_key(const struct candidate *c)
{
	uint64_t key = 0;

	FOR_EACH(link, c->links, c->link_count)
		key = key_extend(key, link);
	return key;
}

uint64_t candidate_signature(const struct candidate *c)
{
	uint64_t signature = 0;

	FOR_EACH(link, c->links, c->link_count)
		signature |= UINT64_C(1) << link_mark(link) % 64;
	return signature;
}

static bool has_link(const struct candidate *c, const struct beacon_link *wanted)
{
	FOR_EACH(link, c->links, c->link_count)
		if (link->ia == wanted->ia && link->egress == wanted->egress)
			return true;
	return false;
}

unsigned candidate_links_outside(const struct candidate *c, const struct candidate *other)
{
	unsigned count = 0;

	FOR_EACH(link, c->links, c->link_count)
		count += !has_link(other, link);
	return count;
}

bool edition_supersedes(const struct edition *next, const struct edition *held,
                        nanos refresh_interval)
{
	nanos gain = next->timestamp - held->timestamp;

	if (next->content != held->content)
		return gain >= 0;
	return gain > 0 && gain >= MIN(refresh_interval, (held->expiry - held->timestamp) / 4);
}
