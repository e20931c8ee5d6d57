/*
 * Each usable part of a segment is an edge between two junctions, a junction being an AS or a
 * peering link. A path is a walk from the source to the destination over at most one up, one core
 * and one down edge, in that order. Each edge knows how far the destination is, so no walk is begun
 * that cannot end in time. The walks are listed by length, so a bound on the work costs only the
 * longest.
 */
#include "host/combine.h"

#define MAX_STEPS 2000000 /* edges tried */
#define MAX_BUILT 20000   /* paths built, whether they are kept or not */

/* An AS, or a peering link that leaves it. There is no padding, so it hashes as memory. */
struct junction {
	isd_as ia, peer;
	uint32_t interface, peer_interface;
};

struct edge {
	struct piece piece;
	struct junction from, to;
	unsigned links;
	unsigned shortest; /* links to the destination, these included; MAX_HOPS without a way */
	nanos expiry;
};

enum stage {
	STAGE_UP,
	STAGE_CORE,
	STAGE_DOWN,
	STAGE_COUNT
};

/* The edges that leave one junction, by `shortest`. */
struct departures {
	struct junction from;
	GArray *edges[STAGE_COUNT];
};

struct combinator {
	const struct combination *input;
	GHashTable *graph; /* junction to departures */
	GHashTable *paths; /* fingerprint to path */
	struct piece walk[MAX_SEGMENTS];
	unsigned steps, built;
	bool longer_walks; /* were seen in this round */
};

static unsigned junction_hash(const void *junction)
{
	return bytes_hash(junction, sizeof(struct junction));
}

static int junction_equal(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct junction)) == 0;
}

static void departures_free(void *arg)
{
	struct departures *departures = arg;

	FOR_EACH(edges, departures->edges, STAGE_COUNT)
		g_array_unref(*edges);
	g_free(departures);
}

static struct departures *departures_from(struct combinator *c, struct junction from)
{
	struct departures *departures = g_hash_table_lookup(c->graph, &from);

	if (departures)
		return departures;
	departures = g_new(struct departures, 1);
	departures->from = from;
	FOR_EACH(edges, departures->edges, STAGE_COUNT)
		*edges = g_array_new(false, false, sizeof(struct edge));
	g_hash_table_insert(c->graph, &departures->from, departures);
	return departures;
}

/* Where a piece ends in the direction of its segment's origin. */
static struct junction piece_top(const struct piece *piece)
{
	isd_as ia = piece->seg->entries[piece->first].ia;
	const struct peer_entry *peer = piece->peer;

	if (!peer)
		return (struct junction){ia};
	if (piece->type == SEGMENT_UP)
		return (struct junction){ia, peer->ia, peer->hop.ingress, peer->interface};
	return (struct junction){peer->ia, ia, peer->interface, peer->hop.ingress};
}

static void add_edge(struct combinator *c, struct piece piece)
{
	static const enum stage stages[] = {
		[SEGMENT_UP] = STAGE_UP, [SEGMENT_CORE] = STAGE_CORE, [SEGMENT_DOWN] = STAGE_DOWN};
	struct junction top = piece_top(&piece), bottom = {piece.seg->entries[piece.last].ia};
	bool down = piece.type == SEGMENT_DOWN;
	struct edge edge = {
		.piece = piece,
		.from = down ? top : bottom,
		.to = down ? bottom : top,
		.links = piece.last - piece.first + (down && piece.peer),
		.expiry = piece_expiry(&piece),
	};

	if (edge.expiry > c->input->now)
		g_array_append_val(departures_from(c, edge.from)->edges[stages[piece.type]], edge);
}

static void add_peerings(struct combinator *c, struct piece piece)
{
	const struct as_entry *entry = &piece.seg->entries[piece.first];

	FOR_EACH(peer, entry->peers, entry->peer_count) {
		piece.peer = peer;
		add_edge(c, piece);
	}
}

/*
 * A core AS has no up or down segment to carry its peer entries. At either end of a path it needs
 * only the hop field, though, which any segment that begins or ends there supplies.
 */
