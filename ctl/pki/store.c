/*
 * Chains are filed by AS. Each remembers until when the latest TRC lets it be used, so signatures
 * on certificates are checked again only when that TRC changes. The bounds are for each AS and each
 * ISD, so that a CA that issues without end crowds out nobody but its own.
 */
#include "pki/store_state.h"

#define MAX_CHAINS_PER_ISD 8192
#define MAX_CHAINS_PER_AS 64
/* The installed keys and the renewed ones all arrive before the installed chains. */
#define MAX_KEYS (2 * MAX_KEY_FILES)

struct held {
	struct isd *isd;
	chain *chain;
	EVP_PKEY *key; /* if it is ours */

	/* Worked out for this TRC and this version of the ISD. */
	const trc *latest;
	unsigned version;
	nanos expiry;
	signer *signer;
};

static void held_free(void *data)
{
	struct held *held = data;

	held->isd->chain_count--;
	g_clear_pointer(&held->signer, signer_unref);
	EVP_PKEY_free(held->key);
	chain_unref(held->chain);
	g_free(held);
}

trust_store *trust_store_new(void)
{
	trust_store *store = g_new(trust_store, 1);

	store->isds = isds_new();
	store->ases = g_hash_table_new_full(ia_key_hash, g_int64_equal, g_free,
	                                    (GDestroyNotify)g_ptr_array_unref);
	store->keys = g_ptr_array_new_with_free_func((GDestroyNotify)EVP_PKEY_free);
	return store;
}

void trust_store_free(trust_store *store)
{
	if (!store)
		return;
	g_hash_table_unref(store->ases);
	g_hash_table_unref(store->isds);
	g_ptr_array_unref(store->keys);
	g_free(store);
}

static bool check_times(const certificate *as, nanos anchored_until, nanos now, struct error *err)
{
	if (now < as->validity.from)
		return fail(err, "the certificate of %s is not valid before %s", ia_str(as->ia),
		            time_str(as->validity.from));
	if (as->validity.until < now)
		return fail(err, "the certificate of %s expired at %s", ia_str(as->ia),
		            time_str(as->validity.until));
	return now <= anchored_until ||
	       fail(err, "the certificate of %s leads to no root of a TRC in force",
	            ia_str(as->ia));
}

bool trust_store_check(const trust_store *store, const chain *certs, nanos now, struct error *err)
{
	return store_trc_in_force(store, ISD_OF(certs->as->ia), now, err) &&
	       check_times(certs->as, trust_store_anchored_until(store, certs->ca, now), now, err);
}

static bool is_usable(const trust_store *store, struct held *held, const trc *latest, nanos now,
                      struct error *err)
{
	if (held->latest != latest || held->version != held->isd->version) {
		nanos anchored = trust_store_anchored_until(store, held->chain->ca, now);

		held->latest = latest;
		held->version = held->isd->version;
		held->expiry = MIN(held->chain->as->validity.until, anchored);
		g_clear_pointer(&held->signer, signer_unref);
	}
	return check_times(held->chain->as, held->expiry, now, err);
}

/* Valid now, or once it and the last TRC held have begun. */
static bool is_worth_holding(const trust_store *store, const chain *certs, nanos now,
                             struct error *err)
{
	const struct isd *isd = store_isd(store, ISD_OF(certs->as->ia));
	nanos start = MAX(now, certs->as->validity.from);

	if (trust_store_check(store, certs, start, err))
		return true;
	const trc *last = isd ? isd->trcs->pdata[isd->trcs->len - 1] : NULL;

	return last && last->payload.validity.from > start &&
	       trust_store_check(store, certs, last->payload.validity.from, NULL);
}

static int compare_expiries(const void *a, const void *b)
{
	nanos first = (*(struct held *const *)a)->chain->as->validity.until;
	nanos second = (*(struct held *const *)b)->chain->as->validity.until;

	return (first < second) - (first > second);
}

static void pair(struct held *held, EVP_PKEY *key)
{
	if (!held->key && certificate_has_key(held->chain->as, key))
		held->key = key_ref(key);
}

/* Keeps the chains of an AS sorted, the longest-lived first. */
static void hold(trust_store *store, GPtrArray *chains, struct isd *isd, chain *certs)
{
	struct held *held = g_new(struct held, 1);

	*held = (struct held){.isd = isd, .chain = chain_ref(certs)};
	FOR_EACH(key, (EVP_PKEY **)store->keys->pdata, store->keys->len)
		pair(held, *key);
	if (!chains) {
		chains = g_ptr_array_new_with_free_func(held_free);
		g_hash_table_insert(store->ases, g_memdup2(&certs->as->ia, sizeof(isd_as)), chains);
	}
	if (chains->len == MAX_CHAINS_PER_AS)
		g_ptr_array_remove_index(chains, chains->len - 1);
	isd->chain_count++;
	g_ptr_array_add(chains, held);
	g_ptr_array_sort(chains, compare_expiries);
}

