#include "segment/segment.h"

#include <endian.h>

const segment *segment_ref(const segment *seg)
{
	return g_atomic_rc_box_acquire((segment *)seg);
}

static void release(void *box)
{
	const segment *seg = box;

	FOR_EACH(entry, seg->entries, seg->entry_count)
		g_free((void *)entry->peers);
	g_free((void *)seg->entries);
	g_free((void *)seg->raw.data);
}

void segment_unref(void *seg)
{
	if (seg)
		g_atomic_rc_box_release_full(seg, release);
}

void segment_clear(const segment **seg)
{
	segment_unref((void *)g_steal_pointer(seg));
}

bool segment_is_current(const segment *seg, nanos now, struct error *err)
{
	if (seg->timestamp > now + CLOCK_TOLERANCE)
		return fail(err, "dated %s, in the future", time_str(seg->timestamp));
	if (seg->expiry <= now)
		return fail(err, "expired at %s", time_str(seg->expiry));
	return true;
}

bool segment_is_newer(const segment *seg, const segment *than)
{
	if (seg->timestamp != than->timestamp)
		return seg->timestamp > than->timestamp;
	return segment_last(seg)->header.timestamp > segment_last(than)->header.timestamp;
}

bool segment_crosses(const segment *seg, isd_as ia, uint16_t interface)
{
	FOR_EACH(entry, seg->entries, seg->entry_count)
		if (entry->ia == ia &&
		    (entry->hop.ingress == interface || entry->hop.egress == interface))
			return interface != 0;
	return false;
}

size_t segment_associated_data(const segment *seg, size_t index,
                               struct bytes parts[MAX_ASSOCIATED_PARTS])
{
	size_t count = 0;

	parts[count++] = seg->info;
	FOR_EACH(earlier, seg->entries, index) {
		parts[count++] = earlier->header_and_body;
		parts[count++] = earlier->signature;
	}
	return count;
}

unsigned segment_id_hash(const void *id)
{
	return bytes_hash(id, sizeof(struct segment_id));
}

int segment_id_equal(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct segment_id)) == 0;
}

struct text segment_id_text(const struct segment_id *id)
{
	const uint8_t *b = id->bytes;

	return text_of("%02x%02x%02x%02x%02x%02x", b[0], b[1], b[2], b[3], b[4], b[5]);
}

char *segment_hops_text(const segment *seg)
{
	GString *text = g_string_new(NULL);

	FOR_EACH(entry, seg->entries, seg->entry_count) {
		if (entry->hop.ingress)
			g_string_append_printf(text, "%u ", entry->hop.ingress);
		g_string_append(text, ia_str(entry->ia));
		if (entry->hop.egress)
			g_string_append_printf(text, " %u>", entry->hop.egress);
	}
	return g_string_free(text, false);
}

const char *segment_type_name(enum segment_type type)
{
	return type == SEGMENT_UP ? "up" : type == SEGMENT_DOWN ? "down" : "core";
}

struct hop_field hop_to_wire(const struct hop *hop)
{
	struct hop_field field = {
		.exp_time = hop->exp_time,
		.cons_ingress = htobe16(hop->ingress),
		.cons_egress = htobe16(hop->egress),
	};

	memcpy(field.mac, hop->mac, MAC_LEN);
	return field;
}

bool segment_append_to_path(const segment *seg, enum direction direction, struct path_fields *path)
{
	const struct as_entry *first = direction == ALONG ? seg->entries : segment_last(seg);

	if (path->info_count == MAX_SEGMENTS || path->hop_count + seg->entry_count > MAX_HOPS)
		return false;
	path->segment_len[path->info_count] = seg->entry_count;
	path->infos[path->info_count++] = (struct info_field){
		.flags = direction == ALONG ? INFO_CONS_DIR : 0,
		.accumulator = htobe16(first->accumulator),
		.timestamp = htobe32(seg->timestamp / SECOND),
	};
	for (size_t i = 0; i < seg->entry_count; i++)
		path->hops[path->hop_count++] =
			hop_to_wire(&(direction == ALONG ? first + i : first - i)->hop);
	return true;
}

void segment_path(const segment *seg, enum direction direction, struct path *path)
{
	struct path_fields fields = {0};

	segment_append_to_path(seg, direction, &fields);
	path_encode(&fields, path);
}
