/*
 * Graphviz lays out its own picture. For SVG, each ISD gets a column, and each AS stands one row
 * below its lowest parent. Only numbers are drawn, so nothing needs escaping.
 */
#include "lab/graph.h"
#include <math.h>

#define CELL_WIDTH 190
#define CELL_HEIGHT 130
#define AS_WIDTH 120
#define AS_HEIGHT 30
#define ISD_MARGIN 8
#define BEND 44 /* between the curves of parallel links */
#define LABEL_WIDTH 24
#define LABEL_HEIGHT 12
#define LABELS_KEPT 16

#define CORE_FILL "#ffe8b3"
#define ISD_FILL "#f3f5f8"

static const char *fill_of(const struct topology_as *as)
{
	return as->core ? CORE_FILL : "white";
}

static const char *colour_of(bool down)
{
	return down ? "red" : "#445566";
}

static bool is_hierarchical(const struct topology_link *link)
{
	return link->type == LINK_CHILD || link->type == LINK_PARENT;
}

/* The parent comes first. */
static const struct link_end *end_of(const struct topology_link *link, bool second)
{
	return (link->type == LINK_PARENT) != second ? &link->to : &link->from;
}

static bool opens_isd(const topology *network, const struct topology_as *as)
{
	const struct topology_as *first = network->ases;

	while (ISD_OF(first->ia) != ISD_OF(as->ia))
		first++;
	return first == as;
}

static void dot_isd(FILE *out, const topology *network, uint16_t isd)
{
	fprintf(out, "\tsubgraph cluster_%u {\n\t\tlabel=\"ISD %u\"\n", isd, isd);
	FOR_EACH(as, network->ases, network->as_count)
		if (ISD_OF(as->ia) == isd)
			fprintf(out, "\t\t\"%s\" [fillcolor=\"%s\"]\n", ia_str(as->ia),
			        fill_of(as));
	fputs("\t}\n", out);
}

static void dot_link(FILE *out, const struct topology_link *link, bool down)
{
	const struct link_end *tail = end_of(link, false), *head = end_of(link, true);

	fprintf(out, "\t\"%s\" -> \"%s\" [taillabel=%u headlabel=%u color=\"%s\"", ia_str(tail->ia),
	        ia_str(head->ia), tail->interface, head->interface, colour_of(down));
	if (!is_hierarchical(link))
		fprintf(out, " dir=none constraint=false style=%s",
		        link->type == LINK_CORE ? "bold" : "dashed");
	fputs(down ? " label=down fontcolor=red]\n" : "]\n", out);
}

void graph_print_dot(FILE *out, const topology *network, const bool *down)
{
	fputs("digraph lab {\n\tgraph [nodesep=0.6 ranksep=0.8 style=filled color=\"" ISD_FILL
	      "\"]\n"
	      "\tnode [shape=box style=\"filled,rounded\"]\n\tedge [fontsize=9]\n",
	      out);
	FOR_EACH(as, network->ases, network->as_count)
		if (opens_isd(network, as))
			dot_isd(out, network, ISD_OF(as->ia));
	FOR_EACH(link, network->links, network->link_count)
		dot_link(out, link, down[link - network->links]);
	fputs("}\n", out);
}

struct point {
	double x, y;
};

struct seat {
	size_t row;
	struct point at;
	double left, width; /* of its ISD's column */
	struct point labels[LABELS_KEPT];
	size_t label_count;
};

/* Returns the number of rows. A cycle of parents ends at the bound on rounds. */
static size_t assign_rows(const topology *network, struct seat *seats)
{
	size_t rows = 1;
	bool moved = true;

	for (size_t round = 0; moved && round < network->as_count; round++) {
		moved = false;
		FOR_EACH(link, network->links, network->link_count) {
			size_t below = seats[end_of(link, false)->as].row + 1;
			struct seat *child = &seats[end_of(link, true)->as];

			if (!is_hierarchical(link) || child->row >= below ||
			    below >= network->as_count)
				continue;
			child->row = below;
			rows = MAX(rows, below + 1);
			moved = true;
		}
	}
	return rows;
}

/* Returns the width of the column. */
static double seat_isd(const topology *network, uint16_t isd, double left, size_t rows,
                       struct seat *seats)
{
	g_autofree size_t *in_row = g_new0(size_t, rows), *seated = g_new0(size_t, rows);
	double width = 0;

	for (size_t i = 0; i < network->as_count; i++) {
		in_row[seats[i].row] += ISD_OF(network->ases[i].ia) == isd;
		width = fmax(width, in_row[seats[i].row] * CELL_WIDTH);
	}
	FOR_EACH(seat, seats, network->as_count) {
		if (ISD_OF(network->ases[seat - seats].ia) != isd)
			continue;
		seat->at.x = left + width * (seated[seat->row]++ + 0.5) / in_row[seat->row];
		seat->at.y = (seat->row + 1) * CELL_HEIGHT;
		seat->left = left;
		seat->width = width;
	}
	return width;
}

static struct point between(struct point a, struct point b, double share)
{
	return (struct point){a.x + (b.x - a.x) * share, a.y + (b.y - a.y) * share};
}

