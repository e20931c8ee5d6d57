/* Paths as the daemon API gives them. */
#pragma once

#include "host/full_path.h"
#include "proto/daemon.pb-c.h"

/* An encoded PathsResponse, without the last paths if a stock client would refuse its size. */
GBytes *paths_response_pack(const GPtrArray *paths);

/* A tree of messages lives in a `pool`, a GPtrArray that frees its elements with g_free(). */
#define POOL_MESSAGE(pool, type) pool_message(pool, &pb__##type##__descriptor)
void *pool_message(GPtrArray *pool, const ProtobufCMessageDescriptor *type);
void *pool_pointers(GPtrArray *pool, size_t count);
Pb__Address *address_message(GPtrArray *pool, const struct endpoint *address);
Pb__Interface *interface_message(GPtrArray *pool, const struct endpoint *router);
