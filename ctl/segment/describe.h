/* The signed extensions in which our own AS entries describe this AS, from its file. */
#pragma once

#include "config/config.h"
#include "proto/extensions.pb-c.h"

/* A copy of an initialised message, which is freed with `memory`. */
#define MESSAGE_IN(memory, type, ...) \
	((type *)keep_in(memory, g_memdup2(&(type)__VA_ARGS__, sizeof(type))))

static inline void *keep_in(GPtrArray *memory, void *block)
{
	g_ptr_array_add(memory, block);
	return block;
}

/* NULL if the file says nothing that concerns this hop. */
Pb__StaticInfoExtension *describe_static_info(const as_config *as, uint16_t ingress,
                                              uint16_t egress, GPtrArray *memory);
/* Lists `self` first, since that is where the reference fetches certificates. */
Pb__DiscoveryExtension *describe_services(const as_config *as, const struct endpoint *self,
                                          GPtrArray *memory);
