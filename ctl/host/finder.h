/*
 * Finds the paths from the local AS to another. It splits the question into up to three for
 * segments, asks a source those that its cache cannot answer, and combines the answers. Equal
 * questions share one request, and while the source fails, the segments last seen stay in use.
 *
 * Whoever holds paths for long asks again every PATH_REFRESH_INTERVAL, which is cheap.
 */
#pragma once

#include "config/config.h"
#include "host/full_path.h"
#include "pki/store.h"
#include "segment/source.h"

#define PATH_REFRESH_INTERVAL (10 * SECOND)
#define REVOCATION_LIFETIME (10 * SECOND)

typedef struct path_finder path_finder;

/*
 * The source is host/remote_source.h, or the lookup of a control service. Borrows it and `trust`
 * for good, and `config` until the next path_finder_apply().
 */
path_finder *path_finder_new(struct event_base *loop, const as_config *config,
                             const trust_store *trust, struct segment_source source);
/* Searches under way end without their callbacks. */
void path_finder_free(path_finder *finder);
void path_finder_apply(path_finder *finder, const as_config *config);

/*
 * Gets at least one path, shortest first and none revoked, in an array that it may keep a reference
 * to; or NULL and why there is none. It may start and cancel searches, but not free the finder.
 */
typedef void paths_callback(void *arg, GPtrArray *paths, const char *why_none);

struct path_query {
	isd_as destination;        /* "2-0" is any core AS of that ISD */
	const path_policy *policy; /* or NULL; borrowed until the callback */
	bool refresh;              /* bypass the cache */
	struct ip asker;           /* the host that it is for, if not for this process */
	bool in_bulk;              /* one of many, which together get every other turn */
};

/* `done` runs exactly once and never from within this function. */
struct path_search *path_find(path_finder *finder, struct path_query query, paths_callback *done,
                              void *arg);
/* Before `done` has run; it then never does. NULL is ignored. */
void path_search_cancel(struct path_search *search);

/*
 * A way to the control service of `ia` from what is known now, another at each call if there is a
 * choice. If there is none, it starts looking: ask again later.
 */
bool path_finder_route(path_finder *finder, isd_as ia, struct remote *to);

/* Keeps paths off the interface for REVOCATION_LIFETIME. */
void path_finder_revoke(path_finder *finder, struct path_interface interface);
/* The interface that an SCMP error declares down. False for any other message. */
bool scmp_revocation(const struct scmp *message, struct path_interface *interface);
bool path_finder_is_revoked(const path_finder *finder, const full_path *path);
