#include "gateway/ip_tunnel.h"

#include "gateway/offload.h"
#include "util/log.h"
#include "util/sockopt.h"
#include <errno.h>
#include <netinet/udp.h>
#include <sys/uio.h>

#define READS_PER_TURN 512
#define BYTES_PER_TURN (512 << 10)
#define DATAGRAMS_PER_CALL 64
#define CALLS_PER_TURN 4
#define MAX_DATAGRAM 65536

struct inbox {
	struct mmsghdr messages[DATAGRAMS_PER_CALL];
	struct iovec pieces[DATAGRAMS_PER_CALL];
	union {
		struct cmsghdr header;
		char space[CMSG_SPACE(sizeof(int))];
	} segment_sizes[DATAGRAMS_PER_CALL];
	/* Staggered, or the starts of all would compete for the same cache lines. */
	uint8_t datagrams[DATAGRAMS_PER_CALL][MAX_DATAGRAM + 1600];
};

struct ip_tunnel {
	struct gateway *gateway;
	int socket, device;
	struct event *socket_readable, *device_readable;
	outbox *outbox;
	coalescer *coalescer;

	nanos now;                /* of this turn */
	struct stream *stream;    /* that the packet in hand goes out on */
	struct remote_as *sender; /* of the frame in hand */

	struct {
		struct virtio_net_hdr offload;
		uint8_t packet[IPV6_HEADER_LEN + UINT16_MAX];
	} from_device;
	struct inbox inbox;
};

static void discard(struct ip_tunnel *tunnel, enum discard reason)
{
	tunnel->gateway->discards[reason]++;
}

/* From the device to the network */

/* Rendezvous hashing: when a lane comes or goes, the flows on the others stay where they are. */
static struct stream *stream_for(const struct session *session, const struct ip_packet *packet)
{
	struct stream *best = &session->in_use[0]->stream;
	uint32_t flow = session->in_use_count > 1 ? ip_flow_hash(packet) : 0;
	uint64_t highest = 0;

	FOR_EACH(lane, session->in_use, session->in_use_count) {
		uint64_t weight = ((uint64_t)(*lane)->stream.id << 32 | flow) * 0xff51afd7ed558ccd;

		weight = (weight ^ weight >> 33) * 0xc4ceb9fe1a85ec53;
		if (weight > highest) {
			highest = weight;
			best = &(*lane)->stream;
		}
	}
	return best;
}

/* A route into the tunnel has caught the address of a border router. */
static bool is_own_frame(const struct gateway *gateway, const struct ip_packet *packet)
{
	const struct endpoint *own = &gateway->bound.data;

	return packet->protocol == IPPROTO_UDP && packet->transport + 2 <= packet->len &&
	       load16(packet->data + packet->transport) == own->port &&
	       packet->family == own->ip.family &&
	       memcmp(packet->source, own->ip.bytes, ip_len(&own->ip)) == 0;
}

/* The kernel announces itself on every new device. */
static bool is_link_chatter(const struct ip_packet *packet)
{
	return packet->family == AF_INET6 && load16(packet->destination) == 0xff02;
}

static void add_segment(void *arg, struct bytes head, struct bytes tail)
{
	struct ip_tunnel *tunnel = arg;

	outbox_add(tunnel->outbox, tunnel->stream, head, tail);
}

static void send_packet(struct ip_tunnel *tunnel, const struct ip_packet *packet)
{
	struct gateway *gateway = tunnel->gateway;
	const struct lpm_entry *route =
		lpm_find(gateway->table, packet->family, packet->destination);
	const struct session *session = session_for(route);

	if (is_own_frame(gateway, packet)) {
		gateway->last_loop_time = tunnel->now;
		discard(tunnel, DISCARD_LOOP);
	} else if (!session) {
		discard(tunnel, route ? DISCARD_NO_PATH : DISCARD_NO_ROUTE);
	} else {
		remote_as_wake(session->remote, tunnel->now);
		tunnel->stream = stream_for(session, packet);
		if (!offload_split(&tunnel->from_device.offload, packet, add_segment, tunnel))
			discard(tunnel, DISCARD_INVALID_PACKET);
	}
}

