/* One remote gateway, and the prefixes that it offers. */
#include "gateway/state.h"
#include "rpc/methods.h"

bool session_accept(struct session *session)
{
	const struct remote_as *remote = session->remote;
	g_autoptr(GArray) before = session->accepted;
	GArray *cut = rules_cut(session->offered, remote->acceptable,
	                        remote->gateway->config->max_prefixes);

	session->offers_too_many = !cut;
	session->accepted = cut ?: prefixes_new();
	return !bytes_equal(prefixes_bytes(before), prefixes_bytes(session->accepted));
}

/* Takes `offered`. */
static void note_offer(struct session *session, GArray *offered)
{
	g_autoptr(GArray) before = session->offered;

	session->offered = offered;
	if (!bytes_equal(prefixes_bytes(before), prefixes_bytes(offered)) &&
	    session_accept(session))
		remote_as_publish(session->remote);
}

void session_expire(struct session *session, nanos now)
{
	if (!session->fetched ||
	    now - session->fetched <= session->remote->gateway->config->hold_time)
		return;
	session->fetched = 0;
	note_offer(session, prefixes_new());
}

/* A malformed prefix is left out, as the reference does. */
static GArray *read_prefixes(const Pb__PrefixesResponse *response)
{
	GArray *offered = prefixes_new();
	struct prefix prefix;

	FOR_EACH(each, response->prefixes, response->n_prefixes)
		if (prefix_from_bytes(bytes_of_pb((*each)->prefix), (*each)->mask, &prefix))
			g_array_append_val(offered, prefix);
	return offered;
}

static void on_prefixes(void *arg, const struct rpc_result *result)
{
	struct session *session = arg;
	const struct gateway_config *config = session->remote->gateway->config;
	const Pb__PrefixesResponse *response = result->response;

	errand_end(&session->fetch, result->status == RPC_OK ? NULL : result->error,
	           config->poll_interval);
	if (result->status != RPC_OK)
		return;
	session->fetched = monotonic_time();
	if (response->n_prefixes > config->max_prefixes) {
		note_offer(session, prefixes_new());
		session->offers_too_many = true;
		return;
	}
	session->offers_too_many &= response->n_prefixes > 0;
	note_offer(session, read_prefixes(response));
}

static void fetch_prefixes(void *arg)
{
	struct session *session = arg;
	const struct gateway *gateway = session->remote->gateway;
	const struct endpoint *control = &session->addresses.control;

	if (!session->up) {
		errand_end(&session->fetch, "it answers no probes", gateway->config->poll_interval);
		return;
	}

	struct remote to = full_path_remote(session->in_use[0]->path, host_from_ip(&control->ip),
	                                    control->port);

	session->fetch.call = rpc_call(gateway->node, (struct rpc_target){.scion = &to},
	                               &rpc_prefixes, NULL, ERRAND_TIMEOUT, on_prefixes, session);
}

struct session *session_new(struct remote_as *remote, const struct gateway_addresses *addresses)
{
	struct session *session = g_new(struct session, 1);

	*session = (struct session){
		.remote = remote,
		.addresses = *addresses,
		.interfaces = g_array_new(false, false, sizeof(uint64_t)),
		.failures =
			g_hash_table_new_full(fingerprint_hash, fingerprint_equal, g_free, g_free),
		.offered = prefixes_new(),
		.accepted = prefixes_new(),
	};
	errand_start(&session->fetch, remote->gateway->loop, fetch_prefixes, session);
	return session;
}

void session_free(struct session *session)
{
	errand_stop(&session->fetch);
	lanes_clear(session);
	g_hash_table_unref(session->failures);
	g_array_unref(session->interfaces);
	g_array_unref(session->offered);
	g_array_unref(session->accepted);
	g_free(session);
}
