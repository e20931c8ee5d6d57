/*
 * Chains are filed by AS. Each remembers until when the latest TRC lets it be used, so signatures
 * on certificates are checked again only when that TRC changes. The bounds are for each AS and each
 * ISD, so that a CA that issues without end crowds out nobody but its own.
 */
#include "pki/store.h"

#define MAX_TRCS_PER_ISD 4096
#define MAX_CHAINS_PER_ISD 8192
#define MAX_CHAINS_PER_AS 64
#define MAX_KEYS 64
#define NEVER INT64_MIN

struct isd {
	GPtrArray *trcs; /* in order */
	size_t chain_count;
	unsigned version; /* counts changes to trcs */
};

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

struct trust_store {
	GHashTable *isds;
	GHashTable *ases; /* isd_as to an array of struct held */
	GPtrArray *keys;  /* oldest first */
};

static void isd_free(void *data)
{
	struct isd *isd = data;

	g_ptr_array_unref(isd->trcs);
	g_free(isd);
}

static void held_free(void *data)
{
	struct held *held = data;

	held->isd->chain_count--;
	g_clear_pointer(&held->signer, signer_unref);
	EVP_PKEY_free(held->key);
	chain_unref(held->chain);
	g_free(held);
}

static unsigned ia_hash(const void *ia)
{
	return bytes_hash(ia, sizeof(isd_as));
}

