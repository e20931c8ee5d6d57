#include "supervisor/admin.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

/* On each socket. Once the shared ones are taken, every user may still have a few. */
#define SHARED_CONNECTIONS 64
#define CONNECTIONS_PER_USER 4
#define MAX_CONNECTIONS 256
#define MAX_REQUEST 256
#define TIME_TO_TALK (10 * SECOND)

struct listener {
	struct admin *admin;
	bool privileged;
	char *path;
	int fd;
	struct event *readable;
	GQueue requests;
};

struct admin {
	struct event_base *loop;
	admin_handler *handler;
	void *arg;
	struct listener listeners[2];
};

struct admin_request {
	struct listener *listener;
	uid_t user;
	struct channel *channel; /* NULL if the caller left while the handler held the request */
	struct timer *timeout;
	enum {
		WAITING,
		HELD,
		ANSWERED
	} state;
};

static void hang_up(void *arg)
{
	struct admin_request *request = arg;

	g_clear_pointer(&request->channel, channel_free);
	if (request->state == HELD)
		return;
	g_queue_remove(&request->listener->requests, request);
	timer_free(request->timeout);
	g_free(request);
}

static void answer(struct admin_request *request, const char *type, json_t *body)
{
	request->state = ANSWERED;
	if (request->channel)
		channel_send(request->channel, type, json_incref(body), -1);
	timer_set(request->timeout, request->channel ? TIME_TO_TALK : 0);
}

void admin_reply(struct admin_request *request, json_t *tables)
{
	answer(request, REPLY_TABLES, tables);
}

void admin_refuse(struct admin_request *request, const char *text)
{
	g_autoptr(json_t) body = json_pack("{so}", "text", json_text(text));

	answer(request, REPLY_REFUSAL, body);
}

static void on_request(void *arg, struct message *message)
{
	struct admin_request *request = arg;
	const struct admin *admin = request->listener->admin;

	if (request->state != WAITING) {
		hang_up(request);
		return;
	}
	request->state = HELD;
	timer_stop(request->timeout);
	admin->handler(admin->arg, request, message->type, request->listener->privileged);
}

static bool has_room_for(const struct listener *listener, uid_t user)
{
	unsigned all = listener->requests.length, own = 0;

	for (const GList *each = listener->requests.head; each; each = each->next)
		own += ((const struct admin_request *)each->data)->user == user;
	return all < SHARED_CONNECTIONS ||
	       (own < CONNECTIONS_PER_USER && (all < MAX_CONNECTIONS || user == 0));
}

static void on_connection(evutil_socket_t listening, short what, void *arg)
{
	static const struct channel_handlers handlers = {on_request, hang_up};
	auto_fd int fd = accept4(listening, NULL, NULL, SOCK_CLOEXEC);
	struct listener *listener = arg;
	struct admin_request *request;
	struct ucred caller;

	if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &caller, &(socklen_t){sizeof(caller)}) < 0 ||
	    !has_room_for(listener, caller.uid))
		return;
	request = g_new0(struct admin_request, 1);
	request->listener = listener;
	request->user = caller.uid;
	request->channel = channel_new(listener->admin->loop, g_steal_fd(&fd), MAX_REQUEST,
	                               &handlers, request);
	request->timeout = timer_new(listener->admin->loop, hang_up, request);
	timer_set(request->timeout, TIME_TO_TALK);
	g_queue_push_tail(&listener->requests, request);
}

int unix_socket_at(const char *path, bool listening)
{
	g_autofree char *folder = g_path_get_dirname(path), *name = g_path_get_basename(path);
	auto_fd int folder_fd = open(folder, O_PATH | O_CLOEXEC);
	auto_fd int fd =
		folder_fd < 0 ? -1 : socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	struct sockaddr_un address = {.sun_family = AF_UNIX};

	if (g_strlcpy(address.sun_path, path, sizeof(address.sun_path)) >= sizeof(address.sun_path))
		snprintf(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d/%s",
		         folder_fd, name);
	if (fd < 0 ||
	    (listening ? bind : connect)(fd, (struct sockaddr *)&address, sizeof(address)) < 0)
		return -1;
	return g_steal_fd(&fd);
}

/* Nobody can connect before listen(), by when the mode is set. */
static bool listen_at(struct listener *listener, struct error *err)
{
	unlink(listener->path);
	listener->fd = unix_socket_at(listener->path, true);
	if (listener->fd < 0 || chmod(listener->path, listener->privileged ? 0600 : 0666) < 0 ||
	    listen(listener->fd, SOMAXCONN) < 0)
		return fail_errno(err, "cannot listen on %s", listener->path);
	listener->readable = event_new(listener->admin->loop, listener->fd, EV_READ | EV_PERSIST,
	                               on_connection, listener);
	event_add(listener->readable, NULL);
	return true;
}

struct admin *admin_open(struct event_base *loop, const char *directory, const char *name,
                         admin_handler *handler, void *arg, struct error *err)
{
	struct admin *admin = g_new(struct admin, 1);

	*admin = (struct admin){
		loop,
		handler,
		arg,
		{
			{admin, true, g_strconcat(directory, "/", name, ADMIN_SUFFIX, NULL), -1},
			{admin, false, g_strconcat(directory, "/", name, MONITOR_SUFFIX, NULL), -1},
		}};
	if (listen_at(&admin->listeners[0], err) && listen_at(&admin->listeners[1], err))
		return admin;
	admin_close(admin);
	return NULL;
}

void admin_close(struct admin *admin)
{
	if (!admin)
		return;
	FOR_EACH(listener, admin->listeners, G_N_ELEMENTS(admin->listeners)) {
		while (listener->requests.head) {
			struct admin_request *request = listener->requests.head->data;

			request->state = ANSWERED;
			hang_up(request);
		}
		g_clear_pointer(&listener->readable, event_free);
		close_fd(&listener->fd);
		unlink(listener->path);
		g_free(listener->path);
	}
	g_free(admin);
}
