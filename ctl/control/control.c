/* Only assembly: the parts are made in the order in which they need each other. */
#include "control/control.h"

#include "beacon/beaconing.h"
#include "gateway/discovery.h"
#include "host/daemon.h"
#include "trust/service.h"
#include "util/log.h"

/* The lookup has its own cache; the path finder's only spares it a burst of equal questions. */
#define FINDER_MAX_AGE (100 * MILLISECOND)

struct control {
	char *name;
	struct settings settings;
	struct store *store;
	rpc *node;
	trust_service *trust;
	verifier *verifier;
	struct lookup *lookup;
	path_finder *finder;
	daemon_api *daemon;
	struct beaconing *beaconing;
};

static const struct control_config *own_config(const struct control *self)
{
	return (const struct control_config *)config_entry(self->settings.as, self->name);
}

static void trust_changed(void *arg)
{
	struct control *self = arg;

	beaconing_note_trust(self->beaconing);
}

static bool find_route(void *arg, isd_as ia, struct remote *to)
{
	struct control *self = arg;

	return path_finder_route(self->finder, ia, to);
}

static void receive_scmp(void *arg, const struct datagram *datagram, const struct scmp *message)
{
	struct control *self = arg;
	struct path_interface down;

	if (!beaconing_note_scmp(self->beaconing, datagram, message) &&
	    scmp_revocation(message, &down)) {
		lookup_revoke(self->lookup, down.ia, down.id, REVOCATION_LIFETIME);
		path_finder_revoke(self->finder, down);
	}
}

static bool listen_for_calls(struct control *self, struct error *err)
{
	const as_config *as = self->settings.as;
	struct rpc_scion_options options = {
		.ia = as->ia,
		.address = own_config(self)->entry.address,
		.ports = as->dispatched_ports,
		.scmp = receive_scmp,
		.arg = self,
	};

	return rpc_open_scion(self->node, &options, err) &&
	       rpc_listen_tcp(self->node, &options.address, err);
}

static void assemble(struct control *self, const struct child_context *context)
{
	struct event_base *loop = context->loop;
	const as_config *as = self->settings.as;

	self->trust = trust_service_new(context, self->node,
	                                &(struct trust_hooks){trust_changed, find_route, self});

	trust_store *trust = trust_service_store(self->trust);

	self->verifier = verifier_new(loop, trust, trust_service_fetcher(self->trust));
	self->lookup = lookup_new(&(struct lookup_context){loop, self->name, self->node, trust,
	                                                   self->verifier, self->store},
	                          as);
	self->finder = path_finder_new(
		loop, as, trust,
		(struct segment_source){lookup_fetch, lookup_cancel, self->lookup, FINDER_MAX_AGE});
	self->daemon = daemon_api_new(loop, self->finder, trust);
	rpc_set_routers(self->node, as);
	discovery_serve(self->node, as);
	self->beaconing = beaconing_new(&(struct beaconing_context){loop, self->name, self->node,
	                                                            trust, self->verifier,
	                                                            self->lookup, self->store},
	                                self->settings);
}

static void stop(void *child)
{
	struct control *self = child;

	g_clear_pointer(&self->beaconing, beaconing_free);
	g_clear_pointer(&self->daemon, daemon_api_free);
	g_clear_pointer(&self->finder, path_finder_free);
	g_clear_pointer(&self->lookup, lookup_free);
	g_clear_pointer(&self->verifier, verifier_free);
	g_clear_pointer(&self->trust, trust_service_free);
	g_clear_pointer(&self->node, rpc_free);
	store_close(self->store);
	g_free(self->name);
	g_free(self);
}

static void *start(const struct child_context *context, struct error *err)
{
	struct control *self = g_new(struct control, 1);

	*self = (struct control){g_strdup(context->name), context->settings,
	                         .node = rpc_new(context->loop)};
	if (listen_for_calls(self, err) &&
	    (self->store = store_open(context->loop, context->state_directory, err))) {
		assemble(self, context);
		if (daemon_api_apply(self->daemon, self->settings.as, &own_config(self)->daemon,
		                     err))
			return self;
	}
	stop(self);
	return NULL;
}

static void apply(void *child, struct settings settings)
{
	struct control *self = child;
	struct error err;

	self->settings = settings;
	trust_service_apply(self->trust, settings.as);
	lookup_apply(self->lookup, settings.as);
	path_finder_apply(self->finder, settings.as);
	beaconing_apply(self->beaconing, settings);
	rpc_set_routers(self->node, settings.as);
	discovery_serve(self->node, settings.as);
	if (!daemon_api_apply(self->daemon, settings.as, &own_config(self)->daemon, &err))
		log_error("cannot serve the daemon API: %s", err.text);
}

static void receive(void *child, struct message *message)
{
	struct control *self = child;

	trust_service_receive(self->trust, message);
}

static void report_keys(const struct forwarding_keys *keys, struct report *report)
{
	report_row(
		report, "keys",
		json_pack("{ss ss ss}", "source", report->source, "signing",
	                  forwarding_key_fingerprint(&keys->keys[0]).chars, "accepted",
	                  keys->count > 1 ? forwarding_key_fingerprint(&keys->keys[1]).chars : ""));
}

static void report_state(void *child, struct report *report)
{
	struct control *self = child;

	beaconing_report(self->beaconing, report);
	lookup_report(self->lookup, report);
	trust_service_report(self->trust, report);
	rpc_report(self->node, report);
	store_report(self->store, report);
	daemon_api_report(self->daemon, report);
	if (report->topic == TOPIC_DOCTOR)
		report_keys(self->settings.keys, report);
}

static const struct child_ops control_child = {start, stop, apply, receive, report_state};

const struct role control_role = {&control_child, &trust_keeper, .needs_keys = true,
                                  .needs_state = true};
