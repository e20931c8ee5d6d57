#include "host/selector.h"

#include "host/combine.h"

struct selector {
	path_finder *finder;
	struct path_query query;
	bool pinned;
	GPtrArray *paths;
	full_path *current;
	GHashTable *failures; /* fingerprint to the number of its latest failure */
	unsigned failure_count;
	struct timer *refresh;
	struct path_search *search;
};

static void use(selector *s, const full_path *path)
{
	full_path *previous = s->current;

	s->current = full_path_ref(path);
	full_path_unref(previous);
}

/* A path that is no longer listed stays in use for as long as it works. */
static void on_paths(void *arg, GPtrArray *paths, const char *why_none)
{
	selector *s = arg;

	s->search = NULL;
	timer_set(s->refresh, PATH_REFRESH_INTERVAL);
	if (!paths)
		return;
	g_ptr_array_unref(s->paths);
	s->paths = g_ptr_array_ref(paths);
	FOR_EACH(item, paths->pdata, paths->len) {
		const full_path *path = *item;

		if (fingerprint_equal(&path->fingerprint, &s->current->fingerprint))
			use(s, path);
	}
}

static void refresh(void *arg)
{
	selector *s = arg;

	if (!s->search)
		s->search = path_find(s->finder, s->query, on_paths, s);
}

/* Lower is better. */
static uint64_t penalty(const selector *s, const full_path *path)
{
	bool unusable = path->expiry <= wall_time() || path_finder_is_revoked(s->finder, path);

	return (uint64_t)unusable << 32 |
	       GPOINTER_TO_UINT(g_hash_table_lookup(s->failures, &path->fingerprint));
}

static const full_path *best_other(const selector *s)
{
	const full_path *best = NULL;
	uint64_t least = UINT64_MAX;

	for (size_t i = 0; i < s->paths->len && least > 0; i++) {
		const full_path *path = s->paths->pdata[i];
		uint64_t own = penalty(s, path);

		if (own < least &&
		    !fingerprint_equal(&path->fingerprint, &s->current->fingerprint)) {
			best = path;
			least = own;
		}
	}
	return best;
}

bool selector_fail(selector *s)
{
	const full_path *next = s->pinned ? NULL : best_other(s);

	if (g_hash_table_size(s->failures) == MAX_PATHS)
		g_hash_table_remove_all(s->failures);
	g_hash_table_insert(s->failures,
	                    g_memdup2(&s->current->fingerprint, sizeof(struct fingerprint)),
	                    GUINT_TO_POINTER(++s->failure_count));
	if (next)
		use(s, next);
	refresh(s);
	return next;
}

const full_path *selector_path(const selector *s)
{
	return s->current;
}

selector *selector_new(struct event_base *loop, path_finder *finder, struct path_query query,
                       GPtrArray *paths, bool pinned)
{
	selector *s = g_new(selector, 1);

	*s = (selector){
		.finder = finder,
		.query = query,
		.pinned = pinned,
		.paths = g_ptr_array_ref(paths),
		.current = full_path_ref(paths->pdata[0]),
		.failures =
			g_hash_table_new_full(fingerprint_hash, fingerprint_equal, g_free, NULL),
		.refresh = timer_new(loop, refresh, s),
	};
	timer_set(s->refresh, PATH_REFRESH_INTERVAL);
	return s;
}

void selector_free(selector *s)
{
	if (!s)
		return;
	path_search_cancel(s->search);
	timer_free(s->refresh);
	g_hash_table_unref(s->failures);
	full_path_unref(s->current);
	g_ptr_array_unref(s->paths);
	g_free(s);
}
