/*
 * Output is made only as fast as the socket takes it, and a server stops reading while some is left
 * over. An idle connection has no timer: the kernel's keep-alive finds the dead ones.
 */
#include "rpc/tcp.h"

#include "rpc/http2.h"
#include "rpc/peer.h"
#include "util/log.h"
#include "util/sockopt.h"
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <unistd.h>

#define READ_SIZE (16 * KIB)
#define WRITE_SIZE (128 * KIB)
#define ACCEPT_BATCH 16
#define ACCEPT_PAUSE (100 * MILLISECOND)
#define KEEP_ALIVE_SECONDS 120
#define UNACKNOWLEDGED_MS 30000

struct tcp {
	struct connection base;
	int fd;
	struct event *readable, *writable;
	GByteArray *unsent;
};

struct listener {
	rpc *node;
	int fd;
	struct event *readable;
	struct timer *pause;
};

static bool would_block(void)
{
	return errno == EAGAIN || errno == EINTR;
}

/* Keeps what the socket does not take. */
static bool send_or_keep(struct tcp *tcp, const uint8_t *data, size_t len, struct error *err)
{
	ssize_t sent = send(tcp->fd, data, len, MSG_NOSIGNAL);

	if (sent < 0 && !would_block())
		return fail_errno(err, "cannot send");
	sent = MAX(sent, 0);
	if ((size_t)sent == len)
		return true;
	tcp->unsent = g_byte_array_append(g_byte_array_new(), data + sent, len - sent);
	event_add(tcp->writable, NULL);
	if (tcp->base.accepted)
		event_del(tcp->readable);
	return true;
}

static bool flush(struct connection *conn, struct error *err)
{
	struct tcp *tcp = (struct tcp *)conn;
	uint8_t output[WRITE_SIZE];

	for (size_t len = 1; len > 0 && !tcp->unsent;)
		if (!http2_produce(conn, output, sizeof(output), &len, err) ||
		    (len > 0 && !send_or_keep(tcp, output, len, err)))
			return false;
	return tcp->unsent || http2_goes_on(conn, err);
}

static void on_writable(evutil_socket_t fd, short events, void *arg)
{
	struct tcp *tcp = arg;
	g_autoptr(GByteArray) unsent = g_steal_pointer(&tcp->unsent);
	struct error err;

	event_add(tcp->readable, NULL);
	if (send_or_keep(tcp, unsent->data, unsent->len, &err))
		connection_touch(&tcp->base);
	else
		connection_close(&tcp->base, err.text);
}

static bool receive(struct tcp *tcp, struct error *err)
{
	uint8_t input[READ_SIZE];
	ssize_t len = recv(tcp->fd, input, sizeof(input), 0);

	if (len < 0)
		return would_block() || fail_errno(err, "the connection failed");
	if (len == 0)
		return fail(err, "the peer closed the connection");
	return http2_consume(&tcp->base, (struct bytes){input, len}, err);
}

static void on_readable(evutil_socket_t fd, short events, void *arg)
{
	struct tcp *tcp = arg;
	struct error err;

	if (receive(tcp, &err))
		connection_touch(&tcp->base);
	else
		connection_close(&tcp->base, err.text);
}

static void tcp_free(struct connection *conn)
{
	struct tcp *tcp = (struct tcp *)conn;

	http2_stop(conn);
	event_free(tcp->readable);
	event_free(tcp->writable);
	close(tcp->fd);
	g_clear_pointer(&tcp->unsent, g_byte_array_unref);
	g_free(tcp);
}

static struct connection *tcp_new(rpc *node, int fd, bool accepted)
{
	static const struct carrier carrier = {flush, tcp_free};
	struct tcp *tcp = g_new0(struct tcp, 1);

