/* The control service: beaconing, registration, lookup and trust material behind one address. */
#pragma once

#include "util/role.h"

extern const struct role control_role;
