/*
 * Takes the packets out of one remote AS's frames. All it remembers of a stream is the packet that
 * the last frame left unfinished, and each AS has its own few places for those, so that no sender
 * can cost another a packet. Frames are not put back in order: a gap loses that packet.
 */
#pragma once

#include "config/gateway.h"
#include "gateway/frame.h"

#define MAX_UNFINISHED 32 /* packets, each of at most MAX_TUNNEL_MTU */
#define REASSEMBLY_TIME SECOND

/* Empty when zeroed. */
struct reassembly {
	struct unfinished *packets[MAX_UNFINISHED]; /* oldest first */
	size_t count;
};

struct packet_receiver {
	void (*deliver)(void *arg, struct bytes packet);
	void *arg;
	uint64_t *discards; /* by enum discard */
};

void reassembly_take(struct reassembly *self, const struct scion_addr *sender, struct bytes wire,
                     nanos now, const struct packet_receiver *receiver);
/* Gives up the packets that have waited for REASSEMBLY_TIME, and says how many they were. */
size_t reassembly_expire(struct reassembly *self, nanos now);
void reassembly_clear(struct reassembly *self);
