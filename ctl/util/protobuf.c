#include "util/protobuf.h"

void *pb_unpack(const ProtobufCMessageDescriptor *type, struct bytes encoded)
{
	return protobuf_c_message_unpack(type, NULL, encoded.len, encoded.data);
}

void pb_free(void *message)
{
	protobuf_c_message_free_unpacked(message, NULL);
}

void pb_clear(void *pointer)
{
	pb_free(*(void **)pointer);
}

GBytes *pb_pack(const void *message)
{
	/* One byte more, so that an empty message has an address too. */
	uint8_t *encoded = g_malloc(protobuf_c_message_get_packed_size(message) + 1);

	return g_bytes_new_take(encoded, protobuf_c_message_pack(message, encoded));
}
