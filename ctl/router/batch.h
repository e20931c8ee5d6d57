/* Datagrams in batches, because a system call costs more than forwarding a packet does. */
#pragma once

#include "router/wiring.h"

#define BATCH_SIZE 64

struct parcel {
	uint8_t *data;
	size_t len;
	struct endpoint source;
	int device;
	struct link *from;

	struct verdict verdict;
	struct link *out; /* NULL unless it is to be sent, to verdict.to */
	int error;        /* after batch_send(): the errno, or 0 if it was sent */
};

struct batch {
	size_t count;
	struct parcel parcels[BATCH_SIZE];
	struct mmsghdr headers[BATCH_SIZE];
	struct postmark postmarks[BATCH_SIZE];
	uint8_t *buffers;
};

struct batch *batch_new(void);
void batch_free(struct batch *batch);

/* Replaces the parcels with what is waiting. */
void batch_receive(struct batch *batch, int fd);
/* Keeps the order of those for one link. Never blocks, so a full link loses only its own. */
void batch_send(struct batch *batch, enum queue queue);
