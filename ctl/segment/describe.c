#include "segment/describe.h"

struct description {
	const as_config *as;
	const struct interface_config *ingress, *egress; /* either may be NULL */
	Pb__StaticInfoExtension *ext;
	GPtrArray *memory;
	bool empty;
};

static void *room_for_interfaces(const struct description *d)
{
	return keep_in(d->memory, g_new(void *, d->as->interface_count));
}

/* Zero stands for unknown, and is left out. */
static void put(struct description *d, Pb__InterfaceValue ***map, size_t *count, uint16_t interface,
                uint64_t value)
{
	if (value == 0)
		return;

	Pb__InterfaceValue *item =
		MESSAGE_IN(d->memory, Pb__InterfaceValue, PB__INTERFACE_VALUE__INIT);

	item->interface = interface;
	item->value = value;
	if (*count == 0)
		*map = room_for_interfaces(d);
	(*map)[(*count)++] = item;
	d->empty = false;
}

#define PUT(d, message, map, interface, value) \
	put(d, &(message)->map, &(message)->n_##map, interface, value)

static uint32_t microseconds(nanos latency)
{
	return MIN(latency / MICROSECOND, UINT32_MAX);
}

static const struct crossing_config *listed_crossing(const struct interface_config *from,
                                                     uint16_t to)
{
	FOR_EACH(crossing, from->info.crossings, from->info.crossing_count)
		if (crossing->interface == to)
			return crossing;
	return NULL;
}

/*
 * Whether a path can cross between the egress and `other`. Of two child links, the entry with the
 * lower egress tells, so a shortcut finds the figure in exactly one of its segments.
 */
static bool can_cross(const struct description *d, const struct interface_config *other)
{
	if (other == d->ingress || d->egress->link == LINK_CORE)
		return other == d->ingress;
	return other->link == LINK_CORE || other->link == LINK_PEER ||
	       (other->link == LINK_CHILD && other->id > d->egress->id);
}

static void describe_crossing(struct description *d, const struct interface_config *other)
{
	const struct crossing_config *crossing = listed_crossing(d->egress, other->id);

	if (!crossing && !(crossing = listed_crossing(other, d->egress->id)))
		return;
	PUT(d, d->ext->latency, intra, other->id, microseconds(crossing->latency));
	PUT(d, d->ext->bandwidth, intra, other->id, crossing->bandwidth);
	PUT(d, d->ext, internal_hops, other->id, crossing->hops);
}

static void describe_link(struct description *d, const struct interface_config *interface)
{
	PUT(d, d->ext->latency, inter, interface->id, microseconds(interface->info.latency));
	PUT(d, d->ext->bandwidth, inter, interface->id, interface->info.bandwidth);
	PUT(d, d->ext, link_type, interface->id, interface->info.medium);
}

static void describe_place(struct description *d, const struct interface_config *interface)
{
	const struct static_info_config *info = &interface->info;
	const char *address = info->place ? info->place : "";

	if (info->latitude == 0 && info->longitude == 0 && !*address)
		return;

	Pb__InterfaceGeo *item = MESSAGE_IN(d->memory, Pb__InterfaceGeo, PB__INTERFACE_GEO__INIT);

	item->interface = interface->id;
	item->value = MESSAGE_IN(d->memory, Pb__GeoCoordinates, PB__GEO_COORDINATES__INIT);
	item->value->latitude = (float)info->latitude;
	item->value->longitude = (float)info->longitude;
	item->value->address = (char *)address;
	if (d->ext->n_geo == 0)
		d->ext->geo = room_for_interfaces(d);
	d->ext->geo[d->ext->n_geo++] = item;
	d->empty = false;
}

static void describe_interface(struct description *d, const struct interface_config *interface)
{
	bool leads_on = interface->link == LINK_PEER || interface == d->egress;

	if (leads_on)
		describe_link(d, interface);
	if (leads_on || interface == d->ingress)
		describe_place(d, interface);
	if (d->egress && can_cross(d, interface))
		describe_crossing(d, interface);
}

Pb__StaticInfoExtension *describe_static_info(const as_config *as, uint16_t ingress,
                                              uint16_t egress, GPtrArray *memory)
{
	const char *note = as->beaconing.note ? as->beaconing.note : "";
	struct description d = {
		.as = as,
		.ingress = config_interface(as, ingress),
		.egress = config_interface(as, egress),
		.ext = MESSAGE_IN(memory, Pb__StaticInfoExtension, PB__STATIC_INFO_EXTENSION__INIT),
		.memory = memory,
		.empty = !*note,
	};

	d.ext->note = (char *)note;
	d.ext->latency = MESSAGE_IN(memory, Pb__LatencyInfo, PB__LATENCY_INFO__INIT);
	d.ext->bandwidth = MESSAGE_IN(memory, Pb__BandwidthInfo, PB__BANDWIDTH_INFO__INIT);
	FOR_EACH(interface, as->interfaces, as->interface_count)
		describe_interface(&d, *interface);
	return d.empty ? NULL : d.ext;
}

Pb__DiscoveryExtension *describe_services(const as_config *as, const struct endpoint *self,
                                          GPtrArray *memory)
{
	Pb__DiscoveryExtension *ext =
		MESSAGE_IN(memory, Pb__DiscoveryExtension, PB__DISCOVERY_EXTENSION__INIT);
	char **addresses = keep_in(memory, g_new(char *, as->control_count + 1));
	size_t count = 0;

	addresses[count++] = keep_in(memory, g_strdup(endpoint_str(self)));
	FOR_EACH(control, as->controls, as->control_count)
		if (!endpoint_equal(&control->entry.address, self))
			addresses[count++] =
				keep_in(memory, g_strdup(endpoint_str(&control->entry.address)));
	ext->control_service_addresses = ext->discovery_service_addresses = addresses;
	ext->n_control_service_addresses = ext->n_discovery_service_addresses = count;
	return ext;
}
