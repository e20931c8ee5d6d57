/* The changes that a router makes to a path. A field that is rewritten loses its reserved bits. */
#pragma once

#include "forward/parse.h"

/* The current info field, with the current hop field's MAC folded in. */
CORE union info accumulated(const struct packet *p)
{
	union info reserved = {
		.field = {.flags = (__u8) ~(INFO_CONS_DIR | INFO_PEERING), .reserved = 0xff}};
	union info mac = {.field.accumulator = *(const loose16 *)p->hop->mac};

	return (union info){(p->info.whole & ~reserved.whole) ^ mac.whole};
}

/* The path meta header, one hop field on. */
CORE __u32 advanced(const struct packet *p)
{
	const __u32 reserved = 63 << 18, one_hop = 1 << 24, one_info = 1 << 30;

	return (p->meta & ~reserved) + one_hop + (p->place == AT_SEGMENT_END ? one_info : 0);
}

/* Returns what this adds to an Internet checksum over the packet, not yet folded. */
CORE __u64 apply_patch(const struct patch *patch, void *packet, const void *end)
{
	loose32 *at = (loose32 *)((__u8 *)packet + (patch->offset & HEADER_OFFSET_MASK));

	OPAQUE(at);
	if (RARELY((const void *)(at + 1) > end))
		return 0;

	__u32 old = *at;

	*at = patch->word;
	return (__u64)~old + patch->word;
}

/* Of a packet that was refused, it makes the changes up to that step, as an SCMP reply needs. */
CORE __u64 rewrite(const struct decision *decision, void *packet, const void *end)
{
	__u64 change = 0;

#pragma unroll
	for (int i = 0; i < PATCH_COUNT; i++)
		if (decision->patches[i].offset)
			change += apply_patch(&decision->patches[i], packet, end);
	return change;
}
