#include "sim/plot.h"

#include "util/file.h"
#include <math.h>

#define LEFT 70
#define TOP 20
#define WIDTH 480
#define HEIGHT 300
#define LEGEND 170
#define TICKS 5

struct point {
	double x, y;
};

struct series {
	struct text name;
	GArray *points;
};

struct axis {
	double low, high, step;
};

static const struct figure {
	const char *file, *key, *x_label, *y_label;
	bool logarithmic, per_second, with_optimum;
} figures[] = {
	{"overhead.svg", "bytes_per_interface", "Bytes per second", "Share of interfaces",
         .logarithmic = true, .per_second = true},
	{"beacons.svg", "beacons_per_interface", "Beacons sent", "Share of interfaces",
         .logarithmic = true},
	{"paths.svg", "paths_per_pair", "Paths known", "Share of pairs"},
	{"capacity.svg", "capacity", "Capacity, in links", "Share of pairs", .logarithmic = true,
         .with_optimum = true},
	{"resilience.svg", "resilience_by_optimum", "Link failures that disconnect a pair",
         "Failures that cut its known paths, mean", .with_optimum = true},
};

/* Okabe and Ito's, which the colour-blind can tell apart. */
static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                      "#e69f00", "#56b4e9", "#000000"};

/* From a distribution or a list of points. A logarithmic axis has no place for zero. */
static GArray *points_of(const struct figure *figure, const json_t *data, double divisor)
{
	const json_t *items = json_is_array(data) ? data : json_object_get(data, "percentiles");
	GArray *points = g_array_new(false, false, sizeof(struct point));

	for (size_t i = 0; i < json_array_size(items); i++) {
		const json_t *item = json_array_get(items, i);
		struct point point = {json_number_value(item) / divisor, (double)i / 100};

		if (json_is_array(item))
			point = (struct point){json_number_value(json_array_get(item, 0)),
			                       json_number_value(json_array_get(item, 1))};
		if (figure->logarithmic)
			point.x = log10(point.x);
		if (isfinite(point.x))
			g_array_append_val(points, point);
	}
	return points;
}

static struct series optimum_of(const struct figure *figure, const json_t *report)
{
	GArray *points = points_of(figure, json_object_get(report, "optimum"), 1);

	FOR_EACH(point, (struct point *)points->data, figure->logarithmic ? 0 : points->len)
		point->y = point->x;
	return (struct series){text_of("optimum"), points};
}

static void series_clear(void *series)
{
	g_array_unref(((struct series *)series)->points);
}

static GArray *gather(const struct figure *figure, const json_t *report)
{
	GArray *all = g_array_new(false, false, sizeof(struct series));
	const json_t *run;
	size_t i;

	g_array_set_clear_func(all, series_clear);
	json_array_foreach(json_object_get(report, "runs"), i, run) {
		double seconds = json_number_value(json_object_get(run, "seconds"));
		struct series series = {text_of("%s (%d)", json_get_text(run, "policy"),
		                                (int)json_get_integer(run, "stored")),
		                        points_of(figure, json_object_get(run, figure->key),
		                                  figure->per_second ? seconds : 1)};

		g_array_append_val(all, series);
	}
	if (figure->with_optimum)
		g_array_append_vals(all, (struct series[]){optimum_of(figure, report)}, 1);
	return all;
}

/* Ticks at 1, 2 or 5 times a power of ten; on a logarithmic axis, at each power. */
static struct axis axis_over(double low, double high, bool logarithmic)
{
	if (logarithmic)
		return low > high ? (struct axis){0, 1, 1}
		                  : (struct axis){floor(low), floor(high) + 1, 1};

	double rough = MAX(high, 1) / TICKS, power = pow(10, floor(log10(rough)));
	double step = power * (rough <= power       ? 1
	                       : rough <= 2 * power ? 2
	                       : rough <= 5 * power ? 5
	                                            : 10);

	return (struct axis){0, step * ceil(MAX(high, 1) / step), step};
}

