/* Passes what ngtcp2 reports on to TLS and to the connection's protocol. */
#pragma once

#include "rpc/quic.h"

/* Their user data is the struct quic. */
ngtcp2_callbacks quic_callbacks(void);
/* The client has shown that its address is real, so the connection now counts against its peer. */
bool quic_prove(struct quic *quic);
