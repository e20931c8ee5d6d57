/*
 * An AS at a segment change has two entries on the path, and both ends of a peering link describe
 * it. Where two statements differ, the one that the reference keeps is kept.
 */
#include "host/metadata.h"

#include "proto/segment.pb-c.h"
#include "util/protobuf.h"

struct reader {
	const full_path *path;
	path_metadata *metadata;
	bool medium_disputed[2 * MAX_HOPS];
};

static uint64_t least_known(uint64_t a, uint64_t b)
{
	return a && b ? MIN(a, b) : a | b;
}

static void read_leg(struct leg *leg, const static_info *info, enum stretch stretch,
                     uint16_t interface)
{
	leg->latency = MAX(leg->latency, static_info_latency(info, stretch, interface));
	leg->bandwidth =
		least_known(leg->bandwidth, static_info_bandwidth(info, stretch, interface));
}

/* What an entry says of interfaces[index], which is its AS's, and of the link there. */
static void read_interface(struct reader *r, const static_info *info, size_t index)
{
	uint16_t interface = r->path->interfaces[index].id;
	struct place place = static_info_place(info, interface);
	enum medium medium = static_info_medium(info, interface);
	size_t position = index & ~(size_t)1;
	struct leg *link = &r->metadata->legs[position];

	read_leg(link, info, STRETCH_INTER, interface);
	if (medium) {
		r->medium_disputed[position] |= link->medium && link->medium != medium;
		link->medium = r->medium_disputed[position] ? MEDIUM_UNSPECIFIED : medium;
	}
	if (place.latitude != 0 || place.longitude != 0 || *place.address)
		r->metadata->places[index] = place;
}

/* An entry describes the ways between its own egress and other interfaces. */
static void read_crossing(struct reader *r, const static_info *info, uint16_t egress, size_t index)
{
	uint16_t in = r->path->interfaces[index].id, out = r->path->interfaces[index + 1].id;
	uint16_t other = egress == in ? out : in;
	struct leg *leg = &r->metadata->legs[index];

	if (egress != in && egress != out)
		return;
	read_leg(leg, info, STRETCH_INTRA, other);
	leg->internal_hops =
		least_known(leg->internal_hops, static_info_internal_hops(info, other));
}

static void add_addresses(GPtrArray *list, char *const *texts, size_t count)
{
	struct endpoint address;

	FOR_EACH(text, texts, MIN(count, 64))
		if (endpoint_parse(*text, &address, NULL) &&
		    !g_ptr_array_find_with_equal_func(list, endpoint_str(&address), g_str_equal,
		                                      NULL))
			g_ptr_array_add(list, g_strdup(endpoint_str(&address)));
}

static void read_visit(struct visit *visit, const struct as_entry *entry, const static_info *info)
{
	auto_pb Pb__AsEntrySignedBody *body = PB_UNPACK(as_entry_signed_body, entry->body);
	const Pb__DiscoveryExtension *found =
		body && body->extensions ? body->extensions->discovery : NULL;

	if (!*visit->note)
		visit->note = static_info_note(info);
	if (!found)
		return;
	add_addresses(visit->control, found->control_service_addresses,
	              found->n_control_service_addresses);
	add_addresses(visit->discovery, found->discovery_service_addresses,
	              found->n_discovery_service_addresses);
}

static void read_entry(struct reader *r, const struct as_entry *entry)
{
	static_info *info = static_info_read(entry);
	size_t count = r->path->interface_count;

	if (info)
		g_ptr_array_add(r->metadata->static_infos, info);
	FOR_EACH(visit, r->metadata->visits, r->metadata->visit_count)
		if (visit->ia == entry->ia)
			read_visit(visit, entry, info);
	for (size_t i = 0; info && i < count; i++) {
		if (r->path->interfaces[i].ia != entry->ia)
			continue;
		read_interface(r, info, i);
		if (i % 2 && i + 1 < count)
			read_crossing(r, info, entry->hop.egress, i);
	}
}

static void add_visit(path_metadata *metadata, isd_as ia)
{
	metadata->visits[metadata->visit_count++] =
		(struct visit){ia, "", g_ptr_array_new_with_free_func(g_free),
	                       g_ptr_array_new_with_free_func(g_free)};
}

