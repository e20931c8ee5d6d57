/* What the forwarding core knows of its AS. The controller fills these in; both sides read them. */
#pragma once

#include "reason.h"

#define MAX_LINKS 4096
#define MAX_HOSTS 32768

enum link_kind {
	LINK_INTERNAL, /* to the hosts of the AS */
	LINK_SIBLING,
	LINK_EXTERNAL
};

/* Running programs of other builds share this, so its layout never changes. */
struct link_board {
	__u8 down[MAX_LINKS];
	__u64 keys[MAX_LINKS];      /* whose slot it is; 0 if free */
	__u64 memory[MAX_LINKS][7]; /* the router's own, for its BFD session */
};
