/* Forwarding in userspace: what reaches the sockets is judged, and sent on or answered. */
#pragma once

#include "router/liveness.h"

struct pump;

/* Borrows both. */
struct pump *pump_new(struct liveness *liveness, struct channel *keeper);
void pump_free(struct pump *pump);

/* Does a bounded amount of the work that waits in one queue. */
void pump_serve(struct pump *pump, struct wiring *wiring, const struct binding *binding,
                enum queue queue);
