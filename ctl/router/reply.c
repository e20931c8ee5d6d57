#include "router/reply.h"

#include "router/spao.h"
#include "scion/scmp.h"
#include <arpa/inet.h>

static bool is_peering_hop(const struct path_fields *path)
{
	return path->infos[path->current_info].flags & INFO_PEERING &&
	       (path->current_hop == path->segment_len[0] - 1 ||
	        path->current_hop == path->segment_len[0]);
}

static bool is_at_segment_end(const struct path_fields *path)
{
	unsigned end = 0;

	for (unsigned i = 0; i <= path->current_info; i++)
		end += path->segment_len[i];
	return path->current_hop + 1U == end;
}

static bool advance(struct path_fields *path)
{
	path->current_info += is_at_segment_end(path);
	return ++path->current_hop < path->hop_count;
}

/* Reverses the path, and does to it what this router would do to a packet that leaves that way. */
static bool turn_around(struct path *path, bool leaves_as)
{
	struct path_fields fields;

	if (!path_decode(path, &fields))
		return false;
	path_fields_reverse(&fields);

	bool peering = is_peering_hop(&fields);

	if (!peering && is_at_segment_end(&fields) && fields.current_info + 1 < fields.info_count)
		advance(&fields);

	struct info_field *info = &fields.infos[fields.current_info];
	const uint8_t *mac = fields.hops[fields.current_hop].mac;

	if (leaves_as && !peering && info->flags & INFO_CONS_DIR)
		info->accumulator ^= htons(mac[0] << 8 | mac[1]);
	if (leaves_as && !advance(&fields))
		return false;
	path_encode(&fields, path);
	return true;
}

static bool is_multicast(const struct host *host)
{
	switch (host->type) {
	case HOST_IPV4:
		return host->bytes[0] >> 4 == 0xe;
	case HOST_IPV6:
		return host->bytes[0] == 0xff;
	default:
		return host->type == HOST_SERVICE && host->bytes[0] & SERVICE_MULTICAST >> 8;
	}
}

static uint16_t arrival_interface(const struct occasion *occasion)
{
	return occasion->link->interface ? occasion->link->interface->id : 0;
}

static bool compose_error(const struct occasion *occasion, const struct scion_packet *offender,
                          struct scmp *error)
{
	const struct verdict *verdict = occasion->verdict;
	struct bytes payload = offender->payload;

	*error = (struct scmp){
		.type = verdict->scmp_type,
		.code = verdict->scmp_code,
		.mtu = occasion->mtu,
		.pointer = verdict->pointer,
		.ia = occasion->ia,
		.interface = verdict->egress,
		.ingress = arrival_interface(occasion),
		.data = occasion->packet,
	};
	return offender->protocol != PROTOCOL_SCMP ||
	       (payload.len >= sizeof(struct scmp_header) && !SCMP_IS_ERROR(payload.data[0]));
}

static bool compose_answer(const struct occasion *occasion, const struct scion_packet *request,
                           struct scmp *message)
{
	const struct verdict *verdict = occasion->verdict;

	if (request->protocol != PROTOCOL_SCMP || !scmp_decode(request->payload, message) ||
	    message->code != 0)
		return false;
	if (verdict->reason == REASON_NONE && message->type == SCMP_ECHO_REQUEST) {
		message->type = SCMP_ECHO_REPLY;
		return true;
	}
	if (verdict->reason == REASON_NONE || message->type != SCMP_TRACEROUTE_REQUEST)
		return false;
	message->type = SCMP_TRACEROUTE_REPLY;
	message->ia = occasion->ia;
	message->interface = verdict->reason == REASON_INGRESS_ALERT ? arrival_interface(occasion)
	                                                             : verdict->egress;
	message->data.len = 0;
	return true;
}

/* The message is encoded without the authenticator first, because that covers its checksum. */
static size_t encode(struct scion_packet *reply, struct scmp *message, bool authenticated,
                     nanos now, uint8_t *out, size_t size)
{
	size_t header_len = packet_header_len(reply), option_len = authenticated * SPAO_HEADER_LEN;
	size_t before = header_len + option_len;

	if (SCMP_IS_ERROR(message->type))
		message->data.len = MIN(message->data.len, MAX_SCMP_ERROR_LEN - before -
		                                                   scmp_header_len(message->type));
	reply->payload = (struct bytes){out + header_len,
	                                scmp_encode(message, out + header_len, size - before)};

	size_t len = reply->payload.len ? packet_encode(reply, out, size) : 0;

	if (!len || !authenticated)
		return len;
	reply->payload.data = memmove(out + before, out + header_len, reply->payload.len);
	spao_sign(reply, now, out + header_len);
	reply->protocol = PROTOCOL_END_TO_END;
	reply->payload = (struct bytes){out + header_len, option_len + reply->payload.len};
	return packet_encode(reply, out, size);
}

size_t reply_write(const struct occasion *occasion, uint8_t *out, size_t size)
{
	const struct router_config *router = occasion->link->router;
	bool is_error = occasion->verdict->scmp_type;
	struct scion_packet packet;
	struct scmp message;

	if (size < MAX_SCMP_ERROR_LEN || !packet_decode_quote(occasion->packet, &packet) ||
	    is_multicast(&packet.src.host) ||
	    !(is_error ? compose_error : compose_answer)(occasion, &packet, &message))
		return 0;

	bool authenticated = router->scmp_authentication &&
	                     (is_error || spao_verify(&packet, occasion->packet, occasion->now));

	if (!turn_around(&packet.path, occasion->link->kind == LINK_EXTERNAL))
		return 0;
	packet.dst = packet.src;
	packet.src = scion_addr_of(occasion->ia, &router->entry.address);
	packet.protocol = PROTOCOL_SCMP;
	return encode(&packet, &message, authenticated, occasion->now, out, size);
}
