/* Cleartext HTTP/2 on TCP, with prior knowledge. */
#pragma once

#include "rpc/connection.h"

struct connection *tcp_dial(rpc *node, const struct endpoint *address, struct error *err);
void tcp_listener_free(void *tcp_listener);
