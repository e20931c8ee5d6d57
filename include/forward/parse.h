/* Finding the parts of a packet, and refusing one whose parts do not fit together. */
#pragma once

#include "forward/packet.h"

CORE bool is_known_protocol(__u8 protocol)
{
	return protocol == PROTOCOL_UDP || protocol == PROTOCOL_TCP ||
	       (protocol >= PROTOCOL_HOP_BY_HOP && protocol <= PROTOCOL_BFD) ||
	       protocol == PROTOCOL_EXPERIMENT_1 || protocol == PROTOCOL_EXPERIMENT_2;
}

CORE bool is_extension(__u32 protocol)
{
	return (protocol | 1) == PROTOCOL_END_TO_END;
}

/* Steps over an extension header if it is of this kind. False if it is cut short. */
CORE bool skip_extension(const struct packet *p, struct layer *layer, __u8 kind)
{
	if (layer->protocol != kind)
		return true;

	const struct extension_header *extension = packet_at(p, layer->offset);

	if (!holds(p, extension, sizeof(*extension)))
		return false;
	layer->protocol = extension->next_header;
	layer->offset += 4 * (extension->more_words + 1);
	return layer->offset <= p->len;
}

/* At most one of each kind, in this order. Options are not a router's business. */
CORE bool skip_extensions(const struct packet *p, struct layer *layer)
{
	if (!RARELY(is_extension(layer->protocol)))
		return true;
	return skip_extension(p, layer, PROTOCOL_HOP_BY_HOP) &&
	       skip_extension(p, layer, PROTOCOL_END_TO_END) && !is_extension(layer->protocol);
}

/* Found anew for delivery: kept, it would have the verifier follow each case through the core. */
CORE bool find_upper_layer(const struct packet *p, struct layer *layer)
{
	const volatile struct scion_header *header = p->header;

	*layer = (struct layer){header->next_header, 4 * header->header_words};
	return skip_extensions(p, layer);
}

CORE enum reason parse_header(struct packet *p)
{
	const struct scion_header *header = p->header;

	if (RARELY(!holds(p, header, sizeof(*header)) || !is_known_protocol(header->next_header)))
		return p->from->kind == LINK_INTERNAL ? REASON_NOT_SCION : REASON_MALFORMED_HEADER;
	p->path_offset = sizeof(*header) + HOST_LEN(dst_type(p)) + HOST_LEN(src_type(p));
	p->header_len = 4 * header->header_words;
	REQUIRE(p->path_offset <= p->header_len && p->header_len <= p->len, MALFORMED_HEADER);

	struct layer layer;

	if (RARELY(is_extension(header->next_header)))
		REQUIRE(find_upper_layer(p, &layer), MALFORMED_EXTENSION);
	return REASON_NONE;
}

/* 1 or 0, without a branch for the CPU to mispredict and the verifier to explore. */
CORE __u32 at_least(__u32 value, __u32 bound)
{
	__u32 difference = bound - 1 - value;

	OPAQUE(difference);
	return difference >> 31;
}

CORE bool is_last_hop(const struct packet *p)
{
	return META_HOP(p->meta) + 1 == p->hop_count;
}

/* Checks the segment lengths and points at the current info and hop fields. */
CORE enum reason locate_hop(struct packet *p)
{
	__u32 first = META_SEGMENT_LEN(p->meta, 0), second = META_SEGMENT_LEN(p->meta, 1);
	__u32 third = META_SEGMENT_LEN(p->meta, 2), hop = META_HOP(p->meta);
	__u32 has_second = at_least(second, 1), has_third = at_least(third, 1);
	__u32 infos = p->path_offset + META_LEN;
	__u32 hops = infos + (1 + has_second + has_third) * sizeof(struct info_field);
	/* The product has the running sums of the lengths, one in each byte. */
	__u32 bounds = (first << 8 | second << 16 | third << 24) * 0x010101;

	p->hop_count = bounds >> 24;
	REQUIRE(first && has_third <= has_second && p->hop_count <= MAX_HOPS, MALFORMED_PATH);
	REQUIRE(hops + p->hop_count * sizeof(struct hop_field) <= p->header_len, MALFORMED_PATH);
	bounds >>= 8 * META_INFO(p->meta);
	p->segment_start = bounds & 0xff;
	p->segment_end = bounds >> 8 & 0xff;
	REQUIRE(p->segment_start <= hop && hop < p->segment_end, MALFORMED_PATH);
	p->info = packet_at(p, infos + META_INFO(p->meta) * sizeof(struct info_field));
	p->hop = packet_at(p, hops + hop * sizeof(struct hop_field));
	REQUIRE(holds(p, p->info, sizeof(*p->info)) && holds(p, p->hop, sizeof(*p->hop)),
	        MALFORMED_PATH);
	return REASON_NONE;
}

/* Only a peering path, which has two segments, may have a segment of one hop field. */
CORE enum reason check_segments(struct packet *p)
{
	__u32 meta = p->meta;

	OPAQUE(meta); /* the lengths are quicker found again than kept */

	__u32 first = META_SEGMENT_LEN(meta, 0), second = META_SEGMENT_LEN(meta, 1);
	__u32 third = META_SEGMENT_LEN(meta, 2);

	if (!RARELY(has_flag(p, INFO_PEERING))) {
		REQUIRE(first != 1 && second != 1 && third != 1, MALFORMED_PATH);
		return REASON_NONE;
	}
	REQUIRE(second && !third, MALFORMED_PATH);
	p->peering_hop = at_least(META_HOP(meta) + 1, first) & at_least(first, META_HOP(meta));
	return REASON_NONE;
}

CORE enum reason parse_path(struct packet *p)
{
	loose32 *meta = packet_at(p, p->path_offset);

	REQUIRE(holds(p, meta, META_LEN), MALFORMED_PATH);
	p->meta = BE32(*meta);
	patch(p, PATCH_META, p->path_offset, *meta);
	TRY(locate_hop(p));
	p->info_word = *(loose32 *)p->info;
	return check_segments(p);
}
