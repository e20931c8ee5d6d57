#include "host/full_path.h"

#include "util/text.h"
#include <endian.h>
#include <openssl/sha.h>

#define MAX_INTERFACES (2 * MAX_HOPS)

static size_t piece_hop_count(const struct piece *piece)
{
	return piece->last - piece->first + 1;
}

static size_t piece_interface_count(const struct piece *piece)
{
	return 2 * (piece->last - piece->first) + (piece->peer != NULL);
}

/* Turns a position in travel order into one in construction order, and back. */
static size_t oriented(const struct piece *piece, size_t position, size_t count)
{
	return piece->type == SEGMENT_DOWN ? position : count - 1 - position;
}

/* Offsets count from the piece's first entry, in construction order. */
static const struct hop *piece_hop(const struct piece *piece, size_t offset)
{
	if (offset == 0 && piece->peer)
		return &piece->peer->hop;
	return &piece->seg->entries[piece->first + offset].hop;
}

/* Where a hop field names an interface. */
struct side {
	size_t offset;
	bool egress;
};

/* A piece uses all sides of its hop fields but the last egress and, unless it peers, the first. */
static struct side piece_side(const struct piece *piece, size_t position)
{
	size_t side = oriented(piece, position, piece_interface_count(piece)) + !piece->peer;

	return (struct side){side / 2, side % 2};
}

static struct path_interface piece_interface(const struct piece *piece, size_t position)
{
	struct side side = piece_side(piece, position);
	const struct hop *hop = piece_hop(piece, side.offset);

	return (struct path_interface){piece->seg->entries[piece->first + side.offset].ia,
	                               side.egress ? hop->egress : hop->ingress};
}

nanos piece_expiry(const struct piece *piece)
{
	nanos expiry = INT64_MAX;

	for (size_t i = 0; i < piece_hop_count(piece); i++)
		expiry = MIN(expiry, hop_expiry(piece->seg, piece_hop(piece, i)));
	return expiry;
}

static uint16_t piece_mtu(const struct piece *piece)
{
	uint16_t mtu = piece->peer ? piece->peer->mtu : UINT16_MAX;

	for (size_t i = piece->first; i <= piece->last; i++) {
		const struct as_entry *entry = &piece->seg->entries[i];

		mtu = MIN(mtu, entry->mtu);
		if (i > piece->first && entry->ingress_mtu)
			mtu = MIN(mtu, entry->ingress_mtu);
	}
	return mtu;
}

/* The accumulator starts as the one under which the first hop field travelled has its MAC. */
static struct info_field piece_info(const struct piece *piece)
{
	size_t offset = oriented(piece, 0, piece_hop_count(piece));
	const struct as_entry *entry = &piece->seg->entries[piece->first + offset];
	bool peering = offset == 0 && piece->peer;

	return (struct info_field){
		.flags = (piece->type == SEGMENT_DOWN ? INFO_CONS_DIR : 0) |
	                 (piece->peer ? INFO_PEERING : 0),
		.accumulator = htobe16(peering ? accumulator_after(entry) : entry->accumulator),
		.timestamp = htobe32(piece->seg->timestamp / SECOND),
	};
}

static void append_piece(full_path *path, struct path_fields *fields, const struct piece *piece)
{
	size_t hops = piece_hop_count(piece);

	fields->segment_len[fields->info_count] = hops;
	fields->infos[fields->info_count++] = piece_info(piece);
	for (size_t i = 0; i < hops; i++)
		fields->hops[fields->hop_count++] =
			hop_to_wire(piece_hop(piece, oriented(piece, i, hops)));
	for (size_t i = 0; i < piece_interface_count(piece); i++)
		path->interfaces[path->interface_count++] = piece_interface(piece, i);
	path->mtu = MIN(path->mtu, piece_mtu(piece));
	path->expiry = MIN(path->expiry, piece_expiry(piece));
	path->pieces[path->piece_count++] = *piece;
	segment_ref(piece->seg);
}

static bool enters_an_as_twice(const full_path *path)
{
	for (size_t entered = 1; entered < path->interface_count; entered += 2)
		for (size_t left = 0; left < entered; left += 2)
			if (path->interfaces[entered].ia == path->interfaces[left].ia)
				return true;
	return false;
}

