/* Segments of one type, as replies and registrations carry them. */
#pragma once

#include "rpc/methods.h"
#include "segment/segment.h"

/* It points into itself and borrows the segments. */
struct segment_group {
	Pb__SegmentGroup *pointer;
	Pb__SegmentGroup message;
	Pb__SegmentList list;
};

static inline void segment_group_init(struct segment_group *group, enum segment_type type,
                                      const GPtrArray *segments)
{
	*group = (struct segment_group){&group->message, PB__SEGMENT_GROUP__INIT,
	                                PB__SEGMENT_LIST__INIT};
	group->message.type = (Pb__SegmentType)type;
	group->message.list = &group->list;
	group->list.segments = g_new(ProtobufCBinaryData, segments->len);
	FOR_EACH(seg, (const segment **)segments->pdata, segments->len)
		group->list.segments[group->list.n_segments++] = pb_bytes((*seg)->raw);
}

static inline void segment_group_clear(struct segment_group *group)
{
	g_free(group->list.segments);
}
