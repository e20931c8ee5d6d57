#include "scion/socket.h"

#include "util/sockopt.h"
#include <errno.h>
#include <netinet/in.h>

#define MAX_DATAGRAM 65535
#define DATAGRAMS_PER_TURN 64
#define RECEIVE_BUFFER (2 << 20)

struct scion_socket {
	int fd;
	struct event *readable;
	struct scion_addr addr;
	uint32_t flow_salt;
	const struct socket_handlers *handlers; /* NULL once closed */
	void *arg;
};

static bool is_for_us(const scion_socket *sock, const struct scion_packet *packet)
{
	struct ip own;

	if (packet->dst.ia != sock->addr.ia)
		return false;
	if (packet->dst.host.type == HOST_SERVICE)
		return true;
	if (packet->protocol == PROTOCOL_UDP && packet->dst.port != sock->addr.port)
		return false;
	return host_equal(&packet->dst.host, &sock->addr.host) ||
	       (host_to_ip(&sock->addr.host, &own) && ip_is_unspecified(&own));
}

static void dispatch(scion_socket *sock, struct bytes wire, const struct endpoint *sender)
{
	struct scion_packet packet;
	struct datagram datagram;
	struct scmp message;

	if (!packet_decode(wire, &packet) || !is_for_us(sock, &packet))
		return;
	datagram = (struct datagram){
		.from = {packet.src, packet.path, *sender},
		.to = packet.dst,
		.interface = path_arrival_interface(&packet.path),
		.payload = packet.payload,
	};
	if (!path_reverse(&datagram.from.path))
		return;
	if (packet.protocol == PROTOCOL_UDP && sock->handlers->udp)
		sock->handlers->udp(sock->arg, &datagram);
	else if (packet.protocol == PROTOCOL_SCMP && sock->handlers->scmp &&
	         scmp_decode(packet.payload, &message))
		sock->handlers->scmp(sock->arg, &datagram, &message);
}

static void on_readable(evutil_socket_t fd, short what, void *arg)
{
	scion_socket *sock = g_rc_box_acquire(arg);
	uint8_t wire[MAX_DATAGRAM];

	for (int i = 0; i < DATAGRAMS_PER_TURN && sock->handlers; i++) {
		struct sockaddr_storage address;
		socklen_t address_len = sizeof(address);
		ssize_t len = recvfrom(fd, wire, sizeof(wire), 0, (struct sockaddr *)&address,
		                       &address_len);
		struct endpoint sender;

		if (len < 0)
			break;
		sender = endpoint_from_sockaddr(&address);
		dispatch(sock, (struct bytes){wire, len}, &sender);
	}
	g_rc_box_release(sock);
}

static bool bind_to(int fd, const struct endpoint *local)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_sockaddr(local, &address);

	return bind(fd, (struct sockaddr *)&address, len) == 0;
}

static bool bind_within(int fd, struct endpoint local, struct port_range ports)
{
	unsigned count, start;

	if (local.port || !ports.last)
		return bind_to(fd, &local);
	count = ports.last - ports.first + 1;
	start = g_random_int_range(0, count);
	for (unsigned i = 0; i < count; i++) {
		local.port = ports.first + (start + i) % count;
		if (bind_to(fd, &local))
			return true;
		if (errno != EADDRINUSE && errno != EACCES)
			break;
	}
	return false;
}

static bool bound_endpoint(int fd, struct endpoint *endpoint)
{
	struct sockaddr_storage address = {0};
	socklen_t len = sizeof(address);

	if (getsockname(fd, (struct sockaddr *)&address, &len) < 0)
		return false;
	*endpoint = endpoint_from_sockaddr(&address);
	return true;
}

