#include "trust/fetch.h"
#include "rpc/methods.h"
#include "trust/inspector.h"

#define FETCH_TIMEOUT (5 * SECOND)
#define MAX_FETCHES 1024
#define MAX_FETCHES_PER_PEER 256
#define SHARE_OF_FETCHES 32 /* for each interface, once the total is reached */
#define MAX_WAITS_PER_FETCH 4096
#define MAX_CHAINS_PER_REPLY 8

/* Compared as memory. */
struct fetch_key {
	struct signer_id id;
	struct supplier peer;
	struct host peer_host;
	struct endpoint tcp;
	bool sibling;
};

struct fetch {
	trust_fetcher *fetcher;
	struct fetch_key key;
	struct remote remote;
	GQueue waits;
	struct timer *start;
	struct rpc_call *call;
	struct inspection *inspection;
	nanos deadline;
	struct trc_id wanted;
	struct error failure; /* empty until there is one */
};

struct trust_wait {
	GList link;
	struct fetch *fetch;
	struct span span;
	trust_callback *done;
	void *arg;
};

struct trust_fetcher {
	struct event_base *loop;
	rpc *node;
	trust_store *store;
	struct inspector *inspector;
	GHashTable *fetches;  /* all of them */
	GHashTable *joinable; /* by key */
	struct fetch_observer observer;
};

static unsigned fetch_key_hash(const void *key)
{
	return bytes_hash(key, sizeof(struct fetch_key));
}

static gboolean fetch_key_equal(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct fetch_key)) == 0;
}

static void fetch_free(void *data)
{
	struct fetch *fetch = data;

	while (fetch->waits.head)
		trust_cancel(fetch->waits.head->data);
	if (fetch->call)
		rpc_cancel(fetch->call);
	if (fetch->inspection)
		inspection_cancel(fetch->inspection);
	timer_free(fetch->start);
	g_free(fetch);
}

trust_fetcher *trust_fetcher_new(struct event_base *loop, rpc *node, trust_store *store)
{
	trust_fetcher *fetcher = g_new(trust_fetcher, 1);

	*fetcher = (trust_fetcher){loop,
	                           node,
	                           store,
	                           inspector_new(loop),
	                           g_hash_table_new_full(NULL, NULL, fetch_free, NULL),
	                           g_hash_table_new(fetch_key_hash, fetch_key_equal)};
	return fetcher;
}

void trust_fetcher_free(trust_fetcher *fetcher)
{
	if (!fetcher)
		return;
	g_hash_table_unref(fetcher->joinable);
	g_hash_table_unref(fetcher->fetches);
	inspector_free(fetcher->inspector);
	g_free(fetcher);
}

void trust_fetcher_observe(trust_fetcher *fetcher, const struct fetch_observer *observer)
{
	fetcher->observer = *observer;
}

void trust_cancel(struct trust_wait *wait)
{
	g_queue_unlink(&wait->fetch->waits, &wait->link);
	g_free(wait);
}

static void answer(struct fetch *fetch, struct trust_wait wait)
{
	const struct fetch_observer *observer = &fetch->fetcher->observer;
	struct error err;
	g_autoptr(chain) certs = trust_store_find(fetch->fetcher->store, &fetch->key.id, wait.span,
	                                          wall_time(), &err);
	const char *why = fetch->failure.text[0] ? fetch->failure.text : err.text;

	if (!certs && observer->failure && !fetch->key.sibling)
		observer->failure(observer->arg, fetch->key.id.ia, why);
	wait.done(wait.arg, certs, certs ? NULL : why);
}

static void finish(struct fetch *fetch)
{
	trust_fetcher *fetcher = fetch->fetcher;

	if (g_hash_table_lookup(fetcher->joinable, &fetch->key) == fetch)
		g_hash_table_remove(fetcher->joinable, &fetch->key);
	while (fetch->waits.head) {
		struct trust_wait wait = *(struct trust_wait *)fetch->waits.head->data;

		trust_cancel(fetch->waits.head->data);
		answer(fetch, wait);
	}
	g_hash_table_remove(fetcher->fetches, fetch);
}

static void ask(struct fetch *fetch, const struct rpc_method *method, const void *request,
                rpc_callback *done)
{
	struct rpc_target target = fetch->key.tcp.ip.family
	                                   ? (struct rpc_target){.tcp = &fetch->key.tcp}
	                                   : (struct rpc_target){.scion = &fetch->remote};

	fetch->call = rpc_call(fetch->fetcher->node, target, method, request,
	                       MAX(fetch->deadline - monotonic_time(), MILLISECOND), done, fetch);
}