trust_store *trust_store_new(void)
{
	trust_store *store = g_new(trust_store, 1);

	store->isds = g_hash_table_new_full(NULL, NULL, NULL, isd_free);
	store->ases = g_hash_table_new_full(ia_hash, g_int64_equal, g_free,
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

static struct isd *find_isd(const trust_store *store, uint16_t number)
{
	return g_hash_table_lookup(store->isds, GUINT_TO_POINTER(number));
}

static int compare_trcs(const void *a, const void *b)
{
	return trc_id_compare((*(trc *const *)a)->payload.id, (*(trc *const *)b)->payload.id);
}

const trc *trust_store_trc(const trust_store *store, struct trc_id id)
{
	const struct isd *isd = find_isd(store, id.isd);

	for (unsigned i = isd ? isd->trcs->len : 0; i-- > 0;) {
		const trc *config = isd->trcs->pdata[i];

		if (trc_id_compare(config->payload.id, id) == 0)
			return config;
	}
	return NULL;
}

const trc *trust_store_latest_trc(const trust_store *store, uint16_t isd, nanos now)
{
	const struct isd *known = find_isd(store, isd);

	for (unsigned i = known ? known->trcs->len : 0; i-- > 0;) {
		const trc *config = known->trcs->pdata[i];

		if (config->payload.validity.from <= now)
			return config;
	}
	return NULL;
}

static const trc *predecessor_of(const trust_store *store, const trc *config)
{
	struct trc_id id = config->payload.id;

	id.serial--;
	return trust_store_trc(store, id);
}

bool trust_store_is_behind(const trust_store *store, const struct signer_id *id,
                           struct trc_id *next)
{
	const struct isd *isd = find_isd(store, ISD_OF(id->ia));

	for (unsigned i = isd ? isd->trcs->len : 0; i-- > 0;) {
		*next = ((const trc *)isd->trcs->pdata[i])->payload.id;
		if (next->base == id->trc_base)
			return next->serial++ < id->trc_serial;
	}
	return false;
}

GPtrArray *trust_store_trcs(const trust_store *store)
{
	g_autoptr(GList) isds = g_hash_table_get_values(store->isds);
	GPtrArray *all = g_ptr_array_new();

	for (const GList *link = isds; link; link = link->next)
		g_ptr_array_extend(all, ((struct isd *)link->data)->trcs, NULL, NULL);
	g_ptr_array_sort(all, compare_trcs);
	return all;
}

const GArray *trust_store_core_ases(const trust_store *store, uint16_t isd, nanos now)
{
	const trc *latest = trust_store_latest_trc(store, isd, now);

	return latest ? latest->payload.core_ases : NULL;
}

bool trust_store_is_core(const trust_store *store, isd_as ia, nanos now)
{
	const GArray *cores = trust_store_core_ases(store, ISD_OF(ia), now);

	return cores && ases_contain(cores, ia);
}

bool trust_store_install_trc(trust_store *store, trc *config, struct error *err)
{
	struct trc_id id = config->payload.id;
	const trc *known = trust_store_trc(store, id);
	struct isd *isd = find_isd(store, id.isd);

	if (known)
		return bytes_equal(envelope_content(known->envelope),
		                   envelope_content(config->envelope)) ||
		       fail(err, "a different %s is held already", trc_id_str(id));
	if (!isd) {
		isd = g_new0(struct isd, 1);
		isd->trcs = g_ptr_array_new_with_free_func((GDestroyNotify)trc_unref);
		g_hash_table_insert(store->isds, GUINT_TO_POINTER(id.isd), isd);
	}
	if (isd->trcs->len == MAX_TRCS_PER_ISD)
		return fail(err, "%d TRCs of ISD %u are held already", MAX_TRCS_PER_ISD, id.isd);
	g_ptr_array_add(isd->trcs, trc_ref(config));
	g_ptr_array_sort(isd->trcs, compare_trcs);
	isd->version++;
	return true;
}

bool trust_store_update_trc(trust_store *store, trc *update, struct error *err)
{
	if (!trust_store_trc(store, update->payload.id)) {
		if (trc_is_base(&update->payload))
			return fail(err, "a base TRC must be installed by hand");
		if (!trc_verify(update, predecessor_of(store, update), err))
			return false;
	}
	return trust_store_install_trc(store, update, err);
}

nanos trust_store_anchored_until(const trust_store *store, const certificate *ca, nanos now)
{
	const trc *latest = trust_store_latest_trc(store, ISD_OF(ca->ia), now);

	if (!latest)
		return NEVER;
	nanos until = MIN(ca->validity.until, latest->payload.validity.until);

	if (trc_anchors(latest, ca))
		return until;
	const trc *previous = predecessor_of(store, latest);

	if (!previous || !trc_anchors(previous, ca))
		return NEVER;
	until = MIN(until, previous->payload.validity.until);
	return MIN(until, latest->payload.validity.from + latest->payload.grace_period);
}

static const trc *trc_in_force(const trust_store *store, uint16_t isd, nanos now, struct error *err)
{
	const trc *latest = trust_store_latest_trc(store, isd, now);

	if (!latest)
		error_set(err,
		          find_isd(store, isd) ? "the TRC of ISD %u is not valid yet"
		                               : "no TRC of ISD %u is installed",
		          isd);
	else if (latest->payload.validity.until < now)
		error_set(err, "%s expired at %s", trc_id_str(latest->payload.id),
		          time_str(latest->payload.validity.until));
	else
		return latest;
	return NULL;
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
	return trc_in_force(store, ISD_OF(certs->as->ia), now, err) &&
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
	const struct isd *isd = find_isd(store, ISD_OF(certs->as->ia));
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
	struct isd *isd = find_isd(store, ISD_OF(certs->as->ia));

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
	FOR_EACH(known, (EVP_PKEY **)store->keys->pdata, store->keys->len)
		if (EVP_PKEY_eq(*known, key) == 1)
			return;
	/* A chain holds on to its key, so only one that never found its chain is lost. */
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

static bool knows_signers_trc(const trust_store *store, const struct signer_id *id,
                              const trc *latest, struct error *err)
{
	struct trc_id theirs = {ISD_OF(id->ia), id->trc_base, id->trc_serial}, next;

	if (id->trc_base != latest->payload.id.base)
		return fail(err, "%s signs under %s, of another base than our %s", ia_str(id->ia),
		            trc_id_str(theirs), trc_id_str(latest->payload.id));
	return !trust_store_is_behind(store, id, &next) ||
	       fail(err, "%s signs under %s, which is not held", ia_str(id->ia),
	            trc_id_str(theirs));
}

chain *trust_store_find(trust_store *store, const struct signer_id *id, struct span span, nanos now,
                        struct error *err)
{
	const trc *latest = trc_in_force(store, ISD_OF(id->ia), now, err);
	const GPtrArray *chains = g_hash_table_lookup(store->ases, &id->ia);
	bool known = false;

	if (!latest || !knows_signers_trc(store, id, latest, err))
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
	const trc *latest = trc_in_force(store, ISD_OF(ia), now, err);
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
