/* protobuf-c in the project's terms. The messages are in proto/. */
#pragma once

#include "util/base.h"
#include <protobuf-c/protobuf-c.h>

/* `auto_pb Pb__Header *header = PB_UNPACK(header, bytes)` is NULL if the bytes are malformed. */
#define PB_UNPACK(type, bytes) pb_unpack(&pb__##type##__descriptor, bytes)
#define auto_pb __attribute__((cleanup(pb_clear)))

void *pb_unpack(const ProtobufCMessageDescriptor *type, struct bytes encoded);
/* Frees an unpacked message of any type, or nothing. */
void pb_free(void *message);
/* The same, given the address of the pointer. */
void pb_clear(void *pointer);
GBytes *pb_pack(const void *message);

static inline struct bytes bytes_of_pb(ProtobufCBinaryData field)
{
	return (struct bytes){field.data, field.len};
}

/* Borrows, for a message that is only packed. */
static inline ProtobufCBinaryData pb_bytes(struct bytes view)
{
	return (ProtobufCBinaryData){.len = view.len, .data = (uint8_t *)view.data};
}