static bool take_chain(struct fetch *fetch, const Pb__Chain *pair, struct error *err)
{
	const struct fetch_observer *observer = &fetch->fetcher->observer;
	g_autoptr(chain) certs =
		chain_decode_pair(bytes_of_pb(pair->as_cert), bytes_of_pb(pair->ca_cert), err);

	if (!certs)
		return false;
	if (certs->as->ia != fetch->key.id.ia ||
	    !key_id_equal(&certs->as->key_id, &fetch->key.id.key_id))
		return fail(err, "the peer sent another than was asked for");
	if (!trust_store_add_chain(fetch->fetcher->store, certs, wall_time(), err))
		return false;
	if (observer->chain)
		observer->chain(observer->arg, certs);
	return true;
}

static bool take_chains(struct fetch *fetch, const struct rpc_result *result, struct error *err)
{
	const Pb__ChainsResponse *response = result->response;
	bool taken = false;

	if (result->status != RPC_OK)
		return fail(err, "%s", result->error);
	FOR_EACH(pair, response->chains, MIN(response->n_chains, MAX_CHAINS_PER_REPLY))
		taken |= take_chain(fetch, *pair, err);
	return response->n_chains ? taken : fail(err, "the peer has none that is valid now");
}

static void on_chains(void *arg, const struct rpc_result *result)
{
	struct fetch *fetch = arg;
	struct error err;

	fetch->call = NULL;
	if (!take_chains(fetch, result, &err))
		error_set(&fetch->failure, "cannot get the certificate of %s: %s",
		          ia_str(fetch->key.id.ia), err.text);
	finish(fetch);
}

/* For all that are valid now, which serves each waiter whatever its span. */
static void ask_for_chains(struct fetch *fetch)
{
	const struct signer_id *id = &fetch->key.id;
	Pb__ChainsRequest request = PB__CHAINS_REQUEST__INIT;
	Pb__Timestamp now = PB__TIMESTAMP__INIT;

	now.seconds = wall_time() / SECOND;
	request.isd_as = id->ia;
	request.subject_key_id = pb_bytes((struct bytes){id->key_id.bytes, id->key_id.len});
	request.at_least_valid_until = &now;
	/* Leaving this out means the same, and is how siblings know each other. */
	request.at_least_valid_since = fetch->key.sibling ? NULL : &now;
	ask(fetch, &rpc_chains, &request, on_chains);
}

static bool take_trc(struct fetch *fetch, trc *update, const char *error, struct error *err)
{
	const struct fetch_observer *observer = &fetch->fetcher->observer;

	if (trust_store_trc(fetch->fetcher->store, fetch->wanted))
		return true;
	if (!update)
		return fail(err, "%s", error);
	if (!trust_store_install_trc(fetch->fetcher->store, update, err))
		return false;
	if (observer->trc)
		observer->trc(observer->arg, update);
	return true;
}

static void advance(void *arg);

static void on_verdict(void *arg, trc *update, const char *error)
{
	struct fetch *fetch = arg;
	struct error err;

	fetch->inspection = NULL;
	if (!take_trc(fetch, update, error, &err))
		error_set(&fetch->failure, "cannot get %s: %s", trc_id_str(fetch->wanted),
		          err.text);
	advance(fetch);
}

static void on_trc(void *arg, const struct rpc_result *result)
{
	struct fetch *fetch = arg;
	const trust_fetcher *fetcher = fetch->fetcher;
	const Pb__TrcResponse *response = result->response;
	struct trc_id held = {fetch->wanted.isd, fetch->wanted.base, fetch->wanted.serial - 1};

	fetch->call = NULL;
	if (result->status != RPC_OK)
		on_verdict(fetch, NULL, result->error);
	else if (response->trc.len == 0)
		on_verdict(fetch, NULL, "the peer does not have it");
	else if (response->trc.len > PKI_MAX_FILE_SIZE)
		on_verdict(fetch, NULL, "the peer sent more than any TRC may hold");
	else
		fetch->inspection =
			inspect_update(fetcher->inspector, bytes_of_pb(response->trc),
		                       trust_store_trc(fetcher->store, held), fetch->key.peer,
		                       fetch->deadline, on_verdict, fetch);
}

static void ask_for_trc(struct fetch *fetch)
{
	Pb__TrcRequest request = PB__TRC_REQUEST__INIT;

	request.isd = fetch->wanted.isd;
	request.base_number = fetch->wanted.base;
	request.serial_number = fetch->wanted.serial;
	ask(fetch, &rpc_trc, &request, on_trc);
}

