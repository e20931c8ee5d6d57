/*
 * Hands each datagram to its connection, and answers the others without keeping state: with a
 * version negotiation, a Retry, a stateless reset or the address of the service.
 */
#include "rpc/port.h"

#include "config/config.h"
#include "rpc/quic.h"
#include "rpc/resolve.h"
#include "util/log.h"

#define STEM_LEN 8
#define ID_LEN 12
#define LONG_HEADER 0x80
#define TOKEN_LIFETIME (10 * SECOND)
#define MAX_RESET_RANDOM_LEN 27 /* the whole then passes for a packet with the longest ID */
#define RESET_INTERVAL MILLISECOND
#define RESET_BURST 1000

/* Only this process reads it back. */
struct __attribute__((packed)) retry_token {
	nanos issued_at;
	uint8_t first_id_len, first_id[NGTCP2_MAX_CIDLEN];
	uint8_t tag[TAG_LEN];
};

ngtcp2_cid port_new_stem(void)
{
	ngtcp2_cid stem = {.datalen = STEM_LEN};

	random_fill(stem.data, STEM_LEN);
	return stem;
}

ngtcp2_cid port_new_id(const ngtcp2_cid *stem)
{
	ngtcp2_cid id = *stem;

	id.datalen = ID_LEN;
	random_fill(id.data + STEM_LEN, ID_LEN - STEM_LEN);
	return id;
}

static unsigned id_hash(const void *key)
{
	const ngtcp2_cid *id = key;

	return bytes_hash(id->data, id->datalen);
}

static int id_equal(const void *a, const void *b)
{
	return ngtcp2_cid_eq(a, b);
}

static struct secret hash_with_address(const struct secret *key, const struct scion_addr *addr,
                                       struct bytes data)
{
	struct text address = scion_addr_text(addr);
	struct secret bound =
		keyed_hash((struct bytes){key->bytes, SECRET_LEN},
	                   (struct bytes){(const uint8_t *)address.chars, strlen(address.chars)});

	return keyed_hash((struct bytes){bound.bytes, SECRET_LEN}, data);
}

/* With our address: the services of an AS share a key, and must not reset each other's peers. */
void port_reset_token(const struct port *port, const ngtcp2_cid *id, uint8_t *token)
{
	struct secret hash =
		hash_with_address(&port->node->reset_key, scion_socket_addr(port->socket),
	                          (struct bytes){id->data, id->datalen});

	memcpy(token, hash.bytes, NGTCP2_STATELESS_RESET_TOKENLEN);
}

void port_send(struct port *port, const struct remote *to, struct bytes packet)
{
	struct error err;

	if (!scion_send_udp(port->socket, to, packet, &err))
		log_debug("to %s: %s", scion_addr_str(&to->addr), err.text);
}

/* Our own address is believed too, since a dispatcher may stand between the router and us. */
uint16_t port_interface(const struct port *port, const struct datagram *datagram)
{
	const struct ip *sender = &datagram->from.next_hop.ip;

	if (!port->node->as)
		return datagram->interface;

	const struct interface_config *link = config_interface(port->node->as, datagram->interface);

	if (link && (ip_equal(sender, &link->router->entry.address.ip) ||
	             ip_equal(sender, &port->options.address.ip)))
		return link->id;
	return 0;
}

static void answer(struct port *port, const struct datagram *datagram, const uint8_t *packet,
                   ngtcp2_ssize len)
{
	if (len > 0)
		port_send(port, &datagram->from, (struct bytes){packet, len});
}

static void send_versions(struct port *port, const struct datagram *datagram,
                          const ngtcp2_version_cid *ids)
{
	static const uint32_t version = NGTCP2_PROTO_VER_V1;
	uint8_t packet[QUIC_DATAGRAM_LEN];

	answer(port, datagram, packet,
	       ngtcp2_pkt_write_version_negotiation(packet, sizeof(packet), 0x40, ids->scid,
	                                            ids->scidlen, ids->dcid, ids->dcidlen, &version,
	                                            1));
}

