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

/* The path meta header, one hop field on. */
CORE __u32 advanced(const struct packet *p)
{
	__u32 hop = META_HOP(p->meta) + 1;

	return segment_of(p, hop) << 30 | hop << 24 | (p->meta & 0x3ffff);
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
		change += apply_patch(decision->patches[i], packet, end);
	return change;
}
