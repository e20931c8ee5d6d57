#include "segment/static_info.h"

#include "proto/segment.pb-c.h"
#include "util/protobuf.h"

struct static_info {
	Pb__AsEntrySignedBody *body;
	const Pb__StaticInfoExtension *ext;
};

static_info *static_info_read(const struct as_entry *entry)
{
	auto_pb Pb__AsEntrySignedBody *body = PB_UNPACK(as_entry_signed_body, entry->body);

	if (!body || !body->extensions || !body->extensions->static_info)
		return NULL;

	static_info *info = g_new(static_info, 1);

	info->ext = body->extensions->static_info;
	info->body = g_steal_pointer(&body);
	return info;
}

void static_info_free(static_info *info)
{
	if (info)
		pb_free(info->body);
	g_free(info);
}

static uint64_t value_at(Pb__InterfaceValue *const *map, size_t count, uint16_t interface,
                         uint64_t unknown)
{
	FOR_EACH(item, map, count)
		if ((*item)->interface == interface)
			return (*item)->value;
	return unknown;
}

#define STRETCH_VALUE(maps, stretch, interface, unknown)                        \
	((stretch) == STRETCH_INTRA                                             \
	         ? value_at((maps)->intra, (maps)->n_intra, interface, unknown) \
	         : value_at((maps)->inter, (maps)->n_inter, interface, unknown))

nanos static_info_latency(const static_info *info, enum stretch stretch, uint16_t interface)
{
	if (!info || !info->ext->latency)
		return -1;

	uint64_t microseconds = STRETCH_VALUE(info->ext->latency, stretch, interface, UINT64_MAX);

	return microseconds > UINT32_MAX ? -1 : (nanos)microseconds * MICROSECOND;
}

uint64_t static_info_bandwidth(const static_info *info, enum stretch stretch, uint16_t interface)
{
	return info && info->ext->bandwidth
	               ? STRETCH_VALUE(info->ext->bandwidth, stretch, interface, 0)
	               : 0;
}

uint32_t static_info_internal_hops(const static_info *info, uint16_t interface)
{
	return info ? value_at(info->ext->internal_hops, info->ext->n_internal_hops, interface, 0)
	            : 0;
}

enum medium static_info_medium(const static_info *info, uint16_t interface)
{
	uint64_t medium =
		info ? value_at(info->ext->link_type, info->ext->n_link_type, interface, 0) : 0;

	return medium <= MEDIUM_OPEN_NET ? (enum medium)medium : MEDIUM_UNSPECIFIED;
}

struct place static_info_place(const static_info *info, uint16_t interface)
{
	for (size_t i = 0; info && i < info->ext->n_geo; i++) {
		const Pb__GeoCoordinates *geo = info->ext->geo[i]->value;

		if (geo && info->ext->geo[i]->interface == interface)
			return (struct place){geo->latitude, geo->longitude, geo->address};
	}
	return (struct place){.address = ""};
}

const char *static_info_note(const static_info *info)
{
	return info ? info->ext->note : "";
}
