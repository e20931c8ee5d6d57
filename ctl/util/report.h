/*
 * Live state, as named tables of JSON rows. Every process adds its rows for the topic asked, and
 * the commands render the sum as text, JSON or Prometheus metrics. As text, a row's keys are the
 * columns.
 */
#pragma once

#include "util/json.h"

#define TOPICS(X)               \
	X(STATUS, "status")     \
	X(LINKS, "links")       \
	X(COUNTERS, "counters") \
	X(BEACONS, "beacons")   \
	X(SEGMENTS, "segments") \
	X(TRUST, "trust")       \
	X(GATEWAYS, "gateways") \
	X(METRICS, "metrics")   \
	X(DOCTOR, "doctor")

enum topic {
#define X(id, name) TOPIC_##id,
	TOPICS(X)
#undef X
	TOPIC_COUNT
};

const char *topic_name(enum topic topic);
bool topic_parse(const char *name, enum topic *topic);

struct report {
	enum topic topic;
	const char *source; /* the name of the router, control service or gateway that reports */
	json_t *tables;     /* {"links": [{...}, ...], ...} */
};

/* Takes `row`. */
void report_row(struct report *report, const char *table, json_t *row);

struct metric {
	const char *name, *type, *help; /* type: "counter" or "gauge" */
};

/* One sample, for TOPIC_METRICS. Takes `labels`, an object of strings or NULL. */
void report_metric(struct report *report, const struct metric *metric, json_t *labels,
                   double value);
/* The same for a gauge without labels. */
void report_gauge(struct report *report, const char *name, const char *help, double value);

/* Something wrong, for TOPIC_DOCTOR and TOPIC_STATUS. `cause` is a stable name: "no_carrier". */
PRINTF(4, 5)
void report_problem(struct report *report, const char *cause, const char *remedy,
                    const char *format, ...);

/* Appends the rows of each table in `more` to the table of that name. */
void report_merge(json_t *tables, json_t *more);
