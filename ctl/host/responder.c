/* It has a plain socket, since a SCION socket can only send from one address. */
#include "host/responder.h"

#include "scion/packet.h"
#include "scion/scmp.h"
#include <unistd.h>

#define BATCH 64

struct responder {
	isd_as ia;
	struct ip ip;
	int fd;
	struct event *readable;
	uint64_t answered;
	uint8_t request[UINT16_MAX], message[UINT16_MAX], reply[UINT16_MAX];
};

static bool is_for_us(const responder *r, const struct scion_addr *dst)
{
	struct ip ip;

	return dst->ia == r->ia && host_to_ip(&dst->host, &ip) &&
	       (ip_is_unspecified(&r->ip) || ip_equal(&ip, &r->ip));
}

static bool turn_into_reply(const responder *r, struct scmp *message)
{
	switch (message->type) {
	case SCMP_ECHO_REQUEST:
		message->type = SCMP_ECHO_REPLY;
		return true;
	case SCMP_TRACEROUTE_REQUEST:
		message->type = SCMP_TRACEROUTE_REPLY;
		message->ia = r->ia;
		message->interface = 0;
		return true;
	default:
		return false;
	}
}

/* Returns the length of the reply, or 0 if none is due. */
static size_t compose_reply(responder *r, struct bytes request)
{
	struct scion_packet packet;
	struct scmp message;

	if (!packet_decode(request, &packet) || packet.protocol != PROTOCOL_SCMP ||
	    !is_for_us(r, &packet.dst) || !scmp_decode(packet.payload, &message) ||
	    !turn_into_reply(r, &message) || !path_reverse(&packet.path))
		return 0;

	struct scion_addr sender = packet.src;
	packet.src = packet.dst;
	packet.dst = sender;
	packet.payload =
		(struct bytes){r->message, scmp_encode(&message, r->message, sizeof(r->message))};
	return packet_encode(&packet, r->reply, sizeof(r->reply));
}

static void on_readable(int fd, short events, void *arg)
{
	responder *r = arg;

	for (int i = 0; i < BATCH; i++) {
		struct sockaddr_storage from;
		socklen_t from_len = sizeof(from);
		ssize_t received = recvfrom(fd, r->request, sizeof(r->request), 0,
		                            (struct sockaddr *)&from, &from_len);

		if (received < 0)
			return;

		size_t len = compose_reply(r, (struct bytes){r->request, received});
		if (len > 0 && sendto(fd, r->reply, len, 0, (struct sockaddr *)&from, from_len) > 0)
			r->answered++;
	}
}

static bool bind_socket(int fd, const struct endpoint *address, struct error *err)
{
	struct sockaddr_storage local;
	socklen_t len = endpoint_to_sockaddr(address, &local);

	return (fd >= 0 && bind(fd, (struct sockaddr *)&local, len) == 0) ||
	       fail_errno(err, "cannot listen on %s", endpoint_str(address));
}

responder *responder_open(struct event_base *loop, isd_as ia, const struct endpoint *address,
                          struct error *err)
{
	auto_fd int fd = socket(address->ip.family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (!bind_socket(fd, address, err))
		return NULL;

	responder *r = g_new0(responder, 1);
	r->ia = ia;
	r->ip = address->ip;
	r->fd = g_steal_fd(&fd);
	r->readable = event_new(loop, r->fd, EV_READ | EV_PERSIST, on_readable, r);
	event_add(r->readable, NULL);
	return r;
}

void responder_close(responder *r)
{
	if (!r)
		return;
	event_free(r->readable);
	close(r->fd);
	g_free(r);
}

uint64_t responder_answered(const responder *r)
{
	return r->answered;
}
