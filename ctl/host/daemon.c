#include "host/daemon.h"

#include "host/message_pool.h"
#include "host/path_message.h"
#include "rpc/methods.h"
#include "util/log.h"

struct daemon_api {
	struct event_base *loop;
	path_finder *finder;
	const trust_store *trust;
	const as_config *config;
	struct endpoint address;
	rpc *node; /* its own, so that the API is served on no other address; or NULL */
	GQueue queries;
	uint64_t with_paths, without_paths; /* the queries answered */
};

struct query {
	daemon_api *api;
	GList link;
	struct rpc_request *request;
	struct path_search *search;
};

static void query_free(struct query *query)
{
	g_queue_unlink(&query->api->queries, &query->link);
	g_free(query);
}

static void on_paths(void *arg, GPtrArray *paths, const char *why_none)
{
	struct query *query = arg;
	const Pb__PathsRequest *asked = query->request->message;

	if (paths) {
		g_autoptr(GBytes) response = paths_response_pack(paths);

		query->api->with_paths++;
		rpc_reply_packed(query->request, response);
	} else {
		/* Applications expect an empty list, which has no place for the reason. */
		log_info("no path to %s: %s", ia_str(asked->destination_isd_as), why_none);
		query->api->without_paths++;
		rpc_reply(query->request, &(Pb__PathsResponse)PB__PATHS_RESPONSE__INIT);
	}
	query_free(query);
}

static void start_query(daemon_api *api, struct rpc_request *request, struct path_query asked)
{
	struct query *query = g_new(struct query, 1);

	*query = (struct query){api, {.data = query}, request};
	g_queue_push_tail_link(&api->queries, &query->link);
	query->search = path_find(api->finder, asked, on_paths, query);
}

static void serve_paths(void *arg, struct rpc_request *request)
{
	daemon_api *api = arg;
	const Pb__PathsRequest *asked = request->message;
	bool in_bulk = request->held > RPC_SHARE_OF_REQUESTS;

	if (asked->source_isd_as && asked->source_isd_as != api->config->ia)
		rpc_refuse(request, RPC_INVALID_ARGUMENT, "this daemon knows only paths from %s",
		           ia_str(api->config->ia));
	else if (ISD_OF(asked->destination_isd_as) == 0)
		rpc_refuse(request, RPC_INVALID_ARGUMENT, "ISD 0 is not a destination");
	else if (in_bulk && api->queries.length >= MAX_OPEN_QUERIES)
		rpc_refuse(request, RPC_RESOURCE_EXHAUSTED, "too many path queries at once");
	else
		start_query(api, request,
		            (struct path_query){asked->destination_isd_as, NULL, asked->refresh,
		                                request->host, in_bulk});
}

static void serve_as(void *arg, struct rpc_request *request)
{
	const daemon_api *api = arg;
	const Pb__AsRequest *asked = request->message;
	Pb__AsResponse response = PB__AS_RESPONSE__INIT;

	response.isd_as = asked->isd_as ? asked->isd_as : api->config->ia;
	response.core = trust_store_is_core(api->trust, response.isd_as, wall_time());
	response.mtu = response.isd_as == api->config->ia ? api->config->mtu : 0;
	rpc_reply(request, &response);
}

static void serve_interfaces(void *arg, struct rpc_request *request)
{
	const as_config *config = ((daemon_api *)arg)->config;
	g_autoptr(GPtrArray) pool = g_ptr_array_new_with_free_func(g_free);
	Pb__InterfacesResponse response = PB__INTERFACES_RESPONSE__INIT;

	response.interfaces = pool_pointers(pool, config->interface_count);
	FOR_EACH(interface, config->interfaces, config->interface_count) {
		Pb__InterfaceEntry *entry = POOL_MESSAGE(pool, interface_entry);

		entry->id = (*interface)->id;
		entry->value = interface_message(pool, &(*interface)->router->entry.address);
		response.interfaces[response.n_interfaces++] = entry;
	}
	rpc_reply(request, &response);
}

