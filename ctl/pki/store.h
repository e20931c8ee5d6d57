/*
 * The TRCs, chains and private keys that one process holds, in memory and bounded. A chain is
 * checked when it is added, so finding one costs a hash look-up. The store belongs to one thread;
 * the chains and signers that it hands out may go to any.
 */
#pragma once

#include "pki/signed.h"

#define MAX_KEY_FILES 256 /* that are read of one folder */

typedef struct trust_store trust_store;

trust_store *trust_store_new(void);
void trust_store_free(trust_store *store);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(trust_store, trust_store_free)

/* Filling it. All take references, and adding what is held already succeeds. */

/* Believed without its signatures: it is from the operator, or was verified elsewhere. */
bool trust_store_install_trc(trust_store *store, trc *config, struct error *err);
/* From the network: it must be a valid update of a TRC that is held. */
bool trust_store_update_trc(trust_store *store, trc *update, struct error *err);
/* It must not have expired, and a TRC that is or will be in force must anchor it. */
bool trust_store_add_chain(trust_store *store, chain *certs, nanos now, struct error *err);
void trust_store_add_key(trust_store *store, EVP_PKEY *key);
/* Forgets the chains that have expired. */
void trust_store_prune(trust_store *store, nanos now);
/*
 * certs/ and crypto/as/ of an AS directory, the keys only if asked for. Fails on a TRC in certs/
 * that cannot be read; other files that are of no use are skipped.
 */
bool trust_store_load(trust_store *store, const char *directory, bool with_keys, nanos now,
                      struct error *err);
/* The chains, and the keys if asked for, in any one folder. */
void trust_store_load_folder(trust_store *store, const char *folder, bool with_keys, nanos now);

/* TRCs. They are borrowed for the life of the store, or NULL. */

const trc *trust_store_trc(const trust_store *store, struct trc_id id);
/* The one in force or last in force: a TRC that has not begun does not count yet. */
const trc *trust_store_latest_trc(const trust_store *store, uint16_t isd, nanos now);
/* Whether the signer knows an update that we lack; `next` is then the first to get. */
bool trust_store_is_behind(const trust_store *store, const struct signer_id *id,
                           struct trc_id *next);
/* Every TRC held, in order. The array is the caller's. */
GPtrArray *trust_store_trcs(const trust_store *store);
/* Of isd_as, borrowed; NULL without a TRC. */
const GArray *trust_store_core_ases(const trust_store *store, uint16_t isd, nanos now);
bool trust_store_is_core(const trust_store *store, isd_as ia, nanos now);

/* Verifying */

/*
 * The chain to give signed_verify(): valid now under a TRC in force, and covering `span`, which may
 * be ANY_TIME. NULL also while the signer knows a later TRC than we do; see trust/fetch.h.
 */
chain *trust_store_find(trust_store *store, const struct signer_id *id, struct span span, nanos now,
                        struct error *err);
/* Every chain held that matches; an `ia` of 0 and a NULL `key_id` match any. */
GPtrArray *trust_store_chains(const trust_store *store, isd_as ia, const struct key_id *key_id,
                              struct span span);
/* Whether a chain, held or not, is valid now under a TRC in force. */
bool trust_store_check(const trust_store *store, const chain *certs, nanos now, struct error *err);
/* Until when the TRCs in force vouch for a CA certificate; a time past if they do not. */
nanos trust_store_anchored_until(const trust_store *store, const certificate *ca, nanos now);

/* Signing */

/*
 * The signer for `ia` that lasts longest among those valid from `since` until now. For a beacon,
 * `since` is the segment's timestamp. Cheap enough to call for every signature.
 */
signer *trust_store_signer(trust_store *store, isd_as ia, nanos since, nanos now,
                           struct error *err);