bool trust_store_add_chain(trust_store *store, chain *certs, nanos now, struct error *err)
{
	GPtrArray *chains = g_hash_table_lookup(store->ases, &certs->as->ia);
	struct isd *isd = store_isd(store, ISD_OF(certs->as->ia));

	for (unsigned i = 0; chains && i < chains->len; i++) {
		const chain *known = ((struct held *)chains->pdata[i])->chain;

		if (certificate_equal(known->as, certs->as) &&
		    certificate_equal(known->ca, certs->ca))
			return true;
	}
	if (!is_worth_holding(store, certs, now, err))
		return false;
	if (isd->chain_count >= MAX_CHAINS_PER_ISD && !chains)
		return fail(err, "%d chains of ISD %u are held already", MAX_CHAINS_PER_ISD,
		            ISD_OF(certs->as->ia));
	/* In a full ISD, an AS that is known can still replace its chains. */
	if (isd->chain_count >= MAX_CHAINS_PER_ISD && chains->len > 1)
		g_ptr_array_remove_index(chains, chains->len - 1);
	hold(store, chains, isd, certs);
	return true;
}

static void pair_chains(void *ia, void *value, void *key)
{
	GPtrArray *chains = value;

	FOR_EACH(held, (struct held **)chains->pdata, chains->len)
		pair(*held, key);
}

void trust_store_add_key(trust_store *store, EVP_PKEY *key)
{
	for (unsigned i = 0; i < store->keys->len; i++) {
		if (EVP_PKEY_eq(store->keys->pdata[i], key) == 1) {
			g_ptr_array_add(store->keys, g_ptr_array_steal_index(store->keys, i));
			return;
		}
	}
	/* The one offered longest ago goes. A chain holds on to its own. */
	if (store->keys->len == MAX_KEYS)
		g_ptr_array_remove_index(store->keys, 0);
	g_ptr_array_add(store->keys, key_ref(key));
	g_hash_table_foreach(store->ases, pair_chains, key);
}

static gboolean prune_chains(void *ia, void *value, void *now)
{
	GPtrArray *chains = value;

	while (chains->len &&
	       ((struct held *)chains->pdata[chains->len - 1])->chain->as->validity.until <
	               *(nanos *)now)
		g_ptr_array_remove_index(chains, chains->len - 1);
	return chains->len == 0;
}

void trust_store_prune(trust_store *store, nanos now)
{
	g_hash_table_foreach_remove(store->ases, prune_chains, &now);
}

chain *trust_store_find(trust_store *store, const struct signer_id *id, struct span span, nanos now,
                        struct error *err)
{
	const trc *latest = store_trc_in_force(store, ISD_OF(id->ia), now, err);
	const GPtrArray *chains = g_hash_table_lookup(store->ases, &id->ia);
	bool known = false;

	if (!latest || !store_has_signers_trc(store, id, latest, err))
		return NULL;
	for (unsigned i = 0; chains && i < chains->len; i++) {
		struct held *held = chains->pdata[i];

		if (!key_id_equal(&held->chain->as->key_id, &id->key_id))
			continue;
		known = true;
		if (!is_usable(store, held, latest, now, err))
			continue;
		if (span_covers(held->chain->as->validity, span))
			return chain_ref(held->chain);
		error_set(err, "the certificate of %s does not cover %s to %s", ia_str(id->ia),
		          time_str(span.from), time_str(span.until));
	}
	if (!known)
		error_set(err, "no certificate of %s has key %s", ia_str(id->ia),
		          key_id_str(&id->key_id));
	return NULL;
}

static void collect(const GPtrArray *chains, const struct key_id *key_id, struct span span,
                    GPtrArray *found)
{
	for (unsigned i = 0; chains && i < chains->len; i++) {
		chain *certs = ((struct held *)chains->pdata[i])->chain;

		if ((!key_id || key_id_equal(key_id, &certs->as->key_id)) &&
		    span_covers(certs->as->validity, span))
			g_ptr_array_add(found, chain_ref(certs));
	}
}

GPtrArray *trust_store_chains(const trust_store *store, isd_as ia, const struct key_id *key_id,
                              struct span span)
{
	g_autoptr(GList) ases = ia ? g_list_append(NULL, g_hash_table_lookup(store->ases, &ia))
	                           : g_hash_table_get_values(store->ases);
	GPtrArray *found = chains_new();

	for (const GList *link = ases; link; link = link->next)
		collect(link->data, key_id, span, found);
	return found;
}

static bool can_sign(const trust_store *store, struct held *held, const trc *latest, nanos since,
                     nanos now, struct error *err)
{
	const certificate *as = held->chain->as;

	if (!is_usable(store, held, latest, now, err))
		return false;
	if (!held->key)
		return fail(err, "the private key for the certificate of %s is missing",
		            ia_str(as->ia));
	return as->validity.from <= since ||
	       fail(err, "the certificate of %s was not valid yet at %s", ia_str(as->ia),
	            time_str(since));
}

signer *trust_store_signer(trust_store *store, isd_as ia, nanos since, nanos now, struct error *err)
{
	const trc *latest = store_trc_in_force(store, ISD_OF(ia), now, err);
	const GPtrArray *chains = g_hash_table_lookup(store->ases, &ia);
	struct held *best = NULL;

	if (latest && !chains)
		error_set(err, "%s has no valid certificate", ia_str(ia));
	for (unsigned i = 0; latest && chains && i < chains->len; i++) {
		struct held *held = chains->pdata[i];

		if (can_sign(store, held, latest, since, now, i == 0 ? err : NULL) &&
		    (!best || held->expiry > best->expiry))
			best = held;
	}
	if (best && !best->signer)
		best->signer = signer_new(best->key, best->chain, latest->payload.id, best->expiry);
	return best ? signer_ref(best->signer) : NULL;
}
