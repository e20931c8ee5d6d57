/* The changes that a router makes to a path. A field that is rewritten loses its reserved bits. */
#pragma once

#include "forward/parse.h"

/* The first word of the current info field, with the current hop field's MAC folded in. */
CORE __u32 accumulated(const struct packet *p)
{
	union info_word keep = {.flags = INFO_CONS_DIR | INFO_PEERING, .accumulator = 0xffff};
	union info_word mac = {.accumulator = *(const loose16 *)p->hop->mac};

	return (p->info_word & keep.word) ^ mac.word;
}

CORE bool ends_segment(const struct packet *p)
{
	return META_HOP(p->meta) + 1 == p->segment_end;
}

/* The path meta header, one hop field on. A segment that is crossed into has two at least. */
CORE __u32 advanced(const struct packet *p)
{
	const __u32 reserved = 63 << 18, one_hop = 1 << 24, one_info = 1 << 30;

	return (p->meta & ~reserved) + one_hop + (ends_segment(p) ? one_info : 0);
}

/* Returns what this adds to an Internet checksum over the packet, not yet folded. */
CORE __u64 apply_patch(struct patch patch, void *packet, const void *end)
{
	loose32 *at = (loose32 *)((__u8 *)packet + (patch.offset & HEADER_OFFSET_MASK));

	OPAQUE(at);
	if (RARELY((const void *)(at + 1) > end))
		return 0;

	__u32 old = *at;

	*at = patch.word;
	return (__u64)~old + patch.word;
}

/* Of a packet that was refused, it makes the changes up to that step, as an SCMP reply needs. */
CORE __u64 rewrite(const struct decision *decision, void *packet, const void *end)
{
	__u64 change = 0;

#pragma unroll
	for (int i = 0; i < PATCH_COUNT; i++)
		if (decision->patches[i].offset)
			change += apply_patch(decision->patches[i], packet, end);
	return change;
}