static void take_fingerprint(full_path *path)
{
	uint64_t words[MAX_INTERFACES][2];

	for (size_t i = 0; i < path->interface_count; i++) {
		words[i][0] = htobe64(path->interfaces[i].ia);
		words[i][1] = htobe64(path->interfaces[i].id);
	}
	SHA256((uint8_t *)words, path->interface_count * sizeof(words[0]), path->fingerprint.bytes);
}

full_path *full_path_new(const struct piece *pieces, size_t count)
{
	struct path_fields fields = {0};
	size_t hops = 0;

	FOR_EACH(piece, pieces, count)
		hops += piece_hop_count(piece);
	if (hops > MAX_HOPS)
		return NULL;

	g_autoptr(full_path) path =
		g_rc_box_alloc0(sizeof(*path) + 2 * hops * sizeof(path->interfaces[0]));
	path->mtu = UINT16_MAX;
	path->expiry = INT64_MAX;
	FOR_EACH(piece, pieces, count)
		append_piece(path, &fields, piece);
	if (enters_an_as_twice(path))
		return NULL;
	path->destination = path->interfaces[path->interface_count - 1].ia;
	path_encode(&fields, &path->raw);
	take_fingerprint(path);
	return g_steal_pointer(&path);
}

full_path *full_path_empty(isd_as ia, uint16_t mtu, nanos now)
{
	full_path *path = g_rc_box_new0(full_path);

	path->destination = ia;
	path->mtu = mtu;
	path->expiry = now + DAY;
	take_fingerprint(path);
	return path;
}

full_path *full_path_ref(const full_path *path)
{
	return g_rc_box_acquire((void *)path);
}

static void release_segments(void *arg)
{
	full_path *path = arg;

	FOR_EACH(piece, path->pieces, path->piece_count)
		segment_unref((void *)piece->seg);
}

void full_path_unref(void *path)
{
	if (path)
		g_rc_box_release_full(path, release_segments);
}

bool full_path_crosses(const full_path *path, struct path_interface interface)
{
	FOR_EACH(own, path->interfaces, path->interface_count)
		if (own->ia == interface.ia && own->id == interface.id)
			return true;
	return false;
}

struct remote full_path_remote(const full_path *path, struct host host, uint16_t port)
{
	struct remote to = {{path->destination, host, port}, path->raw, path->next_hop};

	if (path->interface_count == 0 && host_to_ip(&host, &to.next_hop.ip))
		to.next_hop.port = port ? port : END_HOST_PORT;
	return to;
}

void full_path_alert(const full_path *path, size_t index, struct path *raw)
{
	const struct piece *piece = path->pieces;
	struct path_fields fields;
	size_t hop = 0;

	for (; index >= piece_interface_count(piece); piece++) {
		index -= piece_interface_count(piece);
		hop += piece_hop_count(piece);
	}
	struct side side = piece_side(piece, index);
	hop += oriented(piece, side.offset, piece_hop_count(piece));
	if (!path_decode(&path->raw, &fields))
		return;
	fields.hops[hop].flags |= side.egress ? HOP_EGRESS_ALERT : HOP_INGRESS_ALERT;
	path_encode(&fields, raw);
}

char *full_path_hops_text(const full_path *path)
{
	const struct path_interface *at = path->interfaces;
	GString *text = g_string_new(ia_str(path->interface_count ? at->ia : path->destination));

	for (size_t i = 0; i < path->interface_count; i += 2)
		g_string_append_printf(text, " %u>%u %s", at[i].id, at[i + 1].id,
		                       ia_str(at[i + 1].ia));
	return g_string_free(text, false);
}

char *full_path_sequence(const full_path *path)
{
	const struct path_interface *at = path->interfaces;
	GString *text = g_string_new(NULL);
	uint16_t in = 0;

	for (size_t i = 0; i < path->interface_count; in = at[i + 1].id, i += 2)
		g_string_append_printf(text, "%s#%u,%u ", ia_str(at[i].ia), in, at[i].id);
	if (path->interface_count)
		g_string_append_printf(text, "%s#%u,0", ia_str(path->destination), in);
	return g_string_free(text, false);
}

unsigned fingerprint_hash(const void *fingerprint)
{
	return bytes_hash(fingerprint, sizeof(struct fingerprint));
}

int fingerprint_equal(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct fingerprint)) == 0;
}

struct text fingerprint_text(const struct fingerprint *fingerprint)
{
	g_autofree char *hex = hex_encode((struct bytes){fingerprint->bytes, sizeof(*fingerprint)});

	return text_of("%s", hex);
}