path_metadata *path_metadata_read(const full_path *path)
{
	path_metadata *metadata = g_new0(path_metadata, 1);
	struct reader r = {path, metadata};

	metadata->static_infos = g_ptr_array_new_with_free_func((GDestroyNotify)static_info_free);
	for (size_t i = 0; i < path->interface_count; i++) {
		metadata->places[metadata->place_count++].address = "";
		if (i > 0)
			metadata->legs[metadata->leg_count++].latency = -1;
		if (i == 0 || i % 2)
			add_visit(metadata, path->interfaces[i].ia);
	}
	FOR_EACH(piece, path->pieces, path->piece_count)
		for (size_t i = piece->first; i <= piece->last; i++)
			read_entry(&r, &piece->seg->entries[i]);
	return metadata;
}

void path_metadata_free(path_metadata *metadata)
{
	FOR_EACH(visit, metadata->visits, metadata->visit_count) {
		g_ptr_array_unref(visit->control);
		g_ptr_array_unref(visit->discovery);
	}
	g_ptr_array_unref(metadata->static_infos);
	g_free(metadata);
}

struct path_totals path_metadata_totals(const path_metadata *metadata)
{
	struct path_totals totals = {.latency = -1, .all_latencies = true, .all_bandwidths = true};

	FOR_EACH(leg, metadata->legs, metadata->leg_count) {
		if (leg->latency >= 0)
			totals.latency = MAX(totals.latency, 0) + leg->latency;
		totals.bandwidth = least_known(totals.bandwidth, leg->bandwidth);
		totals.all_latencies &= leg->latency >= 0;
		totals.all_bandwidths &= leg->bandwidth > 0;
	}
	return totals;
}

static json_t *texts_json(const GPtrArray *texts)
{
	json_t *list = texts->len ? json_array() : NULL;

	FOR_EACH(text, texts->pdata, texts->len)
		json_array_append_new(list, json_string(*text));
	return list;
}

static json_t *discovery_json(const path_metadata *metadata)
{
	g_autoptr(json_t) by_as = json_object();

	FOR_EACH(visit, metadata->visits, metadata->visit_count)
		if (visit->control->len || visit->discovery->len)
			json_object_set_new(by_as, ia_str(visit->ia),
			                    json_pack("{so* so*}", "control_services",
			                              texts_json(visit->control),
			                              "discovery_services",
			                              texts_json(visit->discovery)));
	return json_object_size(by_as) ? g_steal_pointer(&by_as) : NULL;
}

static void append(json_t *lists, const char *name, json_t *value)
{
	json_array_append_new(json_object_get(lists, name), value ? value : json_null());
}

static json_t *static_info_json(const path_metadata *metadata)
{
	json_t *lists = json_pack("{s[] s[] s[] s[] s[]}", "bandwidth", "link_type",
	                          "internal_hops", "geo", "notes");

	for (size_t i = 0; i < metadata->leg_count; i++) {
		const struct leg *leg = &metadata->legs[i];

		append(lists, "bandwidth", json_integer(MIN(leg->bandwidth, INT64_MAX)));
		if (i % 2)
			append(lists, "internal_hops", json_integer(leg->internal_hops));
		else
			append(lists, "link_type",
			       leg->medium ? json_string(medium_name(leg->medium)) : NULL);
	}
	FOR_EACH(place, metadata->places, metadata->place_count)
		append(lists, "geo",
		       json_pack("{sf sf so}", "latitude", place->latitude, "longitude",
		                 place->longitude, "address", json_text(place->address)));
	FOR_EACH(visit, metadata->visits, metadata->visit_count)
		append(lists, "notes", json_text(visit->note));
	return lists;
}

json_t *path_metadata_json(const path_metadata *metadata)
{
	json_t *object = json_pack("{s[] so*}", "latency", "discovery", discovery_json(metadata));

	FOR_EACH(leg, metadata->legs, metadata->leg_count)
		append(object, "latency", json_integer(leg->latency));
	if (metadata->static_infos->len > 0)
		json_object_update_new(object, static_info_json(metadata));
	return object;
}
