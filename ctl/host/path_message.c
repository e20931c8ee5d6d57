#include "host/path_message.h"

#include "host/message_pool.h"
#include "host/metadata.h"
#include "util/protobuf.h"

#define MAX_RESPONSE_SIZE (4 << 20) /* gRPC's default */

static void add_interfaces(GPtrArray *pool, Pb__Path *message, const full_path *path)
{
	message->interfaces = pool_pointers(pool, path->interface_count);
	FOR_EACH(interface, path->interfaces, path->interface_count) {
		Pb__PathInterface *item = POOL_MESSAGE(pool, path_interface);

		item->isd_as = interface->ia;
		item->id = interface->id;
		message->interfaces[message->n_interfaces++] = item;
	}
	if (path->interface_count)
		message->interface = interface_message(pool, &path->next_hop);
}

static void add_legs(GPtrArray *pool, Pb__Path *message, const path_metadata *metadata)
{
	size_t count = metadata->leg_count;

	message->latency = pool_pointers(pool, count);
	message->bandwidth = pool_keep(pool, g_new(uint64_t, count));
	message->link_type = pool_keep(pool, g_new(Pb__LinkType, count));
	message->internal_hops = pool_keep(pool, g_new(uint32_t, count));
	for (size_t i = 0; i < count; i++) {
		const struct leg *leg = &metadata->legs[i];
		Pb__Duration *latency = POOL_MESSAGE(pool, duration);

		latency->seconds = leg->latency / SECOND;
		latency->nanos = leg->latency % SECOND;
		message->latency[message->n_latency++] = latency;
		message->bandwidth[message->n_bandwidth++] = leg->bandwidth;
		if (i % 2)
			message->internal_hops[message->n_internal_hops++] = leg->internal_hops;
		else
			message->link_type[message->n_link_type++] = (Pb__LinkType)leg->medium;
	}
}

static void add_places(GPtrArray *pool, Pb__Path *message, const path_metadata *metadata)
{
	message->geo = pool_pointers(pool, metadata->place_count);
	FOR_EACH(place, metadata->places, metadata->place_count) {
		Pb__GeoCoordinates *geo = POOL_MESSAGE(pool, geo_coordinates);

		geo->latitude = place->latitude;
		geo->longitude = place->longitude;
		geo->address = pool_text(pool, place->address);
		message->geo[message->n_geo++] = geo;
	}
}

static Pb__DiscoveryEntry *discovery_message(GPtrArray *pool, const struct visit *visit)
{
	Pb__DiscoveryEntry *entry = POOL_MESSAGE(pool, discovery_entry);
	Pb__DiscoveryInformation *value = POOL_MESSAGE(pool, discovery_information);

	value->control_service_addresses = (char **)visit->control->pdata;
	value->n_control_service_addresses = visit->control->len;
	value->discovery_service_addresses = (char **)visit->discovery->pdata;
	value->n_discovery_service_addresses = visit->discovery->len;
	entry->isd_as = visit->ia;
	entry->value = value;
	return entry;
}

static void add_visits(GPtrArray *pool, Pb__Path *message, const path_metadata *metadata)
{
	message->notes = pool_pointers(pool, metadata->visit_count);
	message->discovery_information = pool_pointers(pool, metadata->visit_count);
	FOR_EACH(visit, metadata->visits, metadata->visit_count) {
		message->notes[message->n_notes++] = pool_text(pool, visit->note);
		if (visit->control->len || visit->discovery->len)
			message->discovery_information[message->n_discovery_information++] =
				discovery_message(pool, visit);
	}
}

/* A response with this one path. Such responses, one after the other, read as one with them all. */
static GBytes *pack_one(const full_path *path)
{
	g_autoptr(GPtrArray) pool = g_ptr_array_new_with_free_func(g_free);
	g_autoptr(path_metadata) metadata = path_metadata_read(path);
	Pb__PathsResponse response = PB__PATHS_RESPONSE__INIT;
	Pb__Path *message = POOL_MESSAGE(pool, path);

	message->raw = pb_bytes((struct bytes){path->raw.bytes, path->raw.len});
	message->mtu = path->mtu;
	message->expiration = POOL_MESSAGE(pool, timestamp);
	message->expiration->seconds = path->expiry / SECOND;
	add_interfaces(pool, message, path);
	add_legs(pool, message, metadata);
	add_places(pool, message, metadata);
	add_visits(pool, message, metadata);
	response.paths = &message;
	response.n_paths = 1;
	return pb_pack(&response);
}

GBytes *paths_response_pack(const GPtrArray *paths)
{
	GByteArray *response = g_byte_array_new();

	FOR_EACH(path, paths->pdata, paths->len) {
		g_autoptr(GBytes) packed = pack_one(*path);
		struct bytes bytes = bytes_of(packed);

		if (response->len + bytes.len > MAX_RESPONSE_SIZE)
			break;
		g_byte_array_append(response, bytes.data, bytes.len);
	}
	return g_byte_array_free_to_bytes(response);
}
