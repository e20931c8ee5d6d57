/*
 * Verifies the signatures of segments without holding up the loop. Chains and TRCs that are missing
 * are fetched from whoever sent the segment, and the arithmetic runs on a thread. A bounded cache
 * remembers each entry that was verified with all that precedes it, so a prefix that many segments
 * share costs one verification.
 */
#pragma once

#include "segment/segment.h"
#include "trust/fetch.h"

enum verdict_on_segment {
	SEGMENT_VALID,
	SEGMENT_BAD_SIGNATURE,
	SEGMENT_UNTRUSTED, /* no TRC, or no chain that is valid for the hop's lifetime */
	SEGMENT_OVERLOADED,
};

typedef struct verifier verifier;

/* Borrows the store and the fetcher. */
verifier *verifier_new(struct event_base *loop, trust_store *store, trust_fetcher *fetcher);
/* Verifications under way end without their callbacks. */
void verifier_free(verifier *v);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(verifier, verifier_free)

/* `why` names the entry and the cause, unless the segment is valid. */
typedef void verify_callback(void *arg, const segment *seg, enum verdict_on_segment verdict,
                             const char *why);

/*
 * Checks signatures only: see segment_is_current() for the time. Takes a reference to `seg` and
 * copies `source`; with neither member set, nothing is fetched. `done` runs exactly once and never
 * from within this function.
 */
struct verification *verify_segment(verifier *v, const segment *seg, struct rpc_target source,
                                    verify_callback *done, void *arg);
/* Before `done` has run; it then never does. */
void verify_cancel(struct verification *verification);

/*
 * The source for a segment that came in a request over SCION. If the segment names the caller as
 * its control service, that is the one instance which is sure to have the chains.
 */
struct remote verify_source(const struct rpc_request *request, const segment *seg);

struct verifier_counters {
	uint64_t verified, cached; /* AS entries whose signature was computed, and was remembered */
	size_t backlog;            /* segments under way */
};

struct verifier_counters verifier_counters(const verifier *v);
