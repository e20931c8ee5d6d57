/*
 * Session probes. A reply is its request sent back, so ours carry a token by which we know them
 * again, also when a router quotes one in an error. All others are answered.
 */
#include "gateway/probe.h"

#include "gateway/state.h"
#include "proto/gateway.pb-c.h"
#include "util/protobuf.h"

#define MAX_ROUND_TRIP (10 * SECOND)
/* For each AS. It also ends a forged probe's bouncing between two gateways. */
#define ANSWER_INTERVAL (100 * MICROSECOND)
#define ANSWER_BURST 1000

size_t probe_encode(const struct probe_data *data, uint8_t wire[static MAX_PROBE_LEN])
{
	Pb__Probe probe = PB__PROBE__INIT;
	Pb__GatewayControl message = PB__GATEWAY_CONTROL__INIT;

	probe.data = pb_bytes((struct bytes){(const uint8_t *)data, sizeof(*data)});
	message.probe = &probe;
	return pb__gateway_control__pack(&message, wire);
}

void probe_lane(const struct session *session, const struct lane *lane, nanos now)
{
	const struct gateway *gateway = session->remote->gateway;
	const struct endpoint *address = &session->addresses.probe;
	struct remote to = full_path_remote(lane->path, host_from_ip(&address->ip), address->port);
	struct probe_data data = {gateway->probe_token, now, lane->stream.id};
	uint8_t wire[MAX_PROBE_LEN];

	scion_send_udp(gateway->probe_socket, &to, (struct bytes){wire, probe_encode(&data, wire)},
	               NULL);
}

bool probe_decode(struct bytes wire, struct probe_data *data)
{
	auto_pb Pb__GatewayControl *message =
		wire.len <= MAX_PROBE_LEN ? PB_UNPACK(gateway_control, wire) : NULL;

	*data = (struct probe_data){0};
	if (!message || !message->probe)
		return false;
	if (message->probe->data.len == sizeof(*data))
		memcpy(data, message->probe->data.data, sizeof(*data));
	return true;
}

static void conclude(struct remote_as *remote, const struct probe_data *data, bool answered)
{
	struct lane *lane = lane_find(remote, data->stream);
	nanos now = monotonic_time();

	if (!lane || data->sent >= now || data->sent < now - MAX_ROUND_TRIP)
		return;
	if (answered)
		lane_note_reply(lane, now - data->sent, now);
	else
		lane_note_failure(lane, now);
}

static void on_probe(void *arg, const struct datagram *datagram)
{
	struct gateway *gateway = arg;
	struct remote_as *remote = gateway_remote(gateway, datagram->from.addr.ia);
	struct probe_data data;

	if (!remote || !probe_decode(datagram->payload, &data))
		return;
	if (data.token == gateway->probe_token)
		conclude(remote, &data, true);
	else if (rate_limit_allows(&remote->probe_answers, ANSWER_INTERVAL, ANSWER_BURST,
	                           monotonic_time()))
		scion_send_udp(gateway->probe_socket, &datagram->from, datagram->payload, NULL);
}

static void on_scmp(void *arg, const struct datagram *datagram, const struct scmp *message)
{
	struct gateway *gateway = arg;
	struct scion_packet quoted;
	struct probe_data data;

	if (SCMP_IS_ERROR(message->type) && packet_decode_quote(message->data, &quoted) &&
	    probe_decode(quoted.payload, &data) && data.token == gateway->probe_token)
		conclude(gateway_remote(gateway, quoted.dst.ia), &data, false);
}

scion_socket *probe_socket_open(struct gateway *gateway, const struct endpoint *address,
                                struct error *err)
{
	static const struct socket_handlers handlers = {on_probe, on_scmp};

	return scion_socket_open(gateway->loop,
	                         &(struct socket_options){gateway->as->ia, *address,
	                                                  .handlers = &handlers, .arg = gateway},
	                         err);
}
