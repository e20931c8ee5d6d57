/*
 * A reply names neither its request nor its service. So each service is asked from a socket of its
 * own, open only while needed, and a reply settles all requests that went the way it came.
 */
#include "rpc/resolve.h"

#include "proto/discovery.pb-c.h"
#include "rpc/route.h"
#include "util/log.h"
#include "util/protobuf.h"

#define TRANSPORT "QUIC"
#define FIRST_INTERVAL (50 * MILLISECOND)
#define MAX_INTERVAL (200 * MILLISECOND)

struct resolver {
	struct port *port;
	struct resolver **home;
	scion_socket *socket;
	GQueue pending;
};

struct resolution {
	struct resolver *resolver;
	GList link;
	struct remote service;
	struct timer *timer;
	nanos interval;
	resolution_callback *done;
	void *arg;
};

GBytes *resolution_encode(const struct endpoint *server)
{
	struct text text = endpoint_text(server);
	Pb__Address address = PB__ADDRESS__INIT;
	Pb__Transport transport = PB__TRANSPORT__INIT, *transports = &transport;
	Pb__ServiceResolutionResponse response = PB__SERVICE_RESOLUTION_RESPONSE__INIT;

	address.address = text.chars;
	transport.name = TRANSPORT;
	transport.value = &address;
	response.n_transports = 1;
	response.transports = &transports;
	return pb_pack(&response);
}

void resolution_answer(struct port *port, const struct datagram *request)
{
	if (port->options.address.port == 0)
		return;

	g_autoptr(GBytes) encoded = resolution_encode(&port->options.address);
	scion_send_udp_from(port->socket, request->to.port, &request->from, bytes_of(encoded),
	                    NULL);
}

bool resolution_decode(struct bytes payload, struct endpoint *server)
{
	auto_pb Pb__ServiceResolutionResponse *response =
		PB_UNPACK(service_resolution_response, payload);

	for (size_t i = 0; response && i < response->n_transports; i++) {
		const Pb__Transport *transport = response->transports[i];

		if (transport->value && strcmp(transport->name, TRANSPORT) == 0)
			return endpoint_parse(transport->value->address, server, NULL);
	}
	return false;
}

void resolution_cancel(struct resolution *resolution)
{
	struct resolver *resolver = resolution->resolver;

	g_queue_unlink(&resolver->pending, &resolution->link);
	timer_free(resolution->timer);
	g_free(resolution);
	if (resolver->pending.head)
		return;
	*resolver->home = NULL;
	scion_socket_close(resolver->socket);
	g_free(resolver);
}

static void finish(struct resolution *resolution, const struct remote *server)
{
	resolution->done(resolution->arg, server);
	resolution_cancel(resolution);
}

/* The reply's path is the one to use: it is what a one-hop path has become. */
static void on_reply(void *arg, const struct datagram *reply)
{
	struct resolver *resolver = arg;
	struct endpoint address;

	if (!resolution_decode(reply->payload, &address))
		return;
	for (GList *link = resolver->pending.head, *next; link; link = next) {
		struct resolution *resolution = link->data;

		next = link->next;
		if (!route_returns(&resolution->service, reply))
			continue;
		struct remote server = {
			scion_addr_of(reply->from.addr.ia, &address),
			reply->from.path,
			reply->from.path.type == PATH_EMPTY ? address
							    : resolution->service.next_hop,
		};
		finish(resolution, &server);
	}
}

static void on_scmp(void *arg, const struct datagram *datagram, const struct scmp *message)
{
	const struct resolver *resolver = arg;

	port_scmp(resolver->port, datagram, message);
}

static struct resolver *resolver_for(struct port *port, const struct host *host, struct error *err)
{
	static const struct socket_handlers handlers = {on_reply, on_scmp};
	uint16_t service = 0;

	host_to_service(host, &service);
	struct resolver **home = &port->resolvers[service == SERVICE_DISCOVERY];
	if (*home)
		return *home;

	g_autofree struct resolver *resolver = g_new0(struct resolver, 1);
	struct socket_options options = {port->options.ia,
	                                 {port->options.address.ip},
	                                 port->options.ports,
	                                 &handlers,
	                                 resolver};
	resolver->port = port;
	resolver->home = home;
	resolver->socket = scion_socket_open(port->node->loop, &options, err);
	return resolver->socket ? *home = g_steal_pointer(&resolver) : NULL;
}

static void ask(void *arg)
{
	struct resolution *resolution = arg;
	struct error err;

	/* Routers choose a service's instance by flow, and the last choice may be down. */
	scion_socket_change_flow(resolution->resolver->socket);
	if (!scion_send_udp(resolution->resolver->socket, &resolution->service, (struct bytes){0},
	                    &err))
		log_debug("to %s: %s", scion_addr_str(&resolution->service.addr), err.text);
	timer_set(resolution->timer, resolution->interval);
	resolution->interval = MIN(2 * resolution->interval, MAX_INTERVAL);
}

struct resolution *resolution_start(struct port *port, const struct remote *service,
                                    resolution_callback *done, void *arg, struct error *err)
{
	struct resolver *resolver = resolver_for(port, &service->addr.host, err);

	if (!resolver)
		return NULL;

	struct resolution *resolution = g_new(struct resolution, 1);
	*resolution = (struct resolution){
		.resolver = resolver,
		.link.data = resolution,
		.service = *service,
		.timer = timer_new(port->node->loop, ask, resolution),
		.interval = FIRST_INTERVAL,
		.done = done,
		.arg = arg,
	};
	g_queue_push_tail_link(&resolver->pending, &resolution->link);
	ask(resolution);
	return resolution;
}

void resolution_abort_all(struct port *port)
{
	FOR_EACH(resolver, port->resolvers, G_N_ELEMENTS(port->resolvers))
		while (*resolver)
			finish((*resolver)->pending.head->data, NULL);
}
