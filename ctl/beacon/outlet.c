#include "beacon/outlet.h"

#define MAX_NOTICE_BYTES 32768 /* on one beacon; the rest waits for the next */

struct account {
	isd_as origin;
	nanos used_at;
	bool noticed, with_setback; /* in the latest notices */
	struct docket docket;
};

struct outlet {
	GHashTable *accounts; /* by a pointer to the origin, which is the account itself */
	nanos advised_at;     /* on any origin; 0 if the far end gives no advice */
	uint8_t epoch;        /* of the far end's advice */
};

#define FOR_EACH_ACCOUNT(account, iter, out)                   \
	for (g_hash_table_iter_init(&(iter), (out)->accounts); \
	     g_hash_table_iter_next(&(iter), NULL, (void **)&(account));)

static struct account *account_for(outlet *out, isd_as origin)
{
	struct account *account = g_hash_table_lookup(out->accounts, &origin);

	if (!account) {
		account = g_new(struct account, 1);
		*account = (struct account){origin};
		g_hash_table_add(out->accounts, account);
	}
	return account;
}

struct docket *outlet_docket(outlet *out, isd_as origin)
{
	return &account_for(out, origin)->docket;
}

static void void_advice(outlet *out)
{
	GHashTableIter iter;
	struct account *account;

	FOR_EACH_ACCOUNT(account, iter, out)
		docket_void_advice(&account->docket);
}

/* A neighbour that advises does so with each of its own beacons. This one has been reconfigured. */
static void check_silence(outlet *out, const struct selection_query *query)
{
	if (out->advised_at &&
	    out->advised_at + query->pool->options.policy->hop_lifetime <= query->now) {
		out->advised_at = 0;
		void_advice(out);
	}
}

void select_due(const struct selection_query *query, outlet *const *outlets, size_t outlet_count,
                GArray *picks)
{
	g_autofree struct docket **dockets = g_new(struct docket *, outlet_count);

	for (size_t i = 0; i < outlet_count; i++) {
		struct account *account = account_for(outlets[i], query->shelf->origin);

		check_silence(outlets[i], query);
		account->used_at = query->now;
		dockets[i] = &account->docket;
	}
	select_for_dockets(query, dockets, outlet_count, picks);
}

bool outlet_is_advised(const outlet *out)
{
	return out->advised_at;
}

/* The advice took it for granted, and might keep it from being sent again. */
void outlet_retract(outlet *out, struct receipt receipt)
{
	struct docket *docket = outlet_docket(out, receipt.origin);
	struct delivery *delivery = docket_find(docket, receipt.key);

	if (delivery)
		docket_strike(docket, delivery);
	docket->advised_at = 0;
}

void outlet_note_refusal(outlet *out, struct receipt receipt)
{
	struct delivery *delivery = docket_find(outlet_docket(out, receipt.origin), receipt.key);

	if (delivery)
		delivery->standing = STANDING_DECLINED;
}

void outlet_hear(outlet *out, struct receipt receipt, const struct advice *advice, nanos now)
{
	if (advice->epoch != out->epoch)
		void_advice(out);
	out->epoch = advice->epoch;
	out->advised_at = now;
	docket_hear(outlet_docket(out, receipt.origin), receipt.key, advice, now);
}

GBytes *outlet_notices(outlet *out, const pool *p)
{
	GByteArray *wire = g_byte_array_new();
	GHashTableIter iter;
	struct account *account;
	struct notice notice;
	uint16_t setbacks;

	FOR_EACH_ACCOUNT(account, iter, out) {
		account->noticed = out->advised_at &&
		                   notice_draft(p, account->origin, &notice, &setbacks) &&
		                   wire->len + notice_size(&notice) <= MAX_NOTICE_BYTES &&
		                   notice_address(&notice, setbacks, &account->docket);
		if (!account->noticed)
			continue;
		account->with_setback = notice.setback;
		notice_encode(&notice, wire);
	}
	return g_byte_array_free_to_bytes(wire);
}

void outlet_retell(outlet *out)
{
	GHashTableIter iter;
	struct account *account;

	FOR_EACH_ACCOUNT(account, iter, out)
		if (account->noticed)
			notice_retract(&account->docket, account->with_setback);
}

/* Those on an origin that has no shelf are dropped, or made-up origins could fill the outlet. */
void outlet_hear_notices(outlet *out, const pool *p, struct bytes wire, nanos now, GArray *wanted)
{
	wire.len = MIN(wire.len, MAX_NOTICE_BYTES);
	for (struct notice notice; out->advised_at && notice_decode(&wire, &notice);) {
		if (!pool_shelf(p, notice.origin))
			continue;

		struct docket *docket = outlet_docket(out, notice.origin);

		notice_hear(docket, &notice, now);
		if (docket_invites(docket))
			g_array_append_val(wanted, notice.origin);
	}
}

/* The origin has then been gone for longer than any hop lives. */
static int has_lapsed(void *key, void *value, void *arg)
{
	struct account *account = value;
	nanos now = *(nanos *)arg;

	docket_expire(&account->docket, now);
	return account->docket.count == 0 &&
	       MAX(account->used_at, account->docket.advised_at) + DAY <= now;
}

void outlet_expire(outlet *out, nanos now)
{
	g_hash_table_foreach_remove(out->accounts, has_lapsed, &now);
}

void outlet_forget(outlet *out)
{
	g_hash_table_remove_all(out->accounts);
	out->advised_at = 0;
}

static void account_free(void *account)
{
	g_free(((struct account *)account)->docket.deliveries);
	g_free(account);
}

outlet *outlet_new(void)
{
	outlet *out = g_new0(outlet, 1);

	out->accounts = g_hash_table_new_full(ia_key_hash, g_int64_equal, account_free, NULL);
	return out;
}

void outlet_free(outlet *out)
{
	if (out)
		g_hash_table_unref(out->accounts);
	g_free(out);
}
