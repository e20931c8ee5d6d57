#include "lookup/outages.h"

struct revocation {
	struct {
		isd_as ia;
		uint64_t interface;
	} link;
	nanos until;
};

struct outages {
	isd_as local;
	GHashTable *down;    /* our own interface IDs */
	GHashTable *revoked; /* a set of struct revocation */
	nanos last_until;
	struct rate_limit sweeps;
};

const char *segment_state_name(enum segment_state state)
{
	static const char *const names[] = {"usable", "revoked", "link_down", "expired"};

	return names[state];
}

static unsigned revocation_hash(const void *revocation)
{
	return bytes_hash(revocation, offsetof(struct revocation, until));
}

static int revocation_equal(const void *a, const void *b)
{
	return memcmp(a, b, offsetof(struct revocation, until)) == 0;
}

struct outages *outages_new(isd_as local)
{
	struct outages *outages = g_new0(struct outages, 1);

	outages->local = local;
	outages->down = g_hash_table_new(NULL, NULL);
	outages->revoked = g_hash_table_new_full(revocation_hash, revocation_equal, g_free, NULL);
	return outages;
}

void outages_free(struct outages *outages)
{
	g_hash_table_unref(outages->down);
	g_hash_table_unref(outages->revoked);
	g_free(outages);
}

bool outages_set_link(struct outages *outages, uint16_t interface, bool up)
{
	struct revocation refuted = {{outages->local, interface}};

	if (!up)
		return g_hash_table_add(outages->down, GUINT_TO_POINTER(interface));
	if (!g_hash_table_remove(outages->down, GUINT_TO_POINTER(interface)))
		return false;
	g_hash_table_remove(outages->revoked, &refuted);
	return true;
}

static bool is_revoked(const struct outages *outages, isd_as ia, uint16_t interface, nanos now)
{
	const struct revocation *found =
		g_hash_table_lookup(outages->revoked, &(struct revocation){{ia, interface}});

	return found && now < found->until;
}

static int has_lapsed(void *revocation, void *same, void *now)
{
	return ((struct revocation *)revocation)->until <= *(nanos *)now;
}

bool outages_revoke(struct outages *outages, isd_as ia, uint16_t interface, nanos now,
                    nanos lifetime)
{
	struct revocation revocation = {{ia, interface}, now + lifetime};
	bool known = is_revoked(outages, ia, interface, now);

	if (rate_limit_allows(&outages->sweeps, SECOND, 1, now))
		g_hash_table_foreach_remove(outages->revoked, has_lapsed, &now);
	if (!interface || (!known && g_hash_table_size(outages->revoked) >= MAX_REVOCATIONS))
		return false;
	g_hash_table_add(outages->revoked, g_memdup2(&revocation, sizeof(revocation)));
	outages->last_until = MAX(outages->last_until, revocation.until);
	return !known;
}

static enum segment_state judge_link(const struct outages *outages, isd_as ia, uint16_t interface,
                                     nanos now)
{
	if (ia == outages->local &&
	    g_hash_table_contains(outages->down, GUINT_TO_POINTER(interface)))
		return STATE_LINK_DOWN;
	if (now < outages->last_until && is_revoked(outages, ia, interface, now))
		return STATE_REVOKED;
	return STATE_USABLE;
}

enum segment_state outages_judge(const struct outages *outages, const segment *seg,
                                 struct instant now)
{
	enum segment_state worst = seg->expiry <= now.wall ? STATE_EXPIRED : STATE_USABLE;

	FOR_EACH(entry, seg->entries, seg->entry_count) {
		enum segment_state in =
			judge_link(outages, entry->ia, entry->hop.ingress, now.monotonic);
		enum segment_state out =
			judge_link(outages, entry->ia, entry->hop.egress, now.monotonic);

		worst = MAX(worst, MAX(in, out));
	}
	return worst;
}

/* Up or down segments stand in for each other; core segments only if they lead to the same AS. */
static const isd_as *group_of(enum segment_type type, const segment *seg)
{
	static const isd_as all;

	return type == SEGMENT_CORE ? &seg->entries[0].ia : &all;
}

void outages_filter(const struct outages *outages, enum segment_type type, GPtrArray *segments,
                    struct instant now)
{
	g_autoptr(GHashTable) served = g_hash_table_new(ia_key_hash, g_int64_equal);
	g_autoptr(GPtrArray) revoked = g_ptr_array_new();
	unsigned kept = 0;

	FOR_EACH(seg, segments->pdata, segments->len) {
		enum segment_state state = outages_judge(outages, *seg, now);

		if (state == STATE_REVOKED)
			g_ptr_array_add(revoked, *seg);
		if (state == STATE_USABLE) {
			g_hash_table_add(served, (void *)group_of(type, *seg));
			segments->pdata[kept++] = *seg;
		}
	}
	FOR_EACH(seg, revoked->pdata, revoked->len)
		if (!g_hash_table_contains(served, group_of(type, *seg)))
			segments->pdata[kept++] = *seg;
	g_ptr_array_set_size(segments, (int)kept);
}
