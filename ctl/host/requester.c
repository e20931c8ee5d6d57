#include "host/requester.h"

struct requester {
	struct event_base *loop;
	struct socket_options options;
	GPtrArray *sockets;
	GHashTable *by_next_hop; /* IP address to one of the sockets */
	response_callback *receive;
	void *arg;
};

size_t scmp_packet_size(const struct scion_addr *from, const struct remote *to,
                        const struct scmp *message)
{
	struct scion_packet packet = {
		.dst = to->addr, .src = *from, .path = to->path, .protocol = PROTOCOL_SCMP};

	return packet_header_len(&packet) + scmp_header_len(message->type) + message->data.len;
}

static bool read_quote(struct bytes quote, struct scmp *request)
{
	struct scion_packet packet;

	return packet_decode_quote(quote, &packet) && packet.protocol == PROTOCOL_SCMP &&
	       scmp_decode(packet.payload, request) &&
	       (request->type == SCMP_ECHO_REQUEST || request->type == SCMP_TRACEROUTE_REQUEST);
}

static void on_scmp(void *arg, const struct datagram *datagram, const struct scmp *message)
{
	requester *r = arg;
	struct scmp request = *message;
	bool is_reply = message->type == SCMP_ECHO_REPLY || message->type == SCMP_TRACEROUTE_REPLY;

	if (is_reply || (SCMP_IS_ERROR(message->type) && read_quote(message->data, &request)))
		r->receive(r->arg,
		           &(struct response){
				   request.sequence, message, &datagram->from.addr,
				   scmp_packet_size(&datagram->to, &datagram->from, message)});
}

static scion_socket *socket_at(requester *r, const struct ip *local, struct error *err)
{
	struct host host = host_from_ip(local);

	FOR_EACH(open, r->sockets->pdata, r->sockets->len)
		if (host_equal(&scion_socket_addr(*open)->host, &host))
			return *open;
	r->options.local.ip = *local;

	scion_socket *sock = scion_socket_open(r->loop, &r->options, err);
	if (sock)
		g_ptr_array_add(r->sockets, sock);
	return sock;
}

static scion_socket *socket_towards(requester *r, const struct endpoint *next_hop,
                                    struct error *err)
{
	scion_socket *sock = g_hash_table_lookup(r->by_next_hop, &next_hop->ip);
	struct ip local;

	if (!sock && local_ip_towards(next_hop, &local, err) && (sock = socket_at(r, &local, err)))
		g_hash_table_insert(r->by_next_hop, g_memdup2(&next_hop->ip, sizeof(next_hop->ip)),
		                    sock);
	return sock;
}

const struct scion_addr *requester_source(requester *r, const struct remote *to, struct error *err)
{
	scion_socket *sock = socket_towards(r, &to->next_hop, err);

	return sock ? scion_socket_addr(sock) : NULL;
}

bool requester_send(requester *r, const struct remote *to, struct scmp request, struct error *err)
{
	scion_socket *sock = socket_towards(r, &to->next_hop, err);

	if (!sock)
		return false;
	/* Routers deliver what comes back to the port that the identifier names. */
	request.identifier = scion_socket_addr(sock)->port;
	return scion_send_scmp(sock, to, &request, err);
}

requester *requester_new(struct event_base *loop, const as_config *config,
                         response_callback *receive, void *arg)
{
	static const struct socket_handlers handlers = {.scmp = on_scmp};
	requester *r = g_new(requester, 1);

	*r = (requester){
		.loop = loop,
		.options = {config->ia, .ports = config->dispatched_ports, &handlers, r},
		.sockets = g_ptr_array_new_with_free_func((GDestroyNotify)scion_socket_close),
		.by_next_hop = g_hash_table_new_full(ip_key_hash, ip_key_equal, g_free, NULL),
		.receive = receive,
		.arg = arg,
	};
	return r;
}

void requester_free(requester *r)
{
	if (!r)
		return;
	g_hash_table_unref(r->by_next_hop);
	g_ptr_array_unref(r->sockets);
	g_free(r);
}
