#include "lookup/database.h"

struct far_end {
	isd_as ia;
	size_t cost;
	GPtrArray *segments;
};

/* The segments of one type. The tree is sorted, so that an ISD is a range of it. */
struct section {
	GTree *far_ends;
	GHashTable *places; /* by identity, where a segment is among those of its far end */
	size_t cost;
};

struct database {
	struct section sections[SEGMENT_CORE + 1];
	void (*removed)(void *arg, enum segment_type type, const segment *seg);
	void *arg;
};

static int compare_ias(const void *one, const void *other, void *unused)
{
	isd_as a = *(const isd_as *)one, b = *(const isd_as *)other;

	return (a > b) - (a < b);
}

static void far_end_free(void *end)
{
	g_ptr_array_unref(((struct far_end *)end)->segments);
	g_free(end);
}

struct database *
database_new(void (*removed)(void *arg, enum segment_type type, const segment *seg), void *arg)
{
	struct database *db = g_new(struct database, 1);

	*db = (struct database){.removed = removed, .arg = arg};
	FOR_EACH(section, db->sections, G_N_ELEMENTS(db->sections)) {
		section->far_ends = g_tree_new_full(compare_ias, NULL, NULL, far_end_free);
		section->places = g_hash_table_new(segment_id_hash, segment_id_equal);
	}
	return db;
}

void database_free(struct database *db)
{
	FOR_EACH(section, db->sections, G_N_ELEMENTS(db->sections)) {
		g_hash_table_unref(section->places);
		g_tree_unref(section->far_ends);
	}
	g_free(db);
}

static const segment **segments_of(const struct far_end *end)
{
	return (const segment **)end->segments->pdata;
}

static const segment **find_twin(const struct database *db, enum segment_type type,
                                 const segment *seg)
{
	const struct section *section = &db->sections[type];
	isd_as ia = far_end_of(type, seg);
	void *place;

	if (!g_hash_table_lookup_extended(section->places, &seg->id, NULL, &place))
		return NULL;
	return &segments_of(g_tree_lookup(section->far_ends, &ia))[GPOINTER_TO_SIZE(place)];
}

const segment *database_find(const struct database *db, enum segment_type type, const segment *seg)
{
	const segment **twin = find_twin(db, type, seg);

	return twin ? *twin : NULL;
}

static struct far_end *open_far_end(struct section *section, isd_as ia)
{
	struct far_end *end = g_tree_lookup(section->far_ends, &ia);

	if (!end) {
		end = g_new(struct far_end, 1);
		*end = (struct far_end){ia, 0, g_ptr_array_new_with_free_func(segment_unref)};
		g_tree_insert(section->far_ends, &end->ia, end);
	}
	return end;
}

static void note_place(struct section *section, const struct far_end *end, size_t index)
{
	g_hash_table_insert(section->places, (void *)&segments_of(end)[index]->id,
	                    GSIZE_TO_POINTER(index));
}

static void take_out(struct section *section, struct far_end *end, size_t index)
{
	end->cost -= segment_cost(segments_of(end)[index]);
	section->cost -= segment_cost(segments_of(end)[index]);
	g_hash_table_remove(section->places, &segments_of(end)[index]->id);
	g_ptr_array_remove_index_fast(end->segments, index);
	if (index < end->segments->len)
		note_place(section, end, index);
}

static void remove_oldest(struct database *db, enum segment_type type, struct far_end *end)
{
	size_t oldest = 0;

	for (size_t i = 1; i < end->segments->len; i++)
		if (segments_of(end)[i]->timestamp < segments_of(end)[oldest]->timestamp)
			oldest = i;
	db->removed(db->arg, type, segments_of(end)[oldest]);
	take_out(&db->sections[type], end, oldest);
}

enum insertion database_insert(struct database *db, enum segment_type type, const segment *seg)
{
	struct section *section = &db->sections[type];
	const segment **twin = find_twin(db, type, seg);
	size_t cost = segment_cost(seg);

	if (twin && !segment_is_newer(seg, *twin))
		return NOT_NEWER;
	if (section->cost + cost - (twin ? segment_cost(*twin) : 0) > MAX_DATABASE_BYTES)
		return NO_ROOM;

	struct far_end *end = open_far_end(section, far_end_of(type, seg));

	if (twin)
		take_out(section, end, twin - segments_of(end));
	while (end->cost + cost > MAX_FAR_END_BYTES)
		remove_oldest(db, type, end);
	g_ptr_array_add(end->segments, (void *)segment_ref(seg));
	end->cost += cost;
	section->cost += cost;
	note_place(section, end, end->segments->len - 1);
	return twin ? INSERTED_NEWER : INSERTED_NEW;
}

void database_retain(struct database *db, enum segment_type type,
                     bool (*keep)(void *arg, const segment *seg), void *arg)
{
	struct section *section = &db->sections[type];

	for (GTreeNode *at = g_tree_node_first(section->far_ends); at;) {
		struct far_end *end = g_tree_node_value(at);
		isd_as ia = end->ia;

		for (size_t i = end->segments->len; i-- > 0;)
			if (!keep(arg, segments_of(end)[i])) {
				db->removed(db->arg, type, segments_of(end)[i]);
				take_out(section, end, i);
			}
		if (end->segments->len == 0)
			g_tree_remove(section->far_ends, &ia);
		at = g_tree_upper_bound(section->far_ends, &ia);
	}
}

void database_collect(const struct database *db, enum segment_type type, isd_as far_end,
                      GPtrArray *found)
{
	isd_as last = AS_OF(far_end) ? far_end : far_end ? far_end | AS_OF(UINT64_MAX) : UINT64_MAX;

	for (GTreeNode *at = g_tree_lower_bound(db->sections[type].far_ends, &far_end); at;
	     at = g_tree_node_next(at)) {
		const struct far_end *end = g_tree_node_value(at);

		if (end->ia > last)
			break;
		g_ptr_array_extend(found, end->segments, NULL, NULL);
	}
}

size_t database_count(const struct database *db, enum segment_type type)
{
	return g_hash_table_size(db->sections[type].places);
}
