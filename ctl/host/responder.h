/* What listens on END_HOST_PORT: it answers SCMP echo and traceroute requests. */
#pragma once

#include "scion/addr.h"
#include "util/loop.h"

typedef struct responder responder;

/* On an unspecified address it answers for every address of the machine. */
responder *responder_open(struct event_base *loop, isd_as ia, const struct endpoint *address,
                          struct error *err);
void responder_close(responder *r);

uint64_t responder_answered(const responder *r);
