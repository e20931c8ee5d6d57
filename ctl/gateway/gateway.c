/* Assembles the child, and serves its prefixes. state.h has the design. */
#include "gateway/gateway.h"

#include "gateway/ip_tunnel.h"
#include "gateway/messages.h"
#include "rpc/methods.h"
#include "util/log.h"
#include <sys/random.h>

static void serve_prefixes(void *arg, struct rpc_request *request)
{
	const struct gateway *gateway = arg;
	isd_as caller = request->peer->addr.ia;

	if (!gateway_remote(gateway, caller)) {
		rpc_refuse(request, RPC_PERMISSION_DENIED, "%s is not among this gateway's remotes",
		           ia_str(caller));
		return;
	}

	g_autoptr(GArray) advertised = rules_advertised(gateway->config, caller);
	g_autofree Pb__Prefix *messages = g_new(Pb__Prefix, advertised->len);
	g_autofree Pb__Prefix **pointers = g_new(Pb__Prefix *, advertised->len);
	Pb__PrefixesResponse response = PB__PREFIXES_RESPONSE__INIT;

	response.prefixes = pointers;
	FOR_EACH_PREFIX(prefix, advertised) {
		Pb__Prefix *message = &messages[response.n_prefixes];

		pb__prefix__init(message);
		message->prefix = pb_bytes((struct bytes){prefix->ip.bytes, ip_len(&prefix->ip)});
		message->mask = prefix->len;
		pointers[response.n_prefixes++] = message;
	}
	rpc_reply(request, &response);
}

static void add_prefixes(lpm *table, struct remote_as *remote)
{
	FOR_EACH(prefix, remote->config->prefixes, remote->config->prefix_count)
		lpm_add(table, prefix, remote, ANY_SESSION);
	FOR_EACH_SESSION(session, remote)
		FOR_EACH_PREFIX(prefix, (*session)->accepted)
			lpm_add(table, prefix, remote, session - remote->sessions);
}

static void rebuild_table(void *arg)
{
	struct gateway *gateway = arg;
	nanos start = monotonic_time();

	lpm_free(gateway->table);
	gateway->table = lpm_new();
	FOR_EACH(config, gateway->config->remotes, gateway->config->remote_count)
		add_prefixes(gateway->table, gateway_remote(gateway, config->ia));
	lpm_seal(gateway->table);
	timer_stop(gateway->rebuild);
	gateway->rebuild_time = monotonic_time() - start;
}

static GHashTable *remotes_new(void)
{
	return g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, remote_as_free);
}

static void follow_remotes(struct gateway *gateway)
{
	g_autoptr(GHashTable) before = gateway->remotes;

	gateway->remotes = remotes_new();
	FOR_EACH(config, gateway->config->remotes, gateway->config->remote_count) {
		struct remote_as *remote;

		if (g_hash_table_steal_extended(before, &config->ia, NULL, (void **)&remote))
			remote_as_apply(remote, config);
		else
			remote = remote_as_new(gateway, config);
		g_hash_table_insert(gateway->remotes, &remote->ia, remote);
	}
	rebuild_table(gateway);
}

static bool bind_data(struct gateway *gateway, struct error *err)
{
	struct endpoint address = gateway->config->data;

	if (endpoint_equal(&address, &gateway->bound.data))
		return true;

	int fd = underlay_open(&address, (struct port_range){0}, err);

	if (fd < 0)
		return fail_within(err, "data");
	channel_send(gateway->keeper, MESSAGE_SOCKET, NULL, fd);
	ip_tunnel_set_socket(gateway->tunnel, fd);
	gateway->bound.data = address;
	return true;
}

static bool bind_probe(struct gateway *gateway, struct error *err)
{
	const struct endpoint *address = &gateway->config->probe;

	if (endpoint_equal(address, &gateway->bound.probe))
		return true;

	scion_socket *sock = probe_socket_open(gateway, address, err);

	if (!sock)
		return fail_within(err, "probe");
	scion_socket_close(gateway->probe_socket);
	gateway->probe_socket = sock;
	gateway->bound.probe = *address;
	return true;
}

