/*
 * Packs IP packets into frames, behind SCION headers that were made in advance, and sends many with
 * one system call. A run of equal frames goes down the kernel's stack as one (UDP GSO).
 */
#pragma once

#include "gateway/frame.h"
#include "scion/socket.h"

/* The sending end of a stream: one path to one gateway. */
struct stream {
	uint32_t id;
	uint64_t sequence;
	struct traffic *sent;
	struct letter *open; /* its frame that has room left, until the outbox is flushed */

	struct sockaddr_storage next_hop;
	socklen_t next_hop_len;
	size_t header_len, mtu;
	uint8_t header[MAX_HEADER_LEN + UDP_HEADER_LEN];
};

/* Whether a path with this MTU leaves room for a frame, between any two hosts. */
bool stream_fits(const struct path *path, size_t mtu);
/* At first, and again with fresh hop fields. */
void stream_aim(struct stream *stream, const struct scion_addr *from, const struct remote *to,
                size_t mtu);

typedef struct outbox outbox;

/* Borrows the socket, and counts the frames that it refuses in `unsent`. */
outbox *outbox_new(int fd, uint64_t *unsent);
void outbox_free(outbox *self);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(outbox, outbox_free)

/* One packet in two pieces. The stream must stay as it is until the next outbox_flush(). */
void outbox_add(outbox *self, struct stream *stream, struct bytes head, struct bytes tail);
void outbox_flush(outbox *self);