	connection_init(&tcp->base, node, &carrier, accepted);
	tcp->fd = fd;
	tcp->readable = event_new(node->loop, fd, EV_READ | EV_PERSIST, on_readable, tcp);
	tcp->writable = event_new(node->loop, fd, EV_WRITE, on_writable, tcp);
	event_add(tcp->readable, NULL);
	http2_start(&tcp->base);
	connection_touch(&tcp->base);
	return &tcp->base;
}

/* Accepted sockets inherit these options from their listener. */
static int open_socket(int family)
{
	auto_fd int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	bool ready = fd >= 0 && set_option(fd, IPPROTO_TCP, TCP_NODELAY, true) &&
	             set_option(fd, SOL_SOCKET, SO_KEEPALIVE, true) &&
	             set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEP_ALIVE_SECONDS) &&
	             set_option(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, UNACKNOWLEDGED_MS);

	return ready ? g_steal_fd(&fd) : -1;
}

struct connection *tcp_dial(rpc *node, const struct endpoint *address, struct error *err)
{
	struct sockaddr_storage to;
	socklen_t len = endpoint_to_sockaddr(address, &to);
	auto_fd int fd = open_socket(address->ip.family);

	if (fd >= 0 && (connect(fd, (struct sockaddr *)&to, len) == 0 || errno == EINPROGRESS))
		return tcp_new(node, g_steal_fd(&fd), false);
	error_set_errno(err, "cannot connect");
	return NULL;
}

/* The listener stays readable, so without a descriptor to spare it has to rest. */
static void cope_with_shortage(struct listener *listener)
{
	log_warning("cannot accept a connection: %s", g_strerror(errno));
	for (GList *link = listener->node->accepted.head; link; link = link->next) {
		struct connection *conn = link->data;

		if (!conn->remote && !conn->streams.head) {
			listener->node->count.evicted++;
			connection_close(conn, "evicted");
			return;
		}
	}
	event_del(listener->readable);
	timer_set(listener->pause, ACCEPT_PAUSE);
}

static bool accept_one(struct listener *listener)
{
	struct sockaddr_storage from;
	int fd = accept4(listener->fd, (struct sockaddr *)&from, &(socklen_t){sizeof(from)},
	                 SOCK_NONBLOCK | SOCK_CLOEXEC);
	struct error err;

	if (fd < 0) {
		if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM)
			cope_with_shortage(listener);
		return false;
	}
	struct connection *conn = tcp_new(listener->node, fd, true);
	if (!peer_admit(conn, (struct peer_id){.ip = endpoint_from_sockaddr(&from).ip}, &err))
		connection_close(conn, err.text);
	return true;
}

static void on_connection(evutil_socket_t fd, short events, void *arg)
{
	for (int i = 0; i < ACCEPT_BATCH && accept_one(arg); i++)
		continue;
}

static void resume_accepting(void *arg)
{
	struct listener *listener = arg;

	event_add(listener->readable, NULL);
}

bool rpc_listen_tcp(rpc *node, const struct endpoint *address, struct error *err)
{
	struct sockaddr_storage local;
	socklen_t len = endpoint_to_sockaddr(address, &local);
	auto_fd int fd = open_socket(address->ip.family);

	if (fd < 0 || !set_option(fd, SOL_SOCKET, SO_REUSEADDR, true) ||
	    bind(fd, (struct sockaddr *)&local, len) < 0 || listen(fd, SOMAXCONN) < 0)
		return fail_errno(err, "cannot listen on TCP %s", endpoint_str(address));

	struct listener *listener = g_new(struct listener, 1);
	listener->node = node;
	listener->readable =
		event_new(node->loop, fd, EV_READ | EV_PERSIST, on_connection, listener);
	listener->pause = timer_new(node->loop, resume_accepting, listener);
	listener->fd = g_steal_fd(&fd);
	resume_accepting(listener);
	g_ptr_array_add(node->listeners, listener);
	return true;
}

void tcp_listener_free(void *tcp_listener)
{
	struct listener *listener = tcp_listener;

	event_free(listener->readable);
	timer_free(listener->pause);
	close(listener->fd);
	g_free(listener);
}