static void fit(const GArray *all, bool logarithmic, struct axis *x, struct axis *y)
{
	double left = INFINITY, right = -INFINITY, top = 0;

	FOR_EACH(series, (struct series *)all->data, all->len)
		FOR_EACH(point, (struct point *)series->points->data, series->points->len) {
			left = MIN(left, point->x);
			right = MAX(right, point->x);
			top = MAX(top, point->y);
		}
	*x = axis_over(left, right, logarithmic);
	*y = axis_over(0, top, false);
}

static double across(const struct axis *x, double value)
{
	return LEFT + WIDTH * (value - x->low) / (x->high - x->low);
}

static double down(const struct axis *y, double value)
{
	return TOP + HEIGHT * (1 - value / y->high);
}

static void draw_text(GString *svg, double x, double y, const char *anchor, const char *text)
{
	g_string_append_printf(svg, "<text x='%.1f' y='%.1f' text-anchor='%s'>%s</text>\n", x, y,
	                       anchor, text);
}

static void draw_axes(GString *svg, const struct figure *figure, const struct axis *x,
                      const struct axis *y)
{
	for (int i = 0; i <= lround((x->high - x->low) / x->step); i++) {
		double value = x->low + i * x->step;

		g_string_append_printf(svg, "<path d='M%.1f %dv%d' stroke='#ddd'/>\n",
		                       across(x, value), TOP, HEIGHT);
		draw_text(svg, across(x, value), TOP + HEIGHT + 18, "middle",
		          text_of("%g", figure->logarithmic ? pow(10, value) : value).chars);
	}
	for (int i = 0; i <= lround(y->high / y->step); i++) {
		g_string_append_printf(svg, "<path d='M%d %.1fh%d' stroke='#ddd'/>\n", LEFT,
		                       down(y, i * y->step), WIDTH);
		draw_text(svg, LEFT - 6, down(y, i * y->step) + 4, "end",
		          text_of("%g", i * y->step).chars);
	}
	draw_text(svg, LEFT + WIDTH / 2.0, TOP + HEIGHT + 40, "middle", figure->x_label);
	g_string_append(svg, "<g transform='rotate(-90)'>");
	draw_text(svg, -TOP - HEIGHT / 2.0, 20, "middle", figure->y_label);
	g_string_append(svg, "</g>\n");
}

static void draw_series(GString *svg, const struct series *series, size_t index,
                        const struct axis *x, const struct axis *y)
{
	const char *colour = colours[index % G_N_ELEMENTS(colours)];
	double row = TOP + 10 + 18 * (double)index;

	g_string_append_printf(svg, "<g fill='none' stroke='%s' stroke-width='2'%s>", colour,
	                       index < G_N_ELEMENTS(colours) ? "" : " stroke-dasharray='5 3'");
	g_string_append_printf(svg, "<path d='M%d %.1fh20'/><polyline points='", LEFT + WIDTH + 12,
	                       row);
	FOR_EACH(point, (struct point *)series->points->data, series->points->len)
		g_string_append_printf(svg, "%.1f,%.1f ", across(x, point->x), down(y, point->y));
	g_string_append(svg, "'/></g>\n");
	draw_text(svg, LEFT + WIDTH + 38, row + 4, "start", series->name.chars);
}

static GString *draw(const struct figure *figure, const json_t *report)
{
	g_autoptr(GArray) all = gather(figure, report);
	GString *svg = g_string_new(NULL);
	struct axis x, y;

	fit(all, figure->logarithmic, &x, &y);
	g_string_printf(svg,
	                "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' "
	                "font-family='sans-serif' font-size='13'>\n"
	                "<rect width='100%%' height='100%%' fill='white'/>\n",
	                LEFT + WIDTH + LEGEND, TOP + HEIGHT + 55);
	draw_axes(svg, figure, &x, &y);
	for (size_t i = 0; i < all->len; i++)
		draw_series(svg, &g_array_index(all, struct series, i), i, &x, &y);
	return g_string_append(svg, "</svg>\n");
}

bool plots_write(const json_t *report, const char *folder, struct error *err)
{
	FOR_EACH(figure, figures, G_N_ELEMENTS(figures)) {
		g_autoptr(GString) svg = draw(figure, report);
		g_autofree char *path = g_build_filename(folder, figure->file, NULL);

		if (!file_replace(path, (struct bytes){(uint8_t *)svg->str, svg->len}, 0644, err))
			return false;
	}
	return true;
}
