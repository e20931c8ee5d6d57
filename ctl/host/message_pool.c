#include "host/message_pool.h"

void *pool_keep(GPtrArray *pool, void *memory)
{
	g_ptr_array_add(pool, memory);
	return memory;
}

void *pool_message(GPtrArray *pool, const ProtobufCMessageDescriptor *type)
{
	void *message = pool_keep(pool, g_malloc(type->sizeof_message));

	protobuf_c_message_init(type, message);
	return message;
}

void *pool_pointers(GPtrArray *pool, size_t count)
{
	return pool_keep(pool, g_new(void *, count));
}

char *pool_text(GPtrArray *pool, const char *text)
{
	return pool_keep(pool, g_utf8_make_valid(text, -1));
}

Pb__Address *address_message(GPtrArray *pool, const struct endpoint *address)
{
	Pb__Address *message = POOL_MESSAGE(pool, address);

	message->address = pool_text(pool, endpoint_str(address));
	return message;
}

Pb__Interface *interface_message(GPtrArray *pool, const struct endpoint *router)
{
	Pb__Interface *message = POOL_MESSAGE(pool, interface);

	message->address = address_message(pool, router);
	return message;
}
