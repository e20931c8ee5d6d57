/* The protobuf message of a request or a response. */
#pragma once

#include "util/protobuf.h"

/* Gives up on a message that swells by more than `slack`. Adds the memory used to `*size`. */
void *message_unpack(const ProtobufCMessageDescriptor *type, struct bytes encoded, size_t slack,
                     size_t *size);
/* NULL is the empty message. */
GBytes *message_pack(const void *message);
