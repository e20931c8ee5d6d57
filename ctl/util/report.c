#include "util/report.h"

static const char *const topic_names[] = {
#define X(id, name) name,
	TOPICS(X)
#undef X
};

const char *topic_name(enum topic topic)
{
	return topic_names[topic];
}

bool topic_parse(const char *name, enum topic *topic)
{
	for (*topic = 0; *topic < TOPIC_COUNT; ++*topic) {
		if (!strcmp(name, topic_names[*topic]))
			return true;
	}
	return false;
}

static json_t *rows_of(json_t *tables, const char *name)
{
	if (!json_object_get(tables, name))
		json_object_set_new(tables, name, json_array());
	return json_object_get(tables, name);
}

void report_row(struct report *report, const char *table, json_t *row)
{
	json_array_append_new(rows_of(report->tables, table), row);
}

void report_metric(struct report *report, const struct metric *metric, json_t *labels, double value)
{
	report_row(report, "metrics",
	           json_pack("{ss ss ss so sf}", "name", metric->name, "type", metric->type, "help",
	                     metric->help, "labels", labels ?: json_object(), "value", value));
}

void report_gauge(struct report *report, const char *name, const char *help, double value)
{
	report_metric(report, &(struct metric){name, "gauge", help}, NULL, value);
}

void report_problem(struct report *report, const char *cause, const char *remedy,
                    const char *format, ...)
{
	g_autofree char *problem = NULL;
	va_list args;

	va_start(args, format);
	problem = g_strdup_vprintf(format, args);
	va_end(args);
	report_row(report, "problems",
	           json_pack("{so ss so so}", "source", json_text(report->source), "cause", cause,
	                     "problem", json_text(problem), "remedy", json_text(remedy)));
}

void report_merge(json_t *tables, json_t *more)
{
	const char *name;
	json_t *rows;

	json_object_foreach(more, name, rows)
		json_array_extend(rows_of(tables, name), rows);
}