static void add_core_peerings(struct combinator *c, const segment *seg, uint8_t index)
{
	if (seg->entries[index].ia == c->input->src)
		add_peerings(c, (struct piece){seg, SEGMENT_UP, index, index});
	if (seg->entries[index].ia == c->input->dst)
		add_peerings(c, (struct piece){seg, SEGMENT_DOWN, index, index});
}

static void add_segment(struct combinator *c, const segment *seg, enum segment_type type)
{
	uint8_t last = seg->entry_count - 1;

	add_core_peerings(c, seg, 0);
	if (type == SEGMENT_CORE) {
		add_core_peerings(c, seg, last);
		if (last > 0)
			add_edge(c, (struct piece){seg, type, 0, last});
		return;
	}
	for (uint8_t cut = 0; cut <= last; cut++) {
		if (cut < last)
			add_edge(c, (struct piece){seg, type, cut, last});
		add_peerings(c, (struct piece){seg, type, cut, last});
	}
}

static void add_segments(struct combinator *c, const GPtrArray *segments, enum segment_type type)
{
	for (size_t i = 0; segments && i < segments->len; i++)
		add_segment(c, segments->pdata[i], type);
}

static int peer_number(const struct piece *piece)
{
	return piece->peer ? piece->peer - piece->seg->entries[piece->first].peers + 1 : 0;
}

static int compare_pieces(const struct piece *a, const struct piece *b)
{
	int order = memcmp(&a->seg->id, &b->seg->id, sizeof(a->seg->id));

	if (order)
		return order;
	return a->first != b->first ? a->first - b->first : peer_number(a) - peer_number(b);
}

/* Zero if two edges from one junction cross the same links. */
static int compare_links(const struct edge *a, const struct edge *b)
{
	int order = a->links != b->links ? (int)a->links - (int)b->links
	                                 : memcmp(&a->to, &b->to, sizeof(a->to));

	for (int i = 0; !order && a->piece.first + i < a->piece.last; i++) {
		const struct as_entry *x = &a->piece.seg->entries[a->piece.first + i];
		const struct as_entry *y = &b->piece.seg->entries[b->piece.first + i];

		order = x->ia != y->ia ? (x->ia < y->ia ? -1 : 1) : x->hop.egress - y->hop.egress;
	}
	return order;
}

static int compare_edges(const void *left, const void *right)
{
	const struct edge *a = left, *b = right;
	int order = (int)a->shortest - (int)b->shortest ?: compare_links(a, b);

	if (!order && a->expiry != b->expiry)
		return a->expiry > b->expiry ? -1 : 1;
	return order ? order : compare_pieces(&a->piece, &b->piece);
}

/* Segments that differ only above a cut give equal edges, whose product would use up the work. */
static void sort_and_thin(GArray *array)
{
	struct edge *edges = (void *)array->data;
	size_t kept = 0;

	g_array_sort(array, compare_edges);
	FOR_EACH(edge, edges, array->len)
		if (kept == 0 || compare_links(edge, &edges[kept - 1]) != 0)
			edges[kept++] = *edge;
	g_array_set_size(array, kept);
}

static bool arrives(const struct combinator *c, const struct edge *edge)
{
	isd_as dst = c->input->dst;

	if (edge->to.peer)
		return false;
	if (AS_OF(dst))
		return edge->to.ia == dst;
	return ISD_OF(edge->to.ia) == ISD_OF(dst) && edge->piece.type != SEGMENT_DOWN &&
	       edge->piece.first == 0;
}

/* The later stages must be ranked. */
static unsigned shortest_by(const struct combinator *c, const struct edge *edge, enum stage stage)
{
	const struct departures *onward = g_hash_table_lookup(c->graph, &edge->to);
	unsigned rest = arrives(c, edge) ? 0 : MAX_HOPS;

	while (onward && ++stage < STAGE_COUNT)
		if (onward->edges[stage]->len > 0)
			rest = MIN(rest,
			           g_array_index(onward->edges[stage], struct edge, 0).shortest);
	return MIN(edge->links + rest, MAX_HOPS);
}