int underlay_open(struct endpoint *local, struct port_range ports, struct error *err)
{
	auto_fd int fd = socket(local->ip.family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd >= 0) {
		/* The size is capped silently. A free bind outlasts IPv6's address detection. */
		set_option(fd, SOL_SOCKET, SO_RCVBUF, RECEIVE_BUFFER);
		set_option(fd, IPPROTO_IP, IP_FREEBIND, local->port != 0);
		if (local->ip.family == AF_INET6)
			set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
		if (bind_within(fd, *local, ports) && bound_endpoint(fd, local))
			return g_steal_fd(&fd);
	}
	error_set_errno(err, "cannot listen on UDP %s", endpoint_str(local));
	return -1;
}

scion_socket *scion_socket_open(struct event_base *loop, const struct socket_options *options,
                                struct error *err)
{
	static const struct socket_handlers deaf;
	struct endpoint local = options->local;
	int fd = underlay_open(&local, options->ports, err);
	scion_socket *sock;

	if (fd < 0)
		return NULL;
	sock = g_rc_box_new(scion_socket);
	*sock = (scion_socket){
		.fd = fd,
		.readable = event_new(loop, fd, EV_READ | EV_PERSIST, on_readable, sock),
		.addr = scion_addr_of(options->ia, &local),
		.handlers = options->handlers ?: &deaf,
		.arg = options->arg,
	};
	event_add(sock->readable, NULL);
	return sock;
}

void scion_socket_close(scion_socket *sock)
{
	if (!sock)
		return;
	event_free(sock->readable);
	close_fd(&sock->fd);
	sock->handlers = NULL;
	g_rc_box_release(sock);
}

const struct scion_addr *scion_socket_addr(const scion_socket *sock)
{
	return &sock->addr;
}

void scion_socket_change_flow(scion_socket *sock)
{
	sock->flow_salt = g_random_int_range(0, 1 << 19);
}

static bool send_packet(scion_socket *sock, const struct scion_addr *from, const struct remote *to,
                        uint8_t protocol, struct bytes payload, struct error *err)
{
	struct scion_packet packet = {
		.flow_id = 1 + (from->port << 3 ^ to->addr.port ^ sock->flow_salt),
		.dst = to->addr,
		.src = *from,
		.path = to->path,
		.protocol = protocol,
		.payload = payload,
	};
	uint8_t wire[MAX_DATAGRAM];
	size_t len = packet_encode(&packet, wire, sizeof(wire));
	struct sockaddr_storage address;
	socklen_t address_len = endpoint_to_sockaddr(&to->next_hop, &address);

	if (len == 0)
		return fail(err, "%zu bytes do not fit in a packet", payload.len);
	return sendto(sock->fd, wire, len, 0, (struct sockaddr *)&address, address_len) >= 0 ||
	       fail_errno(err, "cannot send to %s", endpoint_str(&to->next_hop));
}

bool scion_send_udp(scion_socket *sock, const struct remote *to, struct bytes payload,
                    struct error *err)
{
	return send_packet(sock, &sock->addr, to, PROTOCOL_UDP, payload, err);
}

bool scion_send_udp_from(scion_socket *sock, uint16_t port, const struct remote *to,
                         struct bytes payload, struct error *err)
{
	struct scion_addr from = {sock->addr.ia, sock->addr.host, port};

	return send_packet(sock, &from, to, PROTOCOL_UDP, payload, err);
}

bool scion_send_scmp(scion_socket *sock, const struct remote *to, const struct scmp *message,
                     struct error *err)
{
	uint8_t encoded[MAX_DATAGRAM];
	size_t len = scmp_encode(message, encoded, sizeof(encoded));

	if (len == 0)
		return fail(err, "%zu bytes do not fit in a packet", message->data.len);
	return send_packet(sock, &sock->addr, to, PROTOCOL_SCMP, (struct bytes){encoded, len}, err);
}

bool local_ip_towards(const struct endpoint *peer, struct ip *local, struct error *err)
{
	auto_fd int fd = socket(peer->ip.family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_sockaddr(peer, &address);
	struct endpoint chosen;

	if (fd < 0 || connect(fd, (struct sockaddr *)&address, len) < 0 ||
	    !bound_endpoint(fd, &chosen))
		return fail_errno(err, "cannot reach %s", endpoint_str(peer));
	*local = chosen.ip;
	return true;
}