static bool configure(struct gateway *gateway, const as_config *as, struct error *err)
{
	gateway->as = as;
	gateway->config = (const struct gateway_config *)config_entry(as, gateway->name);
	rpc_set_routers(gateway->node, as);

	bool bound = bind_data(gateway, err) && bind_probe(gateway, err);

	follow_remotes(gateway);
	return bound;
}

static void hurry_lookup(void *ia, void *value, void *arg)
{
	struct remote_as *remote = value;

	if (!remote->search && remote->lookup.failures > 0)
		errand_hurry(&remote->lookup);
}

static void trust_changed(void *arg)
{
	g_hash_table_foreach(((struct gateway *)arg)->remotes, hurry_lookup, NULL);
}

static void assemble(struct gateway *gateway, const struct child_context *context)
{
	const as_config *as = context->settings.as;

	gateway->node = rpc_new(gateway->loop);
	gateway->trust = trust_service_new(context, gateway->node,
	                                   &(struct trust_hooks){trust_changed, .arg = gateway});

	trust_store *store = trust_service_store(gateway->trust);

	gateway->source = remote_source_new(gateway->loop, as, gateway->node, store,
	                                    trust_service_fetcher(gateway->trust));
	gateway->finder =
		path_finder_new(gateway->loop, as, store, remote_source_interface(gateway->source));
	gateway->tunnel = ip_tunnel_new(gateway);
	gateway->rebuild = timer_new(gateway->loop, rebuild_table, gateway);
	rpc_serve(gateway->node, &rpc_prefixes, RPC_OVER_SCION, serve_prefixes, gateway);
}

static void gateway_stop(void *child)
{
	struct gateway *gateway = child;

	ip_tunnel_free(gateway->tunnel);
	scion_socket_close(gateway->probe_socket);
	g_hash_table_unref(gateway->remotes);
	lpm_free(gateway->table);
	timer_free(gateway->rebuild);
	path_finder_free(gateway->finder);
	remote_source_free(gateway->source);
	trust_service_free(gateway->trust);
	rpc_free(gateway->node);
	g_free(gateway->name);
	g_free(gateway);
}

static void *gateway_start(const struct child_context *context, struct error *err)
{
	const as_config *as = context->settings.as;
	struct gateway *gateway = g_new(struct gateway, 1);
	struct rpc_scion_options control = {as->ia, config_entry(as, context->name)->address,
	                                    as->dispatched_ports};

	*gateway = (struct gateway){context->loop, g_strdup(context->name), context->keeper,
	                            .remotes = remotes_new(), .next_stream = g_random_int()};
	assemble(gateway, context);
	if (getentropy(&gateway->probe_token, sizeof(gateway->probe_token)) < 0)
		error_set_errno(err, "cannot get random bytes");
	else if (configure(gateway, as, err) && rpc_open_scion(gateway->node, &control, err))
		return gateway;
	gateway_stop(gateway);
	return NULL;
}

static void gateway_apply(void *child, struct settings settings)
{
	struct gateway *gateway = child;

	trust_service_apply(gateway->trust, settings.as);
	remote_source_apply(gateway->source, settings.as);
	path_finder_apply(gateway->finder, settings.as);
	gateway->bind_error = (struct error){0};
	if (!configure(gateway, settings.as, &gateway->bind_error))
		log_error("%s", gateway->bind_error.text);
}

static void gateway_receive(void *child, struct message *message)
{
	struct gateway *gateway = child;

	if (g_str_equal(message->type, MESSAGE_DEVICE))
		ip_tunnel_set_device(gateway->tunnel, g_steal_fd(&message->fd),
		                     json_is_true(json_object_get(message->body, "udp_offload")));
	else
		trust_service_receive(gateway->trust, message);
}

static void report_state(void *child, struct report *report)
{
	struct gateway *gateway = child;

	gateway_report(gateway, report);
	if (report->topic == TOPIC_DOCTOR || report->topic == TOPIC_STATUS)
		gateway_diagnose(gateway, report);
	rpc_report(gateway->node, report);
	trust_service_report(gateway->trust, report);
}

const struct role gateway_role = {
	.child = &(const struct child_ops){gateway_start, gateway_stop, gateway_apply,
                                           gateway_receive, report_state},
	.keeper = &gateway_keeper,
	.needs_state = true,
};
