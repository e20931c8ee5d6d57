/* The SCION-IP gateway: it carries ordinary IP packets to the gateways of other ASes. */
#pragma once

#include "util/role.h"

extern const struct role gateway_role;
/* It owns the TUN devices and the kernel's routes into them, which outlive a child. */
extern const struct keeper_ops gateway_keeper;
