/*
 * The SCION packet authenticator option on SCMP messages. As in the reference router, the key is
 * all zeros until DRKey provides one: the format is right, and it protects nothing.
 */
#pragma once

#include "scion/packet.h"

/* An end-to-end extension header that holds this option alone. */
#define SPAO_HEADER_LEN 32

/* Writes that header for `packet`, whose payload is an SCMP message with its checksum. */
void spao_sign(const struct scion_packet *packet, nanos now, uint8_t out[SPAO_HEADER_LEN]);
/* Whether `packet`, as decoded from `wire`, has a fresh and valid authenticator. */
bool spao_verify(const struct scion_packet *packet, struct bytes wire, nanos now);