static void read_device(evutil_socket_t fd, short what, void *arg)
{
	struct ip_tunnel *tunnel = arg;
	ssize_t len = 0, total = 0;
	struct ip_packet packet;

	tunnel->now = monotonic_time();
	for (int i = 0; i < READS_PER_TURN && total < BYTES_PER_TURN; i++, total += len) {
		len = read(fd, &tunnel->from_device, sizeof(tunnel->from_device));
		if (len < (ssize_t)sizeof(struct virtio_net_hdr))
			break;
		if (!ip_packet_read((struct bytes){tunnel->from_device.packet,
		                                   len - sizeof(struct virtio_net_hdr)},
		                    &packet))
			discard(tunnel, DISCARD_INVALID_PACKET);
		else if (!is_link_chatter(&packet))
			send_packet(tunnel, &packet);
	}
	/* Someone deleted the device. The keeper sends another. */
	if (len < 0 && errno == EBADFD)
		event_del(tunnel->device_readable);
	outbox_flush(tunnel->outbox);
}

/* From the network to the device */

static void write_device(void *arg, const struct virtio_net_hdr *offload, struct bytes packet)
{
	struct ip_tunnel *tunnel = arg;
	struct iovec pieces[] = {{(void *)offload, sizeof(*offload)},
	                         {(void *)packet.data, packet.len}};

	if (writev(tunnel->device, pieces, 2) < 0)
		discard(tunnel, DISCARD_DEVICE);
}

static void receive_packet(void *arg, struct bytes bytes)
{
	struct ip_tunnel *tunnel = arg;
	struct remote_as *sender = tunnel->sender;
	struct ip_packet packet;

	if (!ip_packet_read(bytes, &packet)) {
		discard(tunnel, DISCARD_INVALID_PACKET);
	} else if (!remote_as_has(sender, packet.family, packet.source)) {
		discard(tunnel, DISCARD_SOURCE);
		sender->foreign_sources++;
		sender->last_foreign_source = ip_from_bytes(packet.family, packet.source);
		sender->last_foreign_time = tunnel->now;
	} else {
		sender->received.packets++;
		sender->received.packet_bytes += packet.len;
		coalescer_add(tunnel->coalescer, &packet);
	}
}

/* All else that routers say of our frames, they also say of our probes. */
static void receive_error(struct ip_tunnel *tunnel, struct bytes wire)
{
	struct scion_packet quoted;
	struct scmp message;

	if (!scmp_decode(wire, &message) || message.type != SCMP_PACKET_TOO_BIG ||
	    !packet_decode_quote(message.data, &quoted) ||
	    quoted.payload.len < sizeof(struct frame_header))
		return;

	const struct frame_header *frame = (const void *)quoted.payload.data;
	struct lane *lane =
		lane_find(gateway_remote(tunnel->gateway, quoted.dst.ia), ntohl(frame->stream));

	if (lane)
		lane_note_mtu(lane, message.mtu, tunnel->now);
}

static void receive_frame(struct ip_tunnel *tunnel, struct bytes wire)
{
	struct gateway *gateway = tunnel->gateway;
	struct scion_packet packet;

	if (!packet_decode(wire, &packet) || packet.dst.ia != gateway->as->ia) {
		discard(tunnel, DISCARD_INVALID_FRAME);
		return;
	}
	if (packet.protocol == PROTOCOL_SCMP)
		receive_error(tunnel, packet.payload);
	if (packet.protocol != PROTOCOL_UDP)
		return;
	tunnel->sender = gateway_remote(gateway, packet.src.ia);
	if (!tunnel->sender) {
		gateway->last_unknown_as = packet.src.ia;
		gateway->last_unknown_time = tunnel->now;
		discard(tunnel, DISCARD_UNKNOWN_AS);
		return;
	}
	tunnel->sender->received.frames++;
	tunnel->sender->received.frame_bytes += packet.payload.len;
	reassembly_take(&tunnel->sender->reassembly, &packet.src, packet.payload, tunnel->now,
	                &(struct packet_receiver){receive_packet, tunnel, gateway->discards});
}

