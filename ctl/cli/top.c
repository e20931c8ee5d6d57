/* Packet rates, from the difference between two readings of the counters. */
#include "cli/show.h"

#include "supervisor/client.h"
#include "util/table.h"
#include <math.h>
#include <unistd.h>

struct reading {
	json_t *tables;
	nanos taken;
};

static json_t *find_row(json_t *rows, json_t *like)
{
	json_t *row;
	size_t i;

	json_array_foreach(rows, i, row) {
		if (json_equal(json_object_get(row, "router"), json_object_get(like, "router")) &&
		    json_equal(json_object_get(row, "interface"),
		               json_object_get(like, "interface")))
			return row;
	}
	return NULL;
}

static json_int_t rate_of(json_t *now, json_t *before, const char *key, double seconds)
{
	return llround(MAX(json_get_integer(now, key) - json_get_integer(before, key), 0) /
	               seconds);
}

static json_t *drop_rates(json_t *now, json_t *before, double seconds)
{
	json_t *rates = json_object(), *count;
	const char *reason;

	json_object_foreach(now, reason, count) {
		if (json_integer_value(count) > json_get_integer(before, reason))
			json_object_set_new(
				rates, reason,
				json_integer(MAX(rate_of(now, before, reason, seconds), 1)));
	}
	return rates;
}

static json_t *rates_of(json_t *now, json_t *before, double seconds)
{
	return json_pack("{sO? sO? sI sI sI sI sI sI so}", "router", json_object_get(now, "router"),
	                 "interface", json_object_get(now, "interface"), "rx_pps",
	                 rate_of(now, before, "rx_packets", seconds), "rx_kbps",
	                 rate_of(now, before, "rx_bytes", seconds * 125), "tx_pps",
	                 rate_of(now, before, "tx_packets", seconds), "tx_kbps",
	                 rate_of(now, before, "tx_bytes", seconds * 125), "xdp_pps",
	                 rate_of(now, before, "xdp_forwarded", seconds), "punted_pps",
	                 rate_of(now, before, "punted", seconds), "dropped_pps",
	                 drop_rates(json_object_get(now, "drops"), json_object_get(before, "drops"),
	                            seconds));
}

static void show_rates(const as_config *config, const struct reading *now,
                       const struct reading *before, bool json)
{
	g_autoptr(json_t) rows = json_array();
	json_t *row;
	size_t i;

	json_array_foreach(json_object_get(now->tables, "counters"), i, row) {
		json_t *earlier = find_row(json_object_get(before->tables, "counters"), row);

		json_array_append_new(rows,
		                      rates_of(row, earlier ?: row,
		                               (double)(now->taken - before->taken) / SECOND));
	}
	if (json) {
		json_dumpf(rows, stdout, JSON_COMPACT);
	} else {
		printf("%s%s  %s\n\n", isatty(STDOUT_FILENO) ? "\033[H\033[J" : "",
		       ia_str(config->ia), time_str(wall_time()));
		table_print(stdout, rows);
	}
	putchar('\n');
	fflush(stdout);
}

static int watch(const as_config *config, nanos interval, uint64_t count, bool json)
{
	struct reading before = {0};
	struct error err;

	for (uint64_t shown = 0;; shown++) {
		struct reading now = {
			.tables = client_survey(config->runtime_directory, TOPIC_COUNTERS, &err)};

		now.taken = monotonic_time();
		if (now.tables && before.tables)
			show_rates(config, &now, &before, json);
		json_decref(before.tables);
		before = now;
		if (!now.tables)
			return cli_fail("%s", err.text);
		if (shown == count)
			break;
		g_usleep(interval / MICROSECOND);
	}
	json_decref(before.tables);
	return EXIT_OK;
}

int command_top(struct invocation *call)
{
	g_autoptr(as_config) config = NULL;
	uint64_t count = UINT64_MAX;
	nanos interval = SECOND;
	bool json = false;
	const struct cli_option options[] = {
		{"interval", 'i', "SECONDS", "between readings (1)", .duration = &interval},
		{"count", 'n', "N", "stop after N screens", .number = &count, .min = 1},
		{"json", 0, NULL, "print each screen as one line of JSON", .flag = &json},
		{0},
	};

	cli_parse(call, options, 0, 0);
	config = cli_config(call);
	return config ? watch(config, MAX(interval, 10 * MILLISECOND), count, json) : EXIT_TROUBLE;
}
