/* The thread that runs a router's BFD sessions and keeps their state on the link board. */
#pragma once

#include "router/wiring.h"

struct liveness;

/* `changed` is called on the loop after links went up or down. */
struct liveness *liveness_new(struct event_base *loop, void (*changed)(void *arg), void *arg,
                              struct error *err);
void liveness_free(struct liveness *liveness);

/* Holds the thread still, so that the loop may change the wiring and its bindings. */
void liveness_pause(struct liveness *liveness);
void liveness_continue(struct liveness *liveness);
/* Continues with this wiring, which is borrowed. Every session sends a packet at once. */
void liveness_resume(struct liveness *liveness, struct wiring *wiring);
/* While paused: starts or stops reading a binding's BFD queue. */
void liveness_watch(struct liveness *liveness, struct binding *binding);
void liveness_unwatch(struct liveness *liveness, struct binding *binding);

/* For a BFD packet that came by another queue. */
void liveness_receive(struct liveness *liveness, struct link *link, struct bytes datagram);