/* The kernel may have joined datagrams of one size (UDP GRO). */
static void receive_message(struct ip_tunnel *tunnel, struct mmsghdr *message)
{
	const struct cmsghdr *joined = CMSG_FIRSTHDR(&message->msg_hdr);
	const uint8_t *bytes = message->msg_hdr.msg_iov->iov_base;
	size_t len = message->msg_len, size = joined ? *(const unsigned *)CMSG_DATA(joined) : len;

	for (size_t at = 0; at < len && size > 0; at += size)
		receive_frame(tunnel, (struct bytes){bytes + at, MIN(size, len - at)});
	message->msg_hdr.msg_controllen = sizeof(tunnel->inbox.segment_sizes[0]);
}

static void read_socket(evutil_socket_t fd, short what, void *arg)
{
	struct ip_tunnel *tunnel = arg;
	int count = DATAGRAMS_PER_CALL;

	tunnel->now = monotonic_time();
	for (int i = 0; i < CALLS_PER_TURN && count == DATAGRAMS_PER_CALL; i++) {
		count = recvmmsg(fd, tunnel->inbox.messages, DATAGRAMS_PER_CALL, 0, NULL);
		FOR_EACH(message, tunnel->inbox.messages, MAX(count, 0))
			receive_message(tunnel, message);
	}
	coalescer_flush(tunnel->coalescer);
}

/* Life cycle */

static void stop_reading(struct ip_tunnel *tunnel)
{
	g_clear_pointer(&tunnel->socket_readable, event_free);
	g_clear_pointer(&tunnel->device_readable, event_free);
}

static void replace_descriptor(struct ip_tunnel *tunnel, int *held, int fd)
{
	struct event_base *loop = tunnel->gateway->loop;
	const short readable = EV_READ | EV_PERSIST;

	stop_reading(tunnel);
	close_fd(held);
	*held = fd;
	if (tunnel->socket < 0 || tunnel->device < 0)
		return;
	tunnel->socket_readable = event_new(loop, tunnel->socket, readable, read_socket, tunnel);
	tunnel->device_readable = event_new(loop, tunnel->device, readable, read_device, tunnel);
	event_add(tunnel->socket_readable, NULL);
	event_add(tunnel->device_readable, NULL);
}

void ip_tunnel_set_socket(struct ip_tunnel *tunnel, int fd)
{
	set_option(fd, SOL_UDP, UDP_GRO, 1);
	outbox_free(tunnel->outbox);
	tunnel->outbox = outbox_new(fd, &tunnel->gateway->discards[DISCARD_UNSENT]);
	replace_descriptor(tunnel, &tunnel->socket, fd);
}

void ip_tunnel_set_device(struct ip_tunnel *tunnel, int fd, bool udp_offload)
{
	coalescer_free(tunnel->coalescer);
	tunnel->coalescer = coalescer_new(udp_offload, write_device, tunnel);
	replace_descriptor(tunnel, &tunnel->device, fd);
}

struct ip_tunnel *ip_tunnel_new(struct gateway *gateway)
{
	struct ip_tunnel *tunnel = g_new0(struct ip_tunnel, 1);
	struct inbox *inbox = &tunnel->inbox;

	tunnel->gateway = gateway;
	tunnel->socket = tunnel->device = -1;
	for (size_t i = 0; i < DATAGRAMS_PER_CALL; i++) {
		inbox->pieces[i] = (struct iovec){inbox->datagrams[i], MAX_DATAGRAM};
		inbox->messages[i].msg_hdr = (struct msghdr){
			.msg_iov = &inbox->pieces[i],
			.msg_iovlen = 1,
			.msg_control = &inbox->segment_sizes[i],
			.msg_controllen = sizeof(inbox->segment_sizes[i]),
		};
	}
	return tunnel;
}

void ip_tunnel_free(struct ip_tunnel *tunnel)
{
	stop_reading(tunnel);
	close_fd(&tunnel->socket);
	close_fd(&tunnel->device);
	outbox_free(tunnel->outbox);
	coalescer_free(tunnel->coalescer);
	g_free(tunnel);
}