/* Shorter than its cause, so that two ports cannot keep each other going. */
static void send_reset(struct port *port, const struct datagram *datagram, const ngtcp2_cid *id)
{
	uint8_t token[NGTCP2_STATELESS_RESET_TOKENLEN], random[MAX_RESET_RANDOM_LEN],
		packet[sizeof(token) + sizeof(random)];
	size_t len = MIN(datagram->payload.len - 1, sizeof(packet));

	if (len < sizeof(token) + NGTCP2_MIN_STATELESS_RESET_RANDLEN ||
	    !rate_limit_allows(&port->resets, RESET_INTERVAL, RESET_BURST, monotonic_time()))
		return;
	port_reset_token(port, id, token);
	random_fill(random, sizeof(random));
	answer(port, datagram, packet,
	       ngtcp2_pkt_write_stateless_reset(packet, len, token, random, len - sizeof(token)));
}

/* Binds a token to the client's address and to the ID that the Retry gave it. */
static struct secret token_tag(const struct port *port, const struct retry_token *token,
                               const struct datagram *datagram, const ngtcp2_cid *id)
{
	uint8_t covered[offsetof(struct retry_token, tag) + NGTCP2_MAX_CIDLEN];

	memcpy(covered, token, offsetof(struct retry_token, tag));
	memcpy(covered + offsetof(struct retry_token, tag), id->data, id->datalen);
	return hash_with_address(
		&port->token_key, &datagram->from.addr,
		(struct bytes){covered, offsetof(struct retry_token, tag) + id->datalen});
}

static void send_retry(struct port *port, const struct datagram *datagram,
                       const ngtcp2_pkt_hd *initial)
{
	struct retry_token token = {monotonic_time(), initial->dcid.datalen};
	ngtcp2_cid id = port_new_stem();
	struct secret tag;
	uint8_t packet[QUIC_DATAGRAM_LEN];

	memcpy(token.first_id, initial->dcid.data, initial->dcid.datalen);
	tag = token_tag(port, &token, datagram, &id);
	memcpy(token.tag, tag.bytes, sizeof(token.tag));
	port->node->count.retries++;
	answer(port, datagram, packet,
	       retry_write(initial, &id, (struct bytes){(const uint8_t *)&token, sizeof(token)},
	                   packet, sizeof(packet)));
}

static bool read_token(const struct port *port, const struct datagram *datagram,
                       const ngtcp2_pkt_hd *initial, ngtcp2_cid *first_id)
{
	struct retry_token token;

	if (TOKEN_LEN(initial) != sizeof(token))
		return false;
	memcpy(&token, TOKEN_DATA(initial), sizeof(token));
	struct secret tag = token_tag(port, &token, datagram, &initial->dcid);
	if (CRYPTO_memcmp(tag.bytes, token.tag, sizeof(token.tag)) != 0 ||
	    monotonic_time() - token.issued_at > TOKEN_LIFETIME)
		return false;
	ngtcp2_cid_init(first_id, token.first_id, token.first_id_len);
	return true;
}

static void receive_initial(struct port *port, const struct datagram *datagram)
{
	ngtcp2_pkt_hd initial;
	ngtcp2_cid first_id;

	if (ngtcp2_accept(&initial, datagram->payload.data, datagram->payload.len) != 0 ||
	    initial.dcid.datalen < NGTCP2_MIN_INITIAL_DCIDLEN)
		return;
	if (read_token(port, datagram, &initial, &first_id))
		quic_accept(port, datagram, &initial, &first_id);
	else if (port->unproven >= MAX_UNPROVEN_HANDSHAKES ||
	         !quic_accept(port, datagram, &initial, NULL))
		send_retry(port, datagram, &initial);
}

/* A stateless reset bears no ID of ours; only the connection that it ends can recognise it. */
static bool offer_as_reset(struct port *port, const struct datagram *datagram)
{
	for (GList *link = port->node->dialled.head; link; link = link->next) {
		struct connection *conn = link->data;

		if (conn->remote && conn->http &&
		    scion_addr_equal(&conn->remote->addr, &datagram->from.addr) &&
		    route_returns(conn->remote, datagram) &&
		    !quic_offer((struct quic *)conn, datagram->payload))
			return true;
	}
	return false;
}

