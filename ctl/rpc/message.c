#include "rpc/message.h"

#include <stdlib.h>

static void *allocate_within(void *budget, size_t size)
{
	size_t *left = budget;

	if (size > *left)
		return NULL;
	*left -= size;
	return malloc(size);
}

static void release(void *budget, void *memory)
{
	free(memory);
}

void *message_unpack(const ProtobufCMessageDescriptor *type, struct bytes encoded, size_t slack,
                     size_t *size)
{
	size_t left = encoded.len + slack;
	/* Built on malloc() like the default one, so that pb_free() works. */
	ProtobufCAllocator allocator = {allocate_within, release, &left};
	void *message = protobuf_c_message_unpack(type, &allocator, encoded.len, encoded.data);

	*size += encoded.len + slack - left;
	return message;
}

GBytes *message_pack(const void *message)
{
	return message ? pb_pack(message) : g_bytes_new_static("", 0);
}
