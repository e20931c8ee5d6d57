#include "supervisor/exporter.h"

#include "config/config.h"
#include "supervisor/client.h"
#include <event2/buffer.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <sys/resource.h>

#define MAX_HEADERS 8192
#define MAX_DESCRIPTORS 256
#define IDLE_SECONDS 10
/* However many scrape, the routers are asked no more often than this. */
#define FRESH_FOR (250 * MILLISECOND)

struct exporter {
	struct evhttp *http;
	isd_as ia;
	char *runtime_directory;
	GBytes *page;
	nanos rendered;
};

static bool refresh(struct exporter *self, struct error *err)
{
	g_autoptr(json_t) tables = NULL;

	if (self->page && monotonic_time() - self->rendered < FRESH_FOR)
		return true;
	tables = client_survey(self->runtime_directory, TOPIC_METRICS, err);
	if (!tables)
		return false;
	g_bytes_unref(self->page);
	self->page = g_string_free_to_bytes(metrics_render(tables, self->ia));
	self->rendered = monotonic_time();
	return true;
}

static void release_page(const void *data, size_t len, void *page)
{
	g_bytes_unref(page);
}

static void on_scrape(struct evhttp_request *request, void *arg)
{
	struct exporter *self = arg;
	struct error err;

	if (!refresh(self, &err)) {
		log_warning("cannot gather the metrics: %s", err.text);
		evhttp_send_error(request, HTTP_SERVUNAVAIL, NULL);
		return;
	}
	evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type",
	                  "text/plain; version=0.0.4; charset=utf-8");
	evbuffer_add_reference(evhttp_request_get_output_buffer(request), bytes_of(self->page).data,
	                       bytes_of(self->page).len, release_page, g_bytes_ref(self->page));
	evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

static void accept_again(evutil_socket_t fd, short what, void *listener)
{
	evconnlistener_enable(listener);
}

/* libevent 2.1 cannot count connections, so the limit on descriptors does. */
static void on_too_many(struct evconnlistener *listener, void *arg)
{
	log_warning("not accepting connections for a second: %m");
	evconnlistener_disable(listener);
	event_base_once(evconnlistener_get_base(listener), -1, EV_TIMEOUT, accept_again, listener,
	                &(struct timeval){1});
}

static struct evhttp *serve_http(struct event_base *loop, const struct endpoint *local,
                                 struct error *err)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_sockaddr(local, &address);
	struct evconnlistener *listener =
		evconnlistener_new_bind(loop, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_REUSEABLE,
	                                -1, (struct sockaddr *)&address, len);
	struct evhttp *http;

	if (!listener) {
		error_set_errno(err, "cannot listen on TCP %s", endpoint_str(local));
		return NULL;
	}
	http = evhttp_new(loop);
	evhttp_bind_listener(http, listener);
	evconnlistener_set_error_cb(listener, on_too_many);
	evhttp_set_allowed_methods(http, EVHTTP_REQ_GET);
	evhttp_set_max_headers_size(http, MAX_HEADERS);
	evhttp_set_max_body_size(http, 0);
	evhttp_set_timeout(http, IDLE_SECONDS);
	setrlimit(RLIMIT_NOFILE, &(struct rlimit){MAX_DESCRIPTORS, MAX_DESCRIPTORS});
	return http;
}

static void *start(const struct child_context *context, struct error *err)
{
	const as_config *as = context->settings.as;
	struct evhttp *http =
		serve_http(context->loop, &config_entry(as, context->name)->address, err);
	struct exporter *self;

	if (!http)
		return NULL;
	self = g_new(struct exporter, 1);
	*self = (struct exporter){http, as->ia, g_strdup(as->runtime_directory)};
	evhttp_set_cb(http, "/metrics", on_scrape, self);
	return self;
}

static void stop(void *child)
{
	struct exporter *self = child;

	evhttp_free(self->http);
	g_bytes_unref(self->page);
	g_free(self->runtime_directory);
	g_free(self);
}

const struct role exporter_role = {.child = &(const struct child_ops){start, stop}};
