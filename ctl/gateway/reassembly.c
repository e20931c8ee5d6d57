#include "gateway/reassembly.h"

#include "gateway/ip.h"
#include <endian.h>

struct frame {
	const struct scion_addr *sender;
	uint32_t stream; /* with the session */
	uint64_t sequence;
	struct bytes continued, fresh; /* what precedes the first packet's start, and the rest */
};

struct unfinished {
	struct scion_addr sender;
	uint32_t stream;
	uint64_t sequence; /* of the last frame */
	nanos deadline;
	size_t len, filled;
	uint8_t bytes[];
};

static bool read_frame(struct bytes wire, const struct scion_addr *sender, struct frame *frame)
{
	const struct frame_header *header = (const void *)wire.data;

	if (wire.len < sizeof(*header) || header->version != 0)
		return false;

	const uint8_t *body = wire.data + sizeof(*header);
	size_t len = wire.len - sizeof(*header), index = be16toh(header->index);

	if (index == NO_PACKET_STARTS)
		index = len;
	if (index > len)
		return false;
	*frame = (struct frame){
		.sender = sender,
		.stream = (uint32_t)header->session << 24 | (be32toh(header->stream) & STREAM_MASK),
		.sequence = be64toh(header->sequence),
		.continued = {body, index},
		.fresh = {body + index, len - index},
	};
	return true;
}

static void forget(struct reassembly *self, size_t place)
{
	g_free(self->packets[place]);
	for (self->count--; place < self->count; place++)
		self->packets[place] = self->packets[place + 1];
}

static size_t place_of(const struct reassembly *self, const struct frame *frame)
{
	size_t place = 0;

	while (place < self->count &&
	       !(self->packets[place]->stream == frame->stream &&
	         scion_addr_equal(&self->packets[place]->sender, frame->sender)))
		place++;
	return place;
}

static void resume(struct reassembly *self, size_t place, const struct frame *frame,
                   const struct packet_receiver *receiver)
{
	struct unfinished *packet = self->packets[place];
	size_t missing = packet->len - packet->filled, len = frame->continued.len;

	if (frame->sequence != packet->sequence + 1 || len > missing ||
	    (len < missing && frame->fresh.len > 0)) {
		receiver->discards[DISCARD_INCOMPLETE]++;
		forget(self, place);
		return;
	}
	memcpy(packet->bytes + packet->filled, frame->continued.data, len);
	packet->filled += len;
	packet->sequence++;
	if (len == missing) {
		receiver->deliver(receiver->arg, (struct bytes){packet->bytes, packet->len});
		forget(self, place);
	}
}

static void suspend(struct reassembly *self, const struct frame *frame, struct bytes start,
                    size_t len, nanos now)
{
	struct unfinished *packet = g_malloc(sizeof(*packet) + len);

	*packet = (struct unfinished){*frame->sender,        frame->stream, frame->sequence,
	                              now + REASSEMBLY_TIME, len,           start.len};
	memcpy(packet->bytes, start.data, start.len);
	self->packets[self->count++] = packet;
}

static void unpack(struct reassembly *self, const struct frame *frame, nanos now,
                   const struct packet_receiver *receiver)
{
	struct bytes rest = frame->fresh;
	size_t len;

	while ((len = ip_stated_len(rest)) && len <= rest.len) {
		receiver->deliver(receiver->arg, (struct bytes){rest.data, len});
		rest = (struct bytes){rest.data + len, rest.len - len};
	}
	if (rest.len == 0)
		return;
	if (len == 0 || len > MAX_TUNNEL_MTU) {
		receiver->discards[DISCARD_INVALID_PACKET]++;
		return;
	}
	if (self->count == MAX_UNFINISHED) {
		receiver->discards[DISCARD_INCOMPLETE]++;
		forget(self, 0);
	}
	suspend(self, frame, rest, len, now);
}

void reassembly_take(struct reassembly *self, const struct scion_addr *sender, struct bytes wire,
                     nanos now, const struct packet_receiver *receiver)
{
	struct frame frame;

	if (!read_frame(wire, sender, &frame)) {
		receiver->discards[DISCARD_INVALID_FRAME]++;
		return;
	}
	receiver->discards[DISCARD_INCOMPLETE] += reassembly_expire(self, now);

	size_t place = place_of(self, &frame);

	if (place < self->count && frame.sequence <= self->packets[place]->sequence) {
		receiver->discards[DISCARD_TOO_OLD]++;
		return;
	}
	if (place < self->count)
		resume(self, place, &frame, receiver);
	unpack(self, &frame, now, receiver);
}

size_t reassembly_expire(struct reassembly *self, nanos now)
{
	size_t before = self->count;

	while (self->count > 0 && self->packets[0]->deadline <= now)
		forget(self, 0);
	return before - self->count;
}

void reassembly_clear(struct reassembly *self)
{
	reassembly_expire(self, INT64_MAX);
}
