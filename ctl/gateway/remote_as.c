/* One remote AS: the paths to it, and which gateways it has. */
#include "gateway/messages.h"
#include "gateway/state.h"
#include "host/metadata.h"
#include "rpc/methods.h"

#define MAX_KNOWN_PATHS 200
#define MAX_INTERFACES 1024 /* that one gateway may be entered by */
#define BUSY_TIME (10 * SECOND)
#define IDLE_SLOWDOWN 10
/* The table is built anew for each change, but for no more than this share of the time. */
#define REBUILD_SHARE 20

void remote_as_publish(struct remote_as *remote)
{
	struct gateway *gateway = remote->gateway;
	g_autoptr(GArray) learnt = prefixes_new();

	FOR_EACH_SESSION(session, remote)
		g_array_append_vals(learnt, (*session)->accepted->data, (*session)->accepted->len);
	channel_send(gateway->keeper, MESSAGE_LEARNT,
	             json_pack("{ss so}", "isd_as", ia_str(remote->ia), "prefixes",
	                       json_bytes(prefixes_bytes(learnt))),
	             -1);
	remote->published = true;
	if (!timer_is_set(gateway->rebuild))
		timer_set(gateway->rebuild, REBUILD_SHARE * gateway->rebuild_time);
}

bool remote_as_has(const struct remote_as *remote, int family, const uint8_t *address)
{
	const struct lpm_entry *entry = lpm_find(remote->gateway->table, family, address);

	while (entry && entry->owner != remote)
		entry = entry->wider;
	return entry;
}

const struct session *remote_as_session(const struct remote_as *remote)
{
	const struct session *fallback = NULL;

	FOR_EACH_SESSION(session, remote) {
		if ((*session)->up)
			return *session;
		if (!fallback && (*session)->in_use_count > 0)
			fallback = *session;
	}
	return fallback;
}

const struct session *session_for(const struct lpm_entry *longest)
{
	const struct session *fallback = NULL;

	for (const struct lpm_entry *entry = longest; entry && entry->len == longest->len;
	     entry = entry->wider) {
		const struct remote_as *remote = entry->owner;
		const struct session *session = entry->tag == ANY_SESSION
		                                        ? remote_as_session(remote)
		                                        : remote->sessions[entry->tag];

		if (session && session->up)
			return session;
		if (!fallback && session && session->in_use_count > 0)
			fallback = session;
	}
	return fallback;
}

static void renew_lanes(struct remote_as *remote)
{
	FOR_EACH_SESSION(session, remote)
		lanes_renew(*session, monotonic_time());
}

/* Paths */

static nanos announced_latency(const struct remote_as *remote, const full_path *path)
{
	const struct gateway_paths *wishes = &remote->config->paths;

	if (wishes->prefer != PREFER_LATENCY && !wishes->max_latency)
		return 0;

	g_autoptr(path_metadata) metadata = path_metadata_read(path);
	nanos latency = path_metadata_totals(metadata).latency;

	return MAX(latency, 0);
}

static void forget_path(void *known)
{
	full_path_unref(((struct known_path *)known)->path);
}

/* The AS may be starting too, and finding more paths by the moment. */
static nanos lookup_interval(const struct remote_as *remote)
{
	return CLAMP((monotonic_time() - remote->created) / 2, SECOND / 2, PATH_REFRESH_INTERVAL);
}

/* Without new paths, the old ones stay until they expire. */
static void on_paths(void *arg, GPtrArray *paths, const char *why_none)
{
	struct remote_as *remote = arg;

	remote->search = NULL;
	errand_end(&remote->lookup, why_none, lookup_interval(remote));
	if (paths) {
		g_array_set_size(remote->paths, 0);
		FOR_EACH(path, paths->pdata, MIN(paths->len, MAX_KNOWN_PATHS)) {
			struct known_path known = {full_path_ref(*path),
			                           announced_latency(remote, *path)};

			g_array_append_val(remote->paths, known);
		}
		if (remote->discovery.failures > 0)
			errand_hurry(&remote->discovery);
	}
	renew_lanes(remote);
}

static void look_up_paths(void *arg)
{
	struct remote_as *remote = arg;
	bool eager = remote->lookup.failures > 0 || lookup_interval(remote) < PATH_REFRESH_INTERVAL;

	remote->search =
		path_find(remote->gateway->finder,
	                  (struct path_query){remote->ia, remote->policy, eager}, on_paths, remote);
}

/* Discovery */

static bool read_addresses(const Pb__Gateway *listed, struct gateway_addresses *addresses)
{
	return endpoint_parse(listed->control_address, &addresses->control, NULL) &&
	       endpoint_parse(listed->data_address, &addresses->data, NULL) &&
	       endpoint_parse(listed->probe_address, &addresses->probe, NULL) &&
	       listed->n_allow_interfaces <= MAX_INTERFACES;
}

static bool is_with(const struct session *session, const struct gateway_addresses *addresses)
{
	return session && memcmp(&session->addresses, addresses, sizeof(*addresses)) == 0;
}

static bool is_listed(const struct session *session, const Pb__GatewaysResponse *response)
{
	struct gateway_addresses addresses;

	FOR_EACH(listed, response->gateways, response->n_gateways)
		if (read_addresses(*listed, &addresses) && is_with(session, &addresses))
			return true;
	return false;
}

/* NULL if it would be one too many. */
static struct session *session_with(struct remote_as *remote,
                                    const struct gateway_addresses *addresses)
{
	FOR_EACH_SESSION(session, remote)
		if (is_with(*session, addresses))
			return *session;
	FOR_EACH(place, remote->sessions, MAX_SESSIONS)
		if (!*place)
			return *place = session_new(remote, addresses);
	return NULL;
}

