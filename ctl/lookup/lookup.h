/*
 * The segments of a control service, and who may have them. It holds the AS's own up or core
 * segments and, in a core AS, the down segments that others register. It answers hosts from those
 * and from a cache of what it asks core ASes, and in a core AS it answers other ASes.
 */
#pragma once

#include "config/config.h"
#include "pki/store.h"
#include "segment/source.h"
#include "store/store.h"
#include "trust/verify.h"

/* All are borrowed and must outlive the lookup. */
struct lookup_context {
	struct event_base *loop;
	const char *name; /* of this control service */
	rpc *node;
	const trust_store *trust;
	verifier *verifier;
	struct store *store;
};

struct lookup;

/* Loads its segments, and serves lookups and registrations. Borrows `config` until the next. */
struct lookup *lookup_new(const struct lookup_context *context, const as_config *config);
/* Before rpc_free(). Fetches under way end without their callbacks. */
void lookup_free(struct lookup *lookup);
void lookup_apply(struct lookup *lookup, const as_config *config);
/* For every topic: it knows which concern it. */
void lookup_report(struct lookup *lookup, struct report *report);

/* From beaconing */

/* One of our own up or core segments. Takes a reference; replaces an older one of its identity. */
void lookup_add(struct lookup *lookup, enum segment_type type, const segment *seg);
/* Withdraws every segment of that type for which `keep` is false. */
void lookup_retain(struct lookup *lookup, enum segment_type type,
                   bool (*keep)(void *arg, const segment *seg), void *arg);

/* One of the AS's own links. While it is down, no answer has a segment across it. */
void lookup_set_link(struct lookup *lookup, uint16_t interface, bool up);
/*
 * An SCMP error has declared an interface down. That is not authenticated, so for `lifetime` its
 * segments are left out of answers only where others remain.
 */
void lookup_revoke(struct lookup *lookup, isd_as ia, uint16_t interface, nanos lifetime);

/* These two fit a struct segment_source. `done` never runs from within this one. */
void *lookup_fetch(void *lookup, struct question question, struct ip asker, source_callback *done,
                   void *arg);
/* Before `done` has run; it then never does. */
void lookup_cancel(void *fetch);
