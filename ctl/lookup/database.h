/*
 * The segments that an AS answers for: its own up and core segments, and the down segments that are
 * registered with it. One end of each is that AS, so they are filed by the other, the far end.
 */
#pragma once

#include "segment/segment.h"

/* A segment is charged its encoded size twice, for its decoded form, and a little more. */
#define MAX_DATABASE_BYTES ((size_t)256 << 20) /* of each type */
#define MAX_FAR_END_BYTES ((size_t)16 << 20)

static inline size_t segment_cost(const segment *seg)
{
	return 2 * seg->raw.len + 256;
}

static inline isd_as far_end_of(enum segment_type type, const segment *seg)
{
	return type == SEGMENT_DOWN ? segment_last(seg)->ia : segment_origin(seg);
}

struct database;

/* `removed` hears of each segment that leaves, unless a newer copy takes its place. */
struct database *
database_new(void (*removed)(void *arg, enum segment_type type, const segment *seg), void *arg);
void database_free(struct database *db);

enum insertion {
	INSERTED_NEW,
	INSERTED_NEWER,
	NOT_NEWER,
	NO_ROOM
};

/* Takes a reference. A far end that has too many loses its oldest. */
enum insertion database_insert(struct database *db, enum segment_type type, const segment *seg);
/* Borrowed: the one with the identity of `seg`, or NULL. */
const segment *database_find(const struct database *db, enum segment_type type, const segment *seg);
void database_retain(struct database *db, enum segment_type type,
                     bool (*keep)(void *arg, const segment *seg), void *arg);

/* Appends those with that far end, borrowed. It may be "2-0" for an ISD, or 0 for all. */
void database_collect(const struct database *db, enum segment_type type, isd_as far_end,
                      GPtrArray *found);
size_t database_count(const struct database *db, enum segment_type type);
