/* HTTP/3 on a QUIC connection, without QPACK's dynamic table. */
#pragma once

#include "rpc/quic.h"

extern const struct quic_protocol http3_protocol;
extern const struct http http3;
