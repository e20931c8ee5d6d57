#include "cli/show.h"

#include "supervisor/client.h"
#include "supervisor/exporter.h"
#include "util/table.h"
#include "util/text.h"

void show_problems(json_t *tables)
{
	json_t *row;
	size_t i;

	json_array_foreach(json_object_get(tables, "problems"), i, row) {
		g_autofree char *problem = text_escape(json_get_text(row, "problem"));
		g_autofree char *remedy = text_escape(json_get_text(row, "remedy"));

		printf("%s: %s [%s]\n  remedy: %s\n", json_get_text(row, "source"), problem,
		       json_get_text(row, "cause"), remedy);
	}
}

void show_json(const as_config *config, json_t *tables)
{
	g_autoptr(json_t) all = json_pack("{ss}", "isd_as", ia_str(config->ia));

	json_object_update(all, tables);
	json_print(all);
}

static void show_text(json_t *tables, enum topic topic)
{
	const char *name, *gap = "";
	json_t *rows;

	json_object_foreach(tables, name, rows) {
		if (!strcmp(name, "problems"))
			continue;
		if (json_object_size(tables) > 1)
			printf("%s%s\n", gap, name);
		table_print(stdout, rows);
		gap = "\n";
	}
	if (json_object_get(tables, "problems"))
		printf("%sproblems\n", gap);
	show_problems(tables);
	if (json_object_size(tables) == 0)
		printf("no %s\n", topic_name(topic));
}

int show_topic(const struct invocation *call, enum topic topic, bool json)
{
	g_autoptr(as_config) config = cli_config(call);
	g_autoptr(json_t) tables = NULL;
	struct error err;

	if (!config)
		return EXIT_TROUBLE;
	tables = client_survey(config->runtime_directory, topic, &err);
	if (!tables)
		return cli_fail("%s", err.text);
	if (json) {
		show_json(config, tables);
	} else if (topic == TOPIC_METRICS) {
		g_autoptr(GString) page = metrics_render(tables, config->ia);

		fputs(page->str, stdout);
	} else {
		if (topic == TOPIC_STATUS)
			printf("%s%s\n\n", ia_str(config->ia), config->core ? " (core)" : "");
		show_text(tables, topic);
	}
	return EXIT_OK;
}

int command_show(struct invocation *call)
{
	bool json = false;
	const struct cli_option options[] = {json_option(&json), {0}};
	enum topic topic;

	cli_parse(call, options, 1, 1);
	if (!topic_parse(call->argv[0], &topic) || topic == TOPIC_DOCTOR)
		return cli_fail("no topic '%s'; see 'graft show --help'", call->argv[0]);
	return show_topic(call, topic, json);
}
