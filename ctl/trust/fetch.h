/*
 * Gets from a peer what a signature needs and the store lacks: each missing TRC update in turn,
 * then the chain. Those who need the same of the same peer share one fetch.
 */
#pragma once

#include "pki/store.h"
#include "rpc/rpc.h"

typedef struct trust_fetcher trust_fetcher;

/* Borrows all three. */
trust_fetcher *trust_fetcher_new(struct event_base *loop, rpc *node, trust_store *store);
/* Fetches under way end without their callbacks. */
void trust_fetcher_free(trust_fetcher *fetcher);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(trust_fetcher, trust_fetcher_free)

/* Gets what trust_store_find() would return, borrowed; or NULL and the reason. */
typedef void trust_callback(void *arg, chain *certs, const char *error);

/*
 * Copies `id` and `from`. `done` runs exactly once, within seconds and never from within this
 * function. Try trust_store_find() first: it nearly always has the answer.
 */
struct trust_wait *trust_fetch(trust_fetcher *fetcher, const struct signer_id *id, struct span span,
                               struct rpc_target from, trust_callback *done, void *arg);
/* The same of another control service of our AS, which then does not ask us in turn. */
struct trust_wait *trust_fetch_from_sibling(trust_fetcher *fetcher, const struct signer_id *id,
                                            struct span span, const struct endpoint *sibling,
                                            trust_callback *done, void *arg);
/* Before `done` has run; it then never does. */
void trust_cancel(struct trust_wait *wait);

/* Told of what a fetch has added to the store, and of each wait that was in vain. */
struct fetch_observer {
	void (*trc)(void *arg, const trc *update);
	void (*chain)(void *arg, const chain *certs);
	void (*failure)(void *arg, isd_as ia, const char *error);
	void *arg;
};

void trust_fetcher_observe(trust_fetcher *fetcher, const struct fetch_observer *observer);
