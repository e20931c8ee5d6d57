/* The SCMP messages with which a router answers a packet. Nothing here does I/O. */
#pragma once

#include "datapath/forwarder.h"

struct occasion {
	isd_as ia;
	const struct link_spec *link; /* that the packet came over, and the reply goes back on */
	struct bytes packet;          /* as the forwarder left it */
	const struct verdict *verdict;
	uint16_t mtu; /* for REASON_TOO_BIG */
	nanos now;    /* wall time */
};

/*
 * Writes the error that the verdict calls for; or, after a router alert, the traceroute reply; or,
 * for a packet that was delivered, the echo reply. Returns its length, or 0 if none is due.
 */
size_t reply_write(const struct occasion *occasion, uint8_t *out, size_t size);
