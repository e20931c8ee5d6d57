#include "host/host.h"

#include "host/daemon.h"
#include "host/remote_source.h"
#include "host/responder.h"
#include "trust/service.h"

struct host_child {
	char *name;
	const struct host_config *own;
	responder *responder;
	rpc *node;
	trust_service *trust;
	remote_source *source;
	path_finder *finder;
	daemon_api *api;
	struct error api_error; /* from the last reload, or empty */
};

static bool serve_api(struct host_child *host, const as_config *config, struct error *err)
{
	host->own = (const struct host_config *)config_entry(config, host->name);
	return daemon_api_apply(host->api, config, &host->own->daemon, err);
}

static void host_stop(void *child)
{
	struct host_child *host = child;

	responder_close(host->responder);
	daemon_api_free(host->api);
	path_finder_free(host->finder);
	remote_source_free(host->source);
	trust_service_free(host->trust);
	rpc_free(host->node);
	g_free(host->name);
	g_free(host);
}

static void *host_start(const struct child_context *context, struct error *err)
{
	const as_config *config = context->settings.as;
	struct host_child *host = g_new0(struct host_child, 1);

	host->name = g_strdup(context->name);
	host->node = rpc_new(context->loop);
	host->trust = trust_service_new(context, host->node, &(struct trust_hooks){0});

	trust_store *store = trust_service_store(host->trust);
	host->source = remote_source_new(context->loop, config, host->node, store,
	                                 trust_service_fetcher(host->trust));
	host->finder = path_finder_new(context->loop, config, store,
	                               remote_source_interface(host->source));
	host->api = daemon_api_new(context->loop, host->finder, store);
	if (serve_api(host, config, err))
		host->responder =
			responder_open(context->loop, config->ia, &host->own->entry.address, err);
	if (host->responder)
		return host;
	host_stop(host);
	return NULL;
}

static void host_apply(void *child, struct settings settings)
{
	struct host_child *host = child;

	trust_service_apply(host->trust, settings.as);
	remote_source_apply(host->source, settings.as);
	path_finder_apply(host->finder, settings.as);
	host->api_error = (struct error){0};
	if (!serve_api(host, settings.as, &host->api_error))
		log_error("%s", host->api_error.text);
}

static void host_receive(void *child, struct message *message)
{
	trust_service_receive(((struct host_child *)child)->trust, message);
}

static json_t *status_row(const struct host_child *host)
{
	const struct endpoint *daemon = &host->own->daemon;

	return json_pack("{ss ss so sI}", "name", host->name, "address",
	                 ip_str(&host->own->entry.address.ip), "daemon",
	                 daemon->ip.family ? json_string(endpoint_str(daemon)) : json_null(),
	                 "scmp_replies", (json_int_t)responder_answered(host->responder));
}

static void host_report(void *child, struct report *report)
{
	static const struct metric replies = {"graft_host_scmp_replies_total", "counter",
	                                      "Echo and traceroute requests answered."};
	struct host_child *host = child;

	if (report->topic == TOPIC_STATUS)
		report_row(report, "hosts", status_row(host));
	if (report->topic == TOPIC_METRICS)
		report_metric(report, &replies, NULL, responder_answered(host->responder));
	if ((report->topic == TOPIC_STATUS || report->topic == TOPIC_DOCTOR) &&
	    *host->api_error.text)
		report_problem(report, "daemon_address", "free or change the address, and reload",
		               "%s", host->api_error.text);
	daemon_api_report(host->api, report);
	trust_service_report(host->trust, report);
}

const struct role host_role = {
	.child = &(const struct child_ops){host_start, host_stop, host_apply, host_receive,
                                           host_report},
	.keeper = &trust_keeper,
	.needs_state = true,
};
