/*
 * The border router. Its keeper drives XDP and holds the sockets; its child does what XDP leaves:
 * BFD, SCMP, STUN, and the forwarding of whatever the kernel hands up.
 */
#pragma once

#include "util/role.h"

extern const struct role router_role;
