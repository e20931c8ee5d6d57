#include "cli/sim_report.h"

#include "util/table.h"

static double number_at(const json_t *run, const char *key)
{
	const json_t *value = json_object_get(run, key);

	return json_number_value(json_is_object(value) ? json_object_get(value, "mean") : value);
}

static json_t *table_row(const json_t *run, const json_t *first)
{
	json_t *row =
		json_pack("{sO sO sO sO}", "policy", json_object_get(run, "policy"), "stored",
	                  json_object_get(run, "stored"), "beacons",
	                  json_object_get(run, "beacons"), "bytes", json_object_get(run, "bytes"));

	json_object_update_new(
		row,
		json_pack(
			"{ss ss ss ss ss ss sO}", "saving",
			text_of("%.1fx", number_at(first, "bytes") / number_at(run, "bytes")).chars,
			"b/s/interface",
			text_of("%.1f",
	                        number_at(run, "bytes_per_interface") / number_at(run, "seconds"))
				.chars,
			"paths", text_of("%.1f", number_at(run, "paths_per_pair")).chars,
			"capacity", text_of("%.2f", number_at(run, "capacity")).chars, "attainable",
			text_of("%.1f%%", 100 * number_at(run, "of_attainable")).chars, "optimum",
			text_of("%.1f%%", 100 * number_at(run, "of_optimum")).chars, "outages",
			json_object_get(run, "outages")));
	return row;
}

static void print_rows(json_t *rows)
{
	if (json_array_size(rows) > 0) {
		putchar('\n');
		table_print(stdout, rows);
	}
}

void sim_report_print(const json_t *report)
{
	json_t *runs = json_object_get(report, "runs"),
	       *changes = json_object_get(report, "changes"), *run;
	g_autoptr(json_t) rows = json_array();
	size_t i;

	printf("%s beaconing: %.0f ASes, %.0f links; %.0f of %.0f origins, %.0f of their %.0f "
	       "pairs\n",
	       json_get_text(report, "beaconing"), number_at(report, "ases"),
	       number_at(report, "links"), number_at(report, "origins_sampled"),
	       number_at(report, "origins"), number_at(report, "pairs_sampled"),
	       number_at(report, "pairs"));
	json_array_foreach(runs, i, run)
		json_array_append_new(rows, table_row(run, json_array_get(runs, 0)));
	print_rows(rows);
	json_array_foreach(runs, i, run) {
		print_rows(json_object_get(run, "interfaces"));
		print_rows(json_object_get(run, "pairs"));
	}
	print_rows(json_object_get(report, "trials"));
	print_rows(changes);
	if (changes)
		printf("\n%zu of the %.0f pairs examined gain or lose disjoint paths\n",
		       json_array_size(changes), number_at(report, "pairs_sampled"));
}