static struct quic *find_connection(const struct port *port, ngtcp2_cid id)
{
	struct quic *quic = g_hash_table_lookup(port->connections, &id);

	if (quic || id.datalen != ID_LEN)
		return quic;
	id.datalen = STEM_LEN;
	return g_hash_table_lookup(port->connections, &id);
}

static void receive_quic(struct port *port, const struct datagram *datagram)
{
	bool serving = port->options.address.port != 0,
	     is_long = datagram->payload.data[0] & LONG_HEADER;
	ngtcp2_version_cid ids;
	ngtcp2_cid id;
	int error = ngtcp2_pkt_decode_version_cid(&ids, datagram->payload.data,
	                                          datagram->payload.len, ID_LEN);

	if (error && error != NGTCP2_ERR_VERSION_NEGOTIATION)
		return;
	if (ids.version != 0 && ids.version != NGTCP2_PROTO_VER_V1) {
		if (serving && datagram->payload.len >= QUIC_DATAGRAM_LEN)
			send_versions(port, datagram, &ids);
		return;
	}
	if (ids.dcidlen > NGTCP2_MAX_CIDLEN)
		return;
	ngtcp2_cid_init(&id, ids.dcid, ids.dcidlen);

	struct quic *quic = find_connection(port, id);
	if (quic && scion_addr_equal(&quic->remote.addr, &datagram->from.addr)) {
		quic_receive(quic, datagram->payload);
	} else if (!quic && is_long && serving && ids.version != 0) {
		receive_initial(port, datagram);
	} else if (!quic && !is_long && !offer_as_reset(port, datagram) && serving) {
		send_reset(port, datagram, &id);
	}
}

static void on_udp(void *arg, const struct datagram *datagram)
{
	struct port *port = arg;
	uint16_t service;

	if (host_to_service(&datagram->to.host, &service))
		resolution_answer(port, datagram);
	else if (datagram->payload.len > 0)
		receive_quic(port, datagram);
}

void port_scmp(void *arg, const struct datagram *datagram, const struct scmp *message)
{
	const struct port *port = arg;

	if (port->options.scmp)
		port->options.scmp(port->options.arg, datagram, message);
}

bool rpc_open_scion(rpc *node, const struct rpc_scion_options *options, struct error *err)
{
	static const struct socket_handlers handlers = {on_udp, port_scmp};
	g_autofree struct port *port = g_new0(struct port, 1);
	struct socket_options socket = {options->ia, options->address, options->ports, &handlers,
	                                port};

	if (node->port)
		return fail(err, "a SCION socket is open already");
	if (!(port->socket = scion_socket_open(node->loop, &socket, err)))
		return false;
	port->node = node;
	port->options = *options;
	port->connections = g_hash_table_new(id_hash, id_equal);
	random_fill(&port->token_key, sizeof(port->token_key));
	if (!node->tls.key)
		random_fill(&node->reset_key, sizeof(node->reset_key));
	node->port = g_steal_pointer(&port);
	return true;
}

void port_close(struct port *port)
{
	resolution_abort_all(port);
	scion_socket_close(port->socket);
	g_hash_table_unref(port->connections);
	g_free(port);
}

void rpc_set_routers(rpc *node, const as_config *as)
{
	node->as = as;
}

/* The reset key follows from the AS's key, so that it still holds after a crash. */
void rpc_set_identity(rpc *node, EVP_PKEY *key, X509 *certificate, X509 *issuer)
{
	static const uint8_t purpose[] = "graft stateless reset";
	uint8_t *encoded = NULL;
	int len = i2d_PrivateKey(key, &encoded);

	tls_context_set_identity(&node->tls, key, certificate, issuer);
	if (len > 0)
		node->reset_key = keyed_hash((struct bytes){purpose, sizeof(purpose)},
		                             (struct bytes){encoded, len});
	else
		random_fill(&node->reset_key, sizeof(node->reset_key));
	OPENSSL_clear_free(encoded, MAX(len, 0));
}
