/* The TRCs in a trust store: which is in force, and for how long its roots vouch for a CA. */
#include "pki/store_state.h"

#define MAX_TRCS_PER_ISD 4096
#define NEVER INT64_MIN

static void isd_free(void *data)
{
	struct isd *isd = data;

	g_ptr_array_unref(isd->trcs);
	g_free(isd);
}

GHashTable *isds_new(void)
{
	return g_hash_table_new_full(NULL, NULL, NULL, isd_free);
}

struct isd *store_isd(const trust_store *store, uint16_t number)
{
	return g_hash_table_lookup(store->isds, GUINT_TO_POINTER(number));
}

static int compare_trcs(const void *a, const void *b)
{
	return trc_id_compare((*(trc *const *)a)->payload.id, (*(trc *const *)b)->payload.id);
}

const trc *trust_store_trc(const trust_store *store, struct trc_id id)
{
	const struct isd *isd = store_isd(store, id.isd);

	for (unsigned i = isd ? isd->trcs->len : 0; i-- > 0;) {
		const trc *config = isd->trcs->pdata[i];

		if (trc_id_compare(config->payload.id, id) == 0)
			return config;
	}
	return NULL;
}

const trc *trust_store_latest_trc(const trust_store *store, uint16_t isd, nanos now)
{
	const struct isd *known = store_isd(store, isd);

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
	const struct isd *isd = store_isd(store, ISD_OF(id->ia));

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
	struct isd *isd = store_isd(store, id.isd);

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

const trc *store_trc_in_force(const trust_store *store, uint16_t isd, nanos now, struct error *err)
{
	const trc *latest = trust_store_latest_trc(store, isd, now);

	if (!latest)
		error_set(err,
		          store_isd(store, isd) ? "the TRC of ISD %u is not valid yet"
		                                : "no TRC of ISD %u is installed",
		          isd);
	else if (latest->payload.validity.until < now)
		error_set(err, "%s expired at %s", trc_id_str(latest->payload.id),
		          time_str(latest->payload.validity.until));
	else
		return latest;
	return NULL;
}

bool store_has_signers_trc(const trust_store *store, const struct signer_id *id, const trc *latest,
                           struct error *err)
{
	struct trc_id theirs = {ISD_OF(id->ia), id->trc_base, id->trc_serial}, next;

	if (id->trc_base != latest->payload.id.base)
		return fail(err, "%s signs under %s, of another base than our %s", ia_str(id->ia),
		            trc_id_str(theirs), trc_id_str(latest->payload.id));
	return !trust_store_is_behind(store, id, &next) ||
	       fail(err, "%s signs under %s, which is not held", ia_str(id->ia),
	            trc_id_str(theirs));
}
