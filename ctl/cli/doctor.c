/* Each process finds its own problems. What remains is what only the sum of their reports shows. */
#include "cli/show.h"

#include "supervisor/client.h"
#include <stdio.h>

static bool honours(json_t *holder, const char *key)
{
	return !strcmp(key, json_get_text(holder, "signing")) ||
	       !strcmp(key, json_get_text(holder, "accepted"));
}

static json_t *find_signer_not_honoured(json_t *holders, json_t *holder)
{
	json_t *other;
	size_t i;

	json_array_foreach(holders, i, other) {
		if (!honours(holder, json_get_text(other, "signing")))
			return other;
	}
	return NULL;
}

static void compare_keys(json_t *tables)
{
	json_t *holders = json_object_get(tables, "keys"), *holder;
	size_t i;

	json_array_foreach(holders, i, holder) {
		struct report report = {TOPIC_DOCTOR, json_get_text(holder, "source"), tables};
		json_t *other = find_signer_not_honoured(holders, holder);

		if (other)
			report_problem(
				&report, "key_mismatch",
				"give every router and control service the same forwarding key, "
				"and reload",
				"it has forwarding key %s and does not honour %s, which %s uses",
				json_get_text(holder, "signing"), json_get_text(other, "signing"),
				json_get_text(other, "source"));
	}
}

static json_t *examine(const as_config *config)
{
	struct error err;
	json_t *tables = client_survey(config->runtime_directory, TOPIC_DOCTOR, &err);

	if (!tables) {
		tables = json_object();
		report_problem(&(struct report){TOPIC_DOCTOR, "graft", tables}, "not_running",
		               "start it with 'graft run'", "%s", err.text);
	}
	compare_keys(tables);
	if (!json_object_get(tables, "problems"))
		json_object_set_new(tables, "problems", json_array());
	return tables;
}

int command_doctor(struct invocation *call)
{
	bool json = false;
	const struct cli_option options[] = {json_option(&json), {0}};
	g_autoptr(as_config) config = NULL;
	g_autoptr(json_t) tables = NULL;
	bool healthy;

	cli_parse(call, options, 0, 0);
	config = cli_config(call);
	if (!config)
		return EXIT_TROUBLE;
	tables = examine(config);
	healthy = json_array_size(json_object_get(tables, "problems")) == 0;
	if (json)
		show_json(config, tables);
	else if (healthy)
		puts("no problems found");
	else
		show_problems(tables);
	return healthy ? EXIT_OK : EXIT_NO;
}