/* Without a TRC in force of the signer's base, no chain would be of use. */
static bool chain_would_help(const struct fetch *fetch)
{
	trust_store *store = fetch->fetcher->store;
	const struct signer_id *id = &fetch->key.id;
	nanos now = wall_time();
	const trc *latest = trust_store_latest_trc(store, ISD_OF(id->ia), now);

	if (!latest || latest->payload.id.base != id->trc_base ||
	    latest->payload.validity.until < now)
		return false;
	for (const GList *link = fetch->waits.head; link; link = link->next) {
		const struct trust_wait *wait = link->data;
		g_autoptr(chain) held = trust_store_find(store, id, wait->span, now, NULL);

		if (!held)
			return true;
	}
	return false;
}

static void advance(void *arg)
{
	struct fetch *fetch = arg;
	bool failed = fetch->failure.text[0];

	if (!failed && trust_store_is_behind(fetch->fetcher->store, &fetch->key.id, &fetch->wanted))
		ask_for_trc(fetch);
	else if (!failed && chain_would_help(fetch))
		ask_for_chains(fetch);
	else
		finish(fetch);
}

static bool has_room(const trust_fetcher *fetcher, struct supplier peer)
{
	size_t count = g_hash_table_size(fetcher->joinable), of_interface = 0, of_peer = 0;
	GHashTableIter iter;
	struct fetch_key *key;

	g_hash_table_iter_init(&iter, fetcher->joinable);
	while (count >= MAX_FETCHES_PER_PEER && g_hash_table_iter_next(&iter, (void **)&key, NULL))
		if (key->peer.interface == peer.interface) {
			of_interface++;
			of_peer += key->peer.ia == peer.ia;
		}
	return of_peer < MAX_FETCHES_PER_PEER &&
	       (count < MAX_FETCHES || of_interface < SHARE_OF_FETCHES);
}

/* One that is over a bound fails on the loop's next turn. */
static struct fetch *fetch_for(trust_fetcher *fetcher, const struct fetch_key *key,
                               const struct remote *remote)
{
	struct fetch *running = g_hash_table_lookup(fetcher->joinable, key);

	if (running && running->waits.length < MAX_WAITS_PER_FETCH)
		return running;
	struct fetch *fetch = g_new0(struct fetch, 1);

	fetch->fetcher = fetcher;
	memcpy(&fetch->key, key, sizeof(*key));
	if (remote)
		fetch->remote = *remote;
	fetch->deadline = monotonic_time() + FETCH_TIMEOUT;
	fetch->start = timer_new(fetcher->loop, advance, fetch);
	timer_set(fetch->start, 0);
	g_hash_table_add(fetcher->fetches, fetch);
	if (!running && has_room(fetcher, key->peer))
		g_hash_table_insert(fetcher->joinable, &fetch->key, fetch);
	else
		error_set(&fetch->failure, "too many certificates are being fetched");
	return fetch;
}

/* The interface by which a path leaves our AS; 0 if it does not. */
static uint16_t first_interface(const struct path *path)
{
	struct path back = *path;

	return path_reverse(&back) ? path_arrival_interface(&back) : 0;
}

static struct trust_wait *wait_for(trust_fetcher *fetcher, const struct signer_id *id,
                                   struct rpc_target from, bool sibling, struct trust_wait wanted)
{
	struct trust_wait *wait = g_memdup2(&wanted, sizeof(wanted));
	struct fetch_key key;

	memset(&key, 0, sizeof(key));
	key.id = *id;
	key.sibling = sibling;
	if (from.scion) {
		key.peer.ia = from.scion->addr.ia;
		key.peer.interface = first_interface(&from.scion->path);
		key.peer_host = from.scion->addr.host;
	} else {
		key.tcp = *from.tcp;
	}
	wait->link.data = wait;
	wait->fetch = fetch_for(fetcher, &key, from.scion);
	g_queue_push_tail_link(&wait->fetch->waits, &wait->link);
	return wait;
}

struct trust_wait *trust_fetch(trust_fetcher *fetcher, const struct signer_id *id, struct span span,
                               struct rpc_target from, trust_callback *done, void *arg)
{
	return wait_for(fetcher, id, from, false,
	                (struct trust_wait){.span = span, .done = done, .arg = arg});
}

struct trust_wait *trust_fetch_from_sibling(trust_fetcher *fetcher, const struct signer_id *id,
                                            struct span span, const struct endpoint *sibling,
                                            trust_callback *done, void *arg)
{
	return wait_for(fetcher, id, (struct rpc_target){.tcp = sibling}, true,
	                (struct trust_wait){.span = span, .done = done, .arg = arg});
}
