/* The ALPN "SCION": a whole HTTP/2 connection inside the client's first QUIC stream. */
#pragma once

#include "rpc/quic.h"

extern const struct quic_protocol tunnel_protocol;
