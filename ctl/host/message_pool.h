/* A tree of messages lives in a `pool`, a GPtrArray that frees its elements with g_free(). */
#pragma once

#include "proto/daemon.pb-c.h"
#include "scion/addr.h"

/* Takes `memory` and returns it. */
void *pool_keep(GPtrArray *pool, void *memory);
#define POOL_MESSAGE(pool, type) pool_message(pool, &pb__##type##__descriptor)
void *pool_message(GPtrArray *pool, const ProtobufCMessageDescriptor *type);
void *pool_pointers(GPtrArray *pool, size_t count);
/* A copy in valid UTF-8: Go refuses a whole message for one string that is not. */
char *pool_text(GPtrArray *pool, const char *text);
Pb__Address *address_message(GPtrArray *pool, const struct endpoint *address);
Pb__Interface *interface_message(GPtrArray *pool, const struct endpoint *router);