/* Links along a row arch over the ASes in between, and parallel links fan out. */
static struct point bend_of(const topology *network, const struct topology_link *link,
                            struct point a, struct point b)
{
	struct point bend = between(a, b, 0.5);
	double twins = 0;

	FOR_EACH(other, network->links, link - network->links)
		twins += (other->from.as == link->from.as && other->to.as == link->to.as) ||
		         (other->from.as == link->to.as && other->to.as == link->from.as);
	if (a.y == b.y)
		bend.y -=
			twins * BEND + fmin((fabs(a.x - b.x) - CELL_WIDTH) / 2, CELL_HEIGHT * 1.2);
	else
		bend.x += twins * BEND + (fabs(a.y - b.y) > CELL_HEIGHT ? AS_WIDTH * 1.5 : 0);
	return bend;
}

static bool is_near(struct point a, struct point b, double across, double down)
{
	return fabs(a.x - b.x) < across && fabs(a.y - b.y) < down;
}

static bool has_room(const struct seat *seat, struct point at)
{
	FOR_EACH(label, seat->labels, MIN(seat->label_count, LABELS_KEPT))
		if (is_near(*label, at, LABEL_WIDTH, LABEL_HEIGHT))
			return false;
	return !is_near(seat->at, at, (AS_WIDTH + LABEL_WIDTH) / 2.0,
	                AS_HEIGHT / 2.0 + LABEL_HEIGHT);
}

/* Writes the ID on the curve, as near to its AS as there is room. */
static void svg_interface(FILE *out, uint16_t id, struct seat *seat, struct point bend,
                          struct point far)
{
	struct point at = seat->at;

	for (int percent = 0; percent < 50 && !has_room(seat, at); percent++) {
		double t = percent / 100.0;

		at = between(between(seat->at, bend, t), between(bend, far, t), t);
	}
	seat->labels[seat->label_count++ % LABELS_KEPT] = at;
	fprintf(out, "<text x='%.0f' y='%.0f' font-size='10'>%u</text>", at.x, at.y - 2, id);
}

static void svg_link(FILE *out, const topology *network, const struct topology_link *link,
                     struct seat *seats, bool down)
{
	struct point a = seats[link->from.as].at, b = seats[link->to.as].at;
	struct point bend = bend_of(network, link, a, b);

	fprintf(out, "<g><title>%s#%u to %s#%u: %s, %s</title>", ia_str(link->from.ia),
	        link->from.interface, ia_str(link->to.ia), link->to.interface,
	        link_type_name(link->type), down ? "down" : "up");
	fprintf(out, "<path d='M%.0f %.0f Q%.0f %.0f %.0f %.0f' fill='none' stroke='%s'", a.x, a.y,
	        bend.x, bend.y, b.x, b.y, colour_of(down));
	fprintf(out, " stroke-width='%d'%s/>", link->type == LINK_CORE ? 3 : 1,
	        link->type == LINK_PEER ? " stroke-dasharray='6 4'" : "");
	svg_interface(out, link->from.interface, &seats[link->from.as], bend, b);
	svg_interface(out, link->to.interface, &seats[link->to.as], bend, a);
	fputs("</g>\n", out);
}

static void svg_isd(FILE *out, uint16_t isd, const struct seat *seat, double height)
{
	fprintf(out, "<rect x='%.0f' y='0' width='%.0f' height='%.0f' rx='8' fill='" ISD_FILL "'/>",
	        seat->left + ISD_MARGIN, seat->width - 2 * ISD_MARGIN, height);
	fprintf(out, "<text x='%.0f' y='22' font-weight='bold'>ISD %u</text>\n",
	        seat->left + seat->width / 2, isd);
}

static void svg_as(FILE *out, const struct topology_as *as, struct point at)
{
	fprintf(out,
	        "<rect x='%.0f' y='%.0f' width='%d' height='%d' rx='6' fill='%s' stroke='%s'/>",
	        at.x - AS_WIDTH / 2.0, at.y - AS_HEIGHT / 2.0, AS_WIDTH, AS_HEIGHT, fill_of(as),
	        colour_of(false));
	fprintf(out, "<text x='%.0f' y='%.0f'>%s</text>\n", at.x, at.y + 5, ia_str(as->ia));
}

void graph_print_svg(FILE *out, const topology *network, const bool *down)
{
	g_autofree struct seat *seats = g_new0(struct seat, network->as_count);
	size_t rows = assign_rows(network, seats);
	double width = 0, height = (rows + 0.5) * CELL_HEIGHT;

	FOR_EACH(as, network->ases, network->as_count)
		if (opens_isd(network, as))
			width += seat_isd(network, ISD_OF(as->ia), width, rows, seats);
	fprintf(out,
	        "<svg xmlns='http://www.w3.org/2000/svg' width='%.0f' height='%.0f' "
	        "font-family='sans-serif' font-size='14' text-anchor='middle'>\n",
	        width, height);
	FOR_EACH(as, network->ases, network->as_count)
		if (opens_isd(network, as))
			svg_isd(out, ISD_OF(as->ia), &seats[as - network->ases], height);
	FOR_EACH(link, network->links, network->link_count)
		svg_link(out, network, link, seats, down[link - network->links]);
	FOR_EACH(as, network->ases, network->as_count)
		svg_as(out, as, seats[as - network->ases].at);
	fputs("</svg>\n", out);
}
