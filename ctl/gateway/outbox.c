#include "gateway/outbox.h"

#include "config/gateway.h"
#include "gateway/ip.h"
#include "util/log.h"
#include <endian.h>
#include <errno.h>
#include <netinet/udp.h>

#define MAX_LETTERS 256
#define SPACE (192 << 10)
/* The kernel's limits for one segmented datagram. */
#define MAX_RUN 64
#define MAX_RUN_BYTES 65507

/* A SCION packet with a frame in it. */
struct letter {
	struct stream *stream;
	uint8_t *bytes;
	size_t len;
};

union segment_size {
	struct cmsghdr header;
	char space[CMSG_SPACE(sizeof(uint16_t))];
};

struct outbox {
	int fd;
	bool segments;
	uint64_t *unsent;
	size_t count, used;
	struct letter letters[MAX_LETTERS];
	struct iovec pieces[MAX_LETTERS];
	struct mmsghdr messages[MAX_LETTERS];
	union segment_size sizes[MAX_LETTERS];
	uint8_t space[SPACE];
};

bool stream_fits(const struct path *path, size_t mtu)
{
	return mtu > sizeof(struct scion_header) + 2 * sizeof(struct in6_addr) + path->len +
	                     UDP_HEADER_LEN + sizeof(struct frame_header) + IPV6_HEADER_LEN;
}

void stream_aim(struct stream *stream, const struct scion_addr *from, const struct remote *to,
                size_t mtu)
{
	struct scion_packet empty = {
		.flow_id = stream->id ?: 1,
		.dst = to->addr,
		.src = *from,
		.path = to->path,
		.protocol = PROTOCOL_UDP,
	};

	stream->header_len = packet_encode(&empty, stream->header, sizeof(stream->header));
	stream->next_hop_len = endpoint_to_sockaddr(&to->next_hop, &stream->next_hop);
	stream->mtu = MIN(mtu, MAX_TUNNEL_MTU);
}

outbox *outbox_new(int fd, uint64_t *unsent)
{
	outbox *self = g_new0(outbox, 1);

	self->fd = fd;
	self->segments = true;
	self->unsent = unsent;
	return self;
}

void outbox_free(outbox *self)
{
	g_free(self);
}

static struct frame_header *frame_in(const struct letter *letter)
{
	return (void *)(letter->bytes + letter->stream->header_len);
}

/* The stream's open frame, or the next one if that has less room than is needed. */
static struct letter *letter_with_room(outbox *self, struct stream *stream, size_t needed)
{
	if (stream->open && stream->open->len + needed <= stream->mtu)
		return stream->open;
	if (self->count == MAX_LETTERS || self->used + stream->mtu > SPACE)
		outbox_flush(self);

	struct letter *letter = stream->open = &self->letters[self->count++];

	*letter = (struct letter){stream, self->space + self->used,
	                          stream->header_len + sizeof(struct frame_header)};
	self->used += stream->mtu;
	memcpy(letter->bytes, stream->header, stream->header_len);
	*frame_in(letter) = (struct frame_header){.index = htobe16(NO_PACKET_STARTS),
	                                          .stream = htobe32(stream->id),
	                                          .sequence = htobe64(stream->sequence++)};
	return letter;
}

static void pour(outbox *self, struct stream *stream, struct bytes rest)
{
	while (rest.len > 0) {
		struct letter *letter = letter_with_room(self, stream, 1);
		size_t len = MIN(rest.len, stream->mtu - letter->len);

		memcpy(letter->bytes + letter->len, rest.data, len);
		letter->len += len;
		rest = (struct bytes){rest.data + len, rest.len - len};
	}
}

void outbox_add(outbox *self, struct stream *stream, struct bytes head, struct bytes tail)
{
	struct letter *letter = letter_with_room(self, stream, ip_header_len(head.data[0]));
	struct frame_header *frame = frame_in(letter);

	if (frame->index == htobe16(NO_PACKET_STARTS))
		frame->index = htobe16(letter->len - stream->header_len - sizeof(*frame));
	pour(self, stream, head);
	pour(self, stream, tail);
	stream->sent->packets++;
	stream->sent->packet_bytes += head.len + tail.len;
}

static struct iovec seal(const struct letter *letter)
{
	struct stream *stream = letter->stream;
	struct scion_header *header = (void *)letter->bytes;
	uint8_t *udp = letter->bytes + stream->header_len - UDP_HEADER_LEN;
	uint8_t *checksum = udp + offsetof(struct udphdr, check);
	size_t len = letter->bytes + letter->len - udp;

	header->payload_len = htobe16(len);
	store16(udp + offsetof(struct udphdr, len), len);
	store16(checksum, 0);
	store16(checksum,
	        packet_checksum(header, PROTOCOL_UDP, (struct bytes){udp, len}) ?: 0xffff);
	stream->open = NULL;
	stream->sent->frames++;
	stream->sent->frame_bytes += len - UDP_HEADER_LEN;
	return (struct iovec){letter->bytes, letter->len};
}

/* How many frames from `first` on can be segments of one datagram: only the last may be shorter. */
static size_t run_from(const outbox *self, size_t first)
{
	const struct letter *run = &self->letters[first];
	size_t most = MIN(self->count - first, MIN(MAX_RUN, MAX_RUN_BYTES / run->len)), count = 1;

	while (self->segments && count < most && run[count].stream == run->stream &&
	       run[count - 1].len == run->len && run[count].len <= run->len)
		count++;
	return count;
}

static size_t address_messages(outbox *self, size_t first)
{
	size_t count = 0;

	for (size_t run; first < self->count; first += run, count++) {
		const struct letter *letter = &self->letters[first];
		struct cmsghdr *size = &self->sizes[count].header;

		run = run_from(self, first);
		*size = (struct cmsghdr){CMSG_LEN(sizeof(uint16_t)), SOL_UDP, UDP_SEGMENT};
		*(uint16_t *)CMSG_DATA(size) = letter->len;
		self->messages[count].msg_hdr = (struct msghdr){
			.msg_name = &letter->stream->next_hop,
			.msg_namelen = letter->stream->next_hop_len,
			.msg_iov = &self->pieces[first],
			.msg_iovlen = run,
			.msg_control = size,
			.msg_controllen = run > 1 ? sizeof(union segment_size) : 0,
		};
	}
	return count;
}

/* Returns the frame to go on with. */
static size_t send_from(outbox *self, size_t first)
{
	int sent = sendmmsg(self->fd, self->messages, address_messages(self, first), 0);
	size_t run = self->messages[0].msg_hdr.msg_iovlen;

	if (sent < 0 && run > 1 && (errno == EIO || errno == EINVAL || errno == EMSGSIZE)) {
		/* The device has no checksum offload, or a smaller MTU than the AS announces. */
		log_warning("sending frames one by one, for UDP segmentation failed: %s",
		            g_strerror(errno));
		self->segments = false;
		return first;
	}
	if (sent <= 0) {
		*self->unsent += run;
		return first + run;
	}
	FOR_EACH(message, self->messages, sent)
		first += message->msg_hdr.msg_iovlen;
	return first;
}

void outbox_flush(outbox *self)
{
	for (size_t i = 0; i < self->count; i++)
		self->pieces[i] = seal(&self->letters[i]);
	for (size_t next = 0; next < self->count;)
		next = send_from(self, next);
	self->count = self->used = 0;
}
