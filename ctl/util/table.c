#include "util/table.h"

#include "util/text.h"

static void append_value(GString *cell, json_t *value);

static void append_members(GString *cell, json_t *value)
{
	const char *key, *separator = "";
	json_t *member;
	size_t i;

	json_array_foreach(value, i, member) {
		g_string_append(cell, i ? " " : "");
		append_value(cell, member);
	}
	json_object_foreach(value, key, member) {
		g_string_append_printf(cell, "%s%s=", separator, key);
		append_value(cell, member);
		separator = " ";
	}
}

static void append_value(GString *cell, json_t *value)
{
	if (json_is_string(value))
		g_string_append(cell, json_string_value(value));
	else if (json_is_integer(value))
		g_string_append_printf(cell, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
	else if (json_is_real(value))
		g_string_append_printf(cell, "%.6g", json_real_value(value));
	else if (json_is_boolean(value))
		g_string_append(cell, json_is_true(value) ? "yes" : "no");
	else
		append_members(cell, value);
}

static char *cell_text(json_t *value)
{
	g_autoptr(GString) cell = g_string_new(NULL);

	append_value(cell, value);
	return text_escape(cell->len ? cell->str : "-");
}

/* A row of headings, with every key of every row in order of appearance. */
static json_t *headings_of(json_t *rows)
{
	json_t *headings = json_object(), *row, *value;
	const char *key;
	size_t i;

	json_array_foreach(rows, i, row) {
		json_object_foreach(row, key, value) {
			g_autofree char *heading = NULL;

			if (json_object_get(headings, key))
				continue;
			heading = g_ascii_strup(key, -1);
			json_object_set_new(headings, key, json_string(heading));
		}
	}
	return headings;
}

static void widen(json_t *row, json_t *headings, size_t *widths)
{
	const char *key;
	json_t *heading;

	json_object_foreach(headings, key, heading) {
		g_autofree char *cell = cell_text(json_object_get(row, key));

		*widths = MAX(*widths, (size_t)g_utf8_strlen(cell, -1));
		widths++;
	}
}

static void print_row(FILE *out, json_t *row, json_t *headings, const size_t *widths)
{
	const char *key;
	json_t *heading;
	int padding = 0;

	json_object_foreach(headings, key, heading) {
		g_autofree char *cell = cell_text(json_object_get(row, key));

		fprintf(out, "%*s%s", padding, "", cell);
		padding = *widths++ - g_utf8_strlen(cell, -1) + 2;
	}
	fputc('\n', out);
}

void table_print(FILE *out, json_t *rows)
{
	g_autoptr(json_t) headings = headings_of(rows);
	g_autofree size_t *widths = g_new0(size_t, json_object_size(headings));
	json_t *row;
	size_t i;

	if (!widths)
		return;
	widen(headings, headings, widths);
	json_array_foreach(rows, i, row)
		widen(row, headings, widths);
	print_row(out, headings, headings, widths);
	json_array_foreach(rows, i, row)
		print_row(out, row, headings, widths);
}
