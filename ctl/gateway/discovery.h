/* The discovery service, by which a control service tells other ASes of its own AS's gateways. */
#pragma once

#include "config/config.h"
#include "rpc/rpc.h"

/* At the start and at every reload. Borrows `config` until the next call. */
void discovery_serve(rpc *node, const as_config *config);