static void rank_edges(const struct combinator *c, enum stage stage)
{
	struct departures *departures;
	GHashTableIter junctions;

	g_hash_table_iter_init(&junctions, c->graph);
	while (g_hash_table_iter_next(&junctions, NULL, (void **)&departures)) {
		GArray *edges = departures->edges[stage];

		FOR_EACH(edge, (struct edge *)edges->data, edges->len)
			edge->shortest = shortest_by(c, edge, stage);
		sort_and_thin(edges);
	}
}

static int compare_paths(const full_path *a, const full_path *b)
{
	int order = (int)a->interface_count - (int)b->interface_count;

	if (!order)
		order = (int)a->piece_count - (int)b->piece_count;
	for (size_t i = 0; !order && i < a->piece_count; i++)
		order = compare_pieces(&a->pieces[i], &b->pieces[i]);
	return order;
}

static int compare_listed_paths(const void *a, const void *b)
{
	return compare_paths(*(full_path *const *)a, *(full_path *const *)b);
}

static bool supersedes(const full_path *path, const full_path *twin)
{
	if (path->expiry != twin->expiry)
		return path->expiry > twin->expiry;
	return compare_paths(path, twin) < 0;
}

static void build_path(struct combinator *c, size_t piece_count)
{
	full_path *path = full_path_new(c->walk, piece_count);

	c->built++;
	if (!path)
		return;

	const full_path *twin = g_hash_table_lookup(c->paths, &path->fingerprint);
	if ((!twin || supersedes(path, twin)) &&
	    (!c->input->admit || c->input->admit(c->input->arg, path)))
		g_hash_table_replace(c->paths, &path->fingerprint, path);
	else
		full_path_unref(path);
}

static bool exhausted(const struct combinator *c)
{
	return c->steps >= MAX_STEPS || c->built >= MAX_BUILT ||
	       g_hash_table_size(c->paths) >= MAX_PATHS;
}

/* Continues a walk of `depth` edges in every way that adds exactly `links`. */
static void walk_on(struct combinator *c, const struct junction *from, enum stage stage,
                    size_t depth, unsigned links)
{
	const struct departures *departures = g_hash_table_lookup(c->graph, from);

	for (; departures && stage < STAGE_COUNT; stage++) {
		const GArray *edges = departures->edges[stage];

		for (size_t i = 0; i < edges->len && !exhausted(c); i++, c->steps++) {
			const struct edge *edge = &g_array_index(edges, struct edge, i);

			if (edge->shortest > links) {
				c->longer_walks |= edge->shortest < MAX_HOPS;
				break;
			}
			c->walk[depth] = edge->piece;
			if (edge->links == links && arrives(c, edge))
				build_path(c, depth + 1);
			if (stage != STAGE_DOWN)
				walk_on(c, &edge->to, stage + 1, depth + 1, links - edge->links);
		}
	}
}

static void list_path(void *fingerprint, void *path, void *list)
{
	g_ptr_array_add(list, full_path_ref(path));
}

GPtrArray *combine(const struct combination *input)
{
	g_autoptr(GHashTable) graph =
		g_hash_table_new_full(junction_hash, junction_equal, NULL, departures_free);
	g_autoptr(GHashTable) paths =
		g_hash_table_new_full(fingerprint_hash, fingerprint_equal, NULL, full_path_unref);
	struct combinator c = {input, graph, paths, .longer_walks = true};
	GPtrArray *list = g_ptr_array_new_with_free_func(full_path_unref);

	add_segments(&c, input->up, SEGMENT_UP);
	add_segments(&c, input->core, SEGMENT_CORE);
	add_segments(&c, input->down, SEGMENT_DOWN);
	for (enum stage stage = STAGE_COUNT; stage-- > STAGE_UP;)
		rank_edges(&c, stage);
	for (unsigned links = 1; links < MAX_HOPS && c.longer_walks; links++) {
		c.longer_walks = false;
		walk_on(&c, &(struct junction){input->src}, STAGE_UP, 0, links);
	}
	g_hash_table_foreach(paths, list_path, list);
	g_ptr_array_sort(list, compare_listed_paths);
	return list;
}