static void serve_services(void *arg, struct rpc_request *request)
{
	const as_config *config = ((daemon_api *)arg)->config;
	g_autoptr(GPtrArray) pool = g_ptr_array_new_with_free_func(g_free);
	Pb__ServicesResponse response = PB__SERVICES_RESPONSE__INIT;
	Pb__ServiceEntry *entry = POOL_MESSAGE(pool, service_entry);
	Pb__ServiceList list = PB__SERVICE_LIST__INIT;

	list.services = pool_pointers(pool, config->control_count);
	FOR_EACH(control, config->controls, config->control_count)
		list.services[list.n_services++] = address_message(pool, &control->entry.address);
	entry->name = "control";
	entry->value = &list;
	response.services = &entry;
	response.n_services = 1;
	rpc_reply(request, &response);
}

static void serve_port_range(void *arg, struct rpc_request *request)
{
	const daemon_api *api = arg;
	Pb__PortRangeResponse response = PB__PORT_RANGE_RESPONSE__INIT;

	response.dispatched_port_start = api->config->dispatched_ports.first;
	response.dispatched_port_end = api->config->dispatched_ports.last;
	rpc_reply(request, &response);
}

static void serve_interface_down(void *arg, struct rpc_request *request)
{
	daemon_api *api = arg;
	const Pb__PathInterface *down = request->message;

	if (down->id > UINT16_MAX) {
		rpc_refuse(request, RPC_INVALID_ARGUMENT, "an interface ID has 16 bits");
		return;
	}
	path_finder_revoke(api->finder, (struct path_interface){down->isd_as, down->id});
	rpc_reply(request, NULL);
}

static void stop_serving(daemon_api *api)
{
	while (api->queries.head) {
		struct query *query = api->queries.head->data;

		path_search_cancel(query->search);
		rpc_refuse(query->request, RPC_UNAVAILABLE, "the daemon is stopping");
		query_free(query);
	}
	g_clear_pointer(&api->node, rpc_free);
	api->address = (struct endpoint){0};
}

static bool start_serving(daemon_api *api, const struct endpoint *address, struct error *err)
{
	g_autoptr(rpc) node = rpc_new(api->loop);

	if (!rpc_listen_tcp(node, address, err))
		return fail_within(err, "daemon API");
#define SERVE(name) rpc_serve(node, &rpc_daemon_##name, RPC_OVER_TCP, serve_##name, api)
	SERVE(paths);
	SERVE(as);
	SERVE(interfaces);
	SERVE(services);
	SERVE(port_range);
	SERVE(interface_down);
#undef SERVE
	api->node = g_steal_pointer(&node);
	api->address = *address;
	return true;
}

bool daemon_api_apply(daemon_api *api, const as_config *config, const struct endpoint *address,
                      struct error *err)
{
	api->config = config;
	if (endpoint_equal(address, &api->address))
		return true;
	stop_serving(api);
	return !address->ip.family || start_serving(api, address, err);
}

daemon_api *daemon_api_new(struct event_base *loop, path_finder *finder, const trust_store *trust)
{
	daemon_api *api = g_new(daemon_api, 1);

	*api = (daemon_api){loop, finder, trust};
	return api;
}

void daemon_api_free(daemon_api *api)
{
	if (api)
		stop_serving(api);
	g_free(api);
}

void daemon_api_report(const daemon_api *api, struct report *report)
{
	static const struct metric queries = {"sd_path_requests_total", "counter",
	                                      "Path queries to the daemon API."};

	if (report->topic != TOPIC_METRICS || !api->node)
		return;
	report_metric(report, &queries, json_pack("{ss}", "result", "ok_success"), api->with_paths);
	report_metric(report, &queries, json_pack("{ss}", "result", "err_not_found"),
	              api->without_paths);
}
