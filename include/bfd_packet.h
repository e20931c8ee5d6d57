/* The BFD control packet of RFC 5880, which both the router process and XDP answer. */
#pragma once

#include "wire.h"

enum bfd_state {
	BFD_ADMIN_DOWN,
	BFD_DOWN,
	BFD_INIT,
	BFD_UP
};

enum {
	BFD_MULTIPOINT = 0x01,
	BFD_DEMAND = 0x02,
	BFD_AUTHENTICATED = 0x04,
	BFD_INDEPENDENT = 0x08, /* of the control plane */
	BFD_FINAL = 0x10,
	BFD_POLL = 0x20,
};

#define BFD_STATE_SHIFT 6

struct bfd_packet {
	__u8 version_diagnostic;
	__u8 state_flags;
	__u8 multiplier;
	__u8 len;
	__be32 my_discriminator, your_discriminator;
	__be32 transmit, receive, echo; /* microseconds */
} WIRE;
