/* An end host: it answers SCMP echo and traceroute requests, and may serve the daemon API. */
#pragma once

#include "util/role.h"

extern const struct role host_role;
