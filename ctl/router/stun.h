/* STUN binding (RFC 8489), by which a host behind a NAT learns the address that the router sees. */
#pragma once

#include "scion/addr.h"

#define MAX_STUN_RESPONSE_LEN 44

/* The magic cookie lies where a SCION header has its next header, and is no protocol's number. */
bool stun_recognises(struct bytes datagram);
/* The response's length, or 0 unless `request` is a binding request with a correct fingerprint. */
size_t stun_respond(struct bytes request, const struct endpoint *from,
                    uint8_t out[MAX_STUN_RESPONSE_LEN]);
