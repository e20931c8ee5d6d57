/* The rows of the metrics topic in the text format of Prometheus. */
#include "supervisor/exporter.h"

static void append_escaped(GString *out, const char *text, bool in_quotes)
{
	for (; *text; text++) {
		if (*text == '\n' || *text == '\\' || (in_quotes && *text == '"'))
			g_string_append_c(out, '\\');
		g_string_append_c(out, *text == '\n' ? 'n' : *text);
	}
}

static char *labels_text(json_t *labels, isd_as ia)
{
	GString *out = g_string_new(NULL);
	const char *key;
	json_t *value;

	g_string_printf(out, "isd_as=\"%s\"", ia_str(ia));
	json_object_foreach(labels, key, value) {
		if (!strcmp(key, "isd_as"))
			continue;
		g_string_append_printf(out, ",%s=\"", key);
		append_escaped(out, json_string_value(value) ?: "", true);
		g_string_append_c(out, '"');
	}
	return g_string_free(out, false);
}

/*
 * The format wants a metric's samples together, and each set of labels once. Where two processes
 * report the same series, such as two control services on one machine, they are added.
 */
static void add_sample(json_t *families, json_t *row, isd_as ia)
{
	g_autofree char *labels = labels_text(json_object_get(row, "labels"), ia);
	const char *name = json_get_text(row, "name");
	json_t *samples;

	if (!json_object_get(families, name))
		json_object_set_new(families, name, json_pack("{sO s{}}", "first", row, "samples"));
	samples = json_object_get(json_object_get(families, name), "samples");
	json_object_set_new(samples, labels,
	                    json_real(json_number_value(json_object_get(samples, labels)) +
	                              json_number_value(json_object_get(row, "value"))));
}

static void append_family(GString *out, const char *name, json_t *family)
{
	json_t *first = json_object_get(family, "first"), *value;
	const char *labels;

	g_string_append_printf(out, "# HELP %s ", name);
	append_escaped(out, json_get_text(first, "help"), false);
	g_string_append_printf(out, "\n# TYPE %s %s\n", name, json_get_text(first, "type"));
	json_object_foreach(json_object_get(family, "samples"), labels, value)
		g_string_append_printf(out, "%s{%s} %.16g\n", name, labels, json_real_value(value));
}

GString *metrics_render(json_t *tables, isd_as ia)
{
	g_autoptr(json_t) families = json_object();
	GString *out = g_string_new(NULL);
	const char *name;
	json_t *each;
	size_t i;

	json_array_foreach(json_object_get(tables, "metrics"), i, each)
		add_sample(families, each, ia);
	json_object_foreach(families, name, each)
		append_family(out, name, each);
	return out;
}