/* False if the list has no gateway that can be used. */
static bool follow_list(struct remote_as *remote, const Pb__GatewaysResponse *response)
{
	struct gateway_addresses addresses;
	struct session *session;
	bool any = false;

	FOR_EACH_SESSION(old, remote) {
		if (!is_listed(*old, response)) {
			g_clear_pointer(old, session_free);
			remote_as_publish(remote);
		}
	}
	FOR_EACH(listed, response->gateways, response->n_gateways) {
		if (!read_addresses(*listed, &addresses) ||
		    !(session = session_with(remote, &addresses)))
			continue;
		g_array_set_size(session->interfaces, 0);
		g_array_append_vals(session->interfaces, (*listed)->allow_interfaces,
		                    (*listed)->n_allow_interfaces);
		any = true;
	}
	renew_lanes(remote);
	return any;
}

static void forget_server(struct remote_as *remote)
{
	remote->discovery_server =
		(struct scion_addr){remote->ia, host_from_service(SERVICE_DISCOVERY)};
}

/* While discovery fails, the sessions go on. */
static void on_gateways(void *arg, const struct rpc_result *result)
{
	struct remote_as *remote = arg;
	const char *error = NULL;

	if (result->status != RPC_OK) {
		error = result->error;
		forget_server(remote);
	} else {
		remote->discovery_server = result->peer->addr;
		if (!follow_list(remote, result->response))
			error = "its control service lists none";
	}
	errand_end(&remote->discovery, error, remote->gateway->config->poll_interval);
}

/* One that is known to work, or else each in turn. */
static const full_path *discovery_path(const struct remote_as *remote)
{
	const struct session *session = remote_as_session(remote);

	if (session && session->up)
		return session->in_use[0]->path;
	return g_array_index(remote->paths, struct known_path,
	                     remote->discovery.all_failures % remote->paths->len)
	        .path;
}

static void discover(void *arg)
{
	struct remote_as *remote = arg;
	const struct scion_addr *server = &remote->discovery_server;

	if (remote->paths->len == 0) {
		/* The first path hurries it. */
		remote->discovery.failures = 1;
		return;
	}

	struct remote to = full_path_remote(discovery_path(remote), server->host, server->port);

	remote->discovery.call = rpc_call(remote->gateway->node, (struct rpc_target){.scion = &to},
	                                  &rpc_gateways, NULL, ERRAND_TIMEOUT, on_gateways, remote);
}

/* Life cycle */

static void tick(void *arg)
{
	struct remote_as *remote = arg;
	struct gateway *gateway = remote->gateway;
	nanos now = monotonic_time(), interval = gateway->config->probe_interval;

	FOR_EACH_SESSION(session, remote) {
		lanes_probe(*session, now);
		session_expire(*session, now);
	}
	gateway->discards[DISCARD_INCOMPLETE] += reassembly_expire(&remote->reassembly, now);
	/* The routes that the child before us learnt have had their time. */
	if (!remote->published && now - remote->created > gateway->config->hold_time)
		remote_as_publish(remote);
	timer_set(remote->tick, now < remote->busy_until ? interval : IDLE_SLOWDOWN * interval);
}

void remote_as_wake(struct remote_as *remote, nanos now)
{
	if (now >= remote->busy_until)
		timer_set(remote->tick, 0);
	remote->busy_until = now + BUSY_TIME;
}

void remote_as_apply(struct remote_as *remote, const struct remote_as_config *config)
{
	bool changed = false;

	g_clear_pointer(&remote->search, path_search_cancel);
	g_clear_pointer(&remote->policy, path_policy_free);
	g_clear_pointer(&remote->acceptable, g_array_unref);
	remote->config = config;
	remote->policy = path_policy_parse(config->paths.sequence, config->paths.acl, NULL);
	remote->acceptable = rules_acceptable(remote->gateway->config, remote->ia);
	FOR_EACH_SESSION(session, remote)
		changed |= session_accept(*session);
	if (changed)
		remote_as_publish(remote);
	renew_lanes(remote);
	errand_hurry(&remote->lookup);
}

struct remote_as *remote_as_new(struct gateway *gateway, const struct remote_as_config *config)
{
	struct remote_as *remote = g_new0(struct remote_as, 1);

	remote->gateway = gateway;
	remote->ia = config->ia;
	remote->created = monotonic_time();
	remote->paths = g_array_new(false, false, sizeof(struct known_path));
	g_array_set_clear_func(remote->paths, forget_path);
	forget_server(remote);
	errand_start(&remote->lookup, gateway->loop, look_up_paths, remote);
	errand_start(&remote->discovery, gateway->loop, discover, remote);
	remote->tick = timer_new(gateway->loop, tick, remote);
	timer_set(remote->tick, g_random_int_range(0, 1000) * MILLISECOND);
	remote_as_apply(remote, config);
	return remote;
}

void remote_as_free(void *arg)
{
	struct remote_as *remote = arg;

	FOR_EACH_SESSION(session, remote)
		session_free(*session);
	path_search_cancel(remote->search);
	errand_stop(&remote->lookup);
	errand_stop(&remote->discovery);
	timer_free(remote->tick);
	reassembly_clear(&remote->reassembly);
	g_clear_pointer(&remote->policy, path_policy_free);
	g_array_unref(remote->acceptable);
	g_array_unref(remote->paths);
	g_free(remote);
}
