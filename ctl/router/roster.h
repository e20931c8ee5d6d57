/*
 * Which hosts are there. Packets for an absent host wait in the kernel while it tries to resolve
 * the address, and count against the send buffer that all hosts and siblings share: some 40 absent
 * hosts would fill it. So the second half of that buffer is kept for hosts that have been heard
 * from.
 */
#pragma once

#include "config/config.h"
#include "util/clock.h"

#define ROSTER_SLOTS 4096
/* In percent of the send buffer. Below it, every packet may go. */
#define ROSTER_CROWDED 50

/* Empty when zeroed. A host has the slot of its address's last bits, until another takes it. */
struct roster {
	struct roster_slot {
		struct ip host;
		nanos heard_at, tried_at;
	} slots[ROSTER_SLOTS];
};

void roster_hear(struct roster *roster, const struct ip *host, nanos now);
/* Whether a packet may go to the host while `backlog` percent of the send buffer are taken. */
bool roster_admits(struct roster *roster, const struct ip *host, unsigned backlog, nanos now);
