/*
 * The router process. The AS file says which links it has; the logbook, the sockets and the devices
 * come from the keeper, in messages that trail a start or a reload. So the wiring is built from
 * whatever is there, and a link simply waits for what it still lacks.
 */
#include "router/router.h"

#include "router/keeper.h"
#include "router/notices.h"
#include "router/pump.h"
#include "util/log.h"
#include <stdlib.h>

struct router {
	struct event_base *loop;
	const char *name;
	struct settings settings;
	struct logbook *logbook;
	struct link_board *board;
	json_t *devices;
	GHashTable *listeners;
	struct wiring *wiring; /* NULL until the devices have come */
	struct liveness *liveness;
	struct pump *pump;
	struct notices *notices;
};

struct listener {
	struct binding binding;
	struct router *router;
	struct event *readable[QUEUE_BFD];
	bool used;
};

static void listener_free(void *arg)
{
	struct listener *listener = arg;

	FOR_EACH(readable, listener->readable, G_N_ELEMENTS(listener->readable))
		g_clear_pointer(readable, event_free);
	binding_close(&listener->binding);
	g_free(listener);
}

static struct listener *listener_for(struct router *router, const struct endpoint *local)
{
	struct listener *listener = g_hash_table_lookup(router->listeners, local);

	if (listener)
		return listener;
	listener = g_new(struct listener, 1);
	*listener = (struct listener){binding_closed(local), router};
	g_hash_table_add(router->listeners, listener);
	return listener;
}

static void readable(int fd, short events, void *arg)
{
	struct listener *listener = arg;

	pump_serve(listener->router->pump, listener->router->wiring, &listener->binding,
	           fd == listener->binding.fds[QUEUE_DATA] ? QUEUE_DATA : QUEUE_CONTROL);
}

static void start_listening(struct router *router, struct listener *listener)
{
	for (enum queue queue = 0; queue < QUEUE_BFD; queue++) {
		listener->readable[queue] = event_new(router->loop, listener->binding.fds[queue],
		                                      EV_READ | EV_PERSIST, readable, listener);
		event_add(listener->readable[queue], NULL);
	}
	liveness_watch(router->liveness, &listener->binding);
}

static gboolean retire(void *key, void *value, void *arg)
{
	struct listener *listener = key;

	if (listener->used)
		return listener->used = false;
	liveness_unwatch(listener->router->liveness, &listener->binding);
	return true;
}

/* Reading starts only when all sockets are there, so that nothing read lacks a way out. */
static void connect_bindings(struct router *router)
{
	struct wiring *wiring = router->wiring;
	bool complete = true;

	FOR_EACH(link, wiring->links, wiring->count) {
		struct listener *listener = listener_for(router, &link->spec->local);

		link->binding = &listener->binding;
		listener->used = true;
		complete &= listener->binding.fds[QUEUE_BFD] >= 0;
	}
	FOR_EACH(link, wiring->links, complete ? wiring->count : 0) {
		struct listener *listener = (struct listener *)link->binding;

		if (!listener->readable[QUEUE_DATA])
			start_listening(router, listener);
	}
	g_hash_table_foreach_remove(router->listeners, retire, NULL);
}

static void rewire(struct router *router)
{
	struct wiring *old = router->wiring;

	if (!router->devices)
		return;
	liveness_pause(router->liveness);
	router->wiring = wiring_new(router->settings, router->name, router->logbook, router->board);
	wiring_inherit_limits(router->wiring, old);
	wiring_set_devices(router->wiring, router->devices);
	connect_bindings(router);
	liveness_resume(router->liveness, router->wiring);
	notices_update(router->notices, router->wiring);
	wiring_free(old);
}

static void take_logbook(struct router *router, const struct message *message)
{
	struct error err;

	router->board = (void *)(uintptr_t)json_get_integer(message->body, "board");
	router->logbook = logbook_map(message->fd, &err);
	if (router->logbook)
		return;
	log_error("%s", err.text);
	exit(EXIT_FAILURE);
}

static void take_socket(struct router *router, struct message *message)
{
	struct endpoint local;

	if (!endpoint_parse(json_get_text(message->body, "local"), &local, NULL))
		return;

	int *fd = &listener_for(router, &local)
	                   ->binding.fds[json_get_integer(message->body, "queue")];

	liveness_pause(router->liveness);
	if (*fd < 0)
		*fd = g_steal_fd(&message->fd);
	liveness_continue(router->liveness);
}

/* The keeper ends every series of messages with the devices. */
static void receive(void *child, struct message *message)
{
	struct router *router = child;

	if (g_str_equal(message->type, MESSAGE_LOGBOOK)) {
		take_logbook(router, message);
	} else if (g_str_equal(message->type, MESSAGE_SOCKET)) {
		take_socket(router, message);
	} else if (g_str_equal(message->type, MESSAGE_DEVICES)) {
		json_decref(router->devices);
		router->devices = json_incref(message->body);
		rewire(router);
	}
}

static void apply(void *child, struct settings settings)
{
	struct router *router = child;

	router->settings = settings;
	rewire(router);
}

static void links_changed(void *arg)
{
	struct router *router = arg;

	notices_update(router->notices, router->wiring);
}

static void *start(const struct child_context *context, struct error *err)
{
	g_autofree struct router *router = g_new(struct router, 1);

	*router = (struct router){context->loop, context->name, context->settings};
	router->liveness = liveness_new(context->loop, links_changed, router, err);
	if (!router->liveness)
		return NULL;
	router->listeners = binding_set_new(listener_free);
	router->pump = pump_new(router->liveness, context->keeper);
	router->notices = notices_new(context->loop);
	return g_steal_pointer(&router);
}

static void stop(void *child)
{
	struct router *router = child;

	liveness_free(router->liveness);
	notices_free(router->notices);
	pump_free(router->pump);
	wiring_free(router->wiring);
	g_hash_table_unref(router->listeners);
	json_decref(router->devices);
	logbook_unmap(router->logbook);
	g_free(router);
}

static const struct child_ops router_child = {start, stop, apply, receive};

const struct role router_role = {&router_child, &router_keeper, .needs_keys = true};
