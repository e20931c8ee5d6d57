/* Finding the parts of a packet, and refusing one whose parts do not fit together. */
#pragma once

#include "forward/packet.h"

#define HOP_FIELD_LEN ((__u32)sizeof(struct hop_field))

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

/* HOST_LEN() of both together: the product has the sum of the two length codes in its middle. */
CORE __u32 hosts_len(__u32 types)
{
	/* Guessing the usual case lets the CPU read the path before it has read the types. */
	if (!RARELY(types))
		return 2 * HOST_LEN(HOST_IPV4);
	OPAQUE(types);
	return 8 + ((types & 0x33) * 0x11 >> 2 & 0x1c);
}

CORE enum reason parse_header(struct packet *p)
{
	const struct scion_header *header = p->header;

	if (RARELY(!holds(p, header, sizeof(*header)) || !is_known_protocol(header->next_header)))
		return p->from->kind == LINK_INTERNAL ? REASON_NOT_SCION : REASON_MALFORMED_HEADER;
	p->from_outside = p->from->kind == LINK_EXTERNAL;
	p->path_offset = sizeof(*header) + hosts_len(header->host_types);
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

/*
 * The three segment lengths are worked on at once, as the upper three bytes of a word. Multiplying
 * such a word by RUNNING_SUM adds each byte to those above it.
 */
#define EACH_SEGMENT 0x01010100U
#define RUNNING_SUM 0x010101

CORE __u32 segment_lengths(__u32 meta)
{
	return META_SEGMENT_LEN(meta, 0) << 8 | META_SEGMENT_LEN(meta, 1) << 16 |
	       META_SEGMENT_LEN(meta, 2) << 24;
}

CORE __u32 hop_count(__u32 meta)
{
	return segment_lengths(meta) * RUNNING_SUM >> 24;
}

/* The top bit of each byte whose segment has at least so many hop fields. */
CORE __u32 segments_with(__u32 lengths, __u32 hops)
{
	return (lengths + (0x80 - hops) * EACH_SEGMENT) & 0x80 * EACH_SEGMENT;
}

#define FIRST_SEGMENT 0x8000
#define FIRST_TWO_SEGMENTS 0x808000

CORE __u32 segment_count(__u32 meta)
{
	return 1 + at_least(meta & 63 << 6, 1) + at_least(meta & 63, 1);
}

/* Only a peering path, which has two segments, may have a segment of one hop field. */
CORE enum reason check_segments(struct packet *p, __u32 lengths)
{
	__u32 present = segments_with(lengths, 1);

	if (RARELY(p->info.field.flags & INFO_PEERING)) {
		REQUIRE(present == FIRST_TWO_SEGMENTS, MALFORMED_PATH);
		/* The last of the first segment, or the first of the second. */
		p->peering_hop = (lengths >> 8 & 0xff) - META_HOP(p->meta) <= 1;
		return REASON_NONE;
	}
	REQUIRE(present == segments_with(lengths, 2), MALFORMED_PATH);
	/* No segment follows an empty one. */
	REQUIRE(((present << 8 | FIRST_SEGMENT) & present) == present, MALFORMED_PATH);
	return REASON_NONE;
}

/* Points at the current hop field, which must be in the current segment. */
CORE enum reason locate_hop(struct packet *p, __u32 lengths)
{
	__u32 infos_len = segment_count(p->meta) * sizeof(struct info_field);
	__u32 hops = p->path_offset + META_LEN + infos_len, bounds = lengths * RUNNING_SUM;
	__u32 count = bounds >> 24, hop = META_HOP(p->meta);

	REQUIRE(count <= MAX_HOPS && hops + count * HOP_FIELD_LEN <= p->header_len, MALFORMED_PATH);
	p->hop = packet_at(p, hops + hop * HOP_FIELD_LEN);
	REQUIRE(holds(p, p->hop, HOP_FIELD_LEN), MALFORMED_PATH);
	bounds >>= 8 * META_INFO(p->meta);
	REQUIRE((bounds & 0xff) <= hop, MALFORMED_PATH);

	__u32 end = bounds >> 8 & 0xff;

	p->place = WITHIN_SEGMENT;
	if (RARELY(hop + 1 >= end)) {
		REQUIRE(hop < end, MALFORMED_PATH);
		p->place = end == count ? AT_PATH_END : AT_SEGMENT_END;
	}
	return REASON_NONE;
}

CORE enum reason parse_path(struct packet *p)
{
	const loose32 *meta = packet_at(p, p->path_offset);

	REQUIRE(holds(p, meta, META_LEN), MALFORMED_PATH);
	patch(p, PATCH_META, p->path_offset, *meta);
	p->meta = BE32(*meta);
	OPAQUE(p->meta);
	REQUIRE(read_info(p, p->path_offset + META_LEN + 8 * META_INFO(p->meta)), MALFORMED_PATH);

	__u32 lengths = segment_lengths(p->meta);

	TRY(check_segments(p, lengths));
	return locate_hop(p, lengths);
}
