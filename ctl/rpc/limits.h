/* What a peer may cost us. A peer is another AS on one interface, or an IP address in ours. */
#pragma once

#include "util/clock.h"

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)

#define MAX_REQUEST_LEN (1 * MIB)
#define MAX_RESPONSE_LEN (64 * MIB)
#define MAX_STREAMS 128 /* of one connection */

#define MAX_PEER_CONNECTIONS 256
#define MAX_ACCEPTED_CONNECTIONS 2048
#define MAX_DIALLED_CONNECTIONS 2048

/* Once all peers together reach a total, each may still have its share. */
#define MAX_PEER_REQUESTS 1024
#define MAX_TOTAL_REQUESTS 8192
#define MAX_PEER_BYTES (64 * MIB)
#define MAX_TOTAL_BYTES (256 * MIB)
#define SHARE_OF_BYTES (128 * KIB)
/* The replies that we receive have the same total, and a connection stands for the peer. */
#define SHARE_OF_REPLY_BYTES (1 * MIB)

/* Handshakes with addresses that may be forged. Past this, a client must answer a Retry first. */
#define MAX_UNPROVEN_HANDSHAKES 32

#define DEFAULT_REQUEST_TIMEOUT (10 * SECOND)
#define MAX_REQUEST_TIMEOUT MINUTE
