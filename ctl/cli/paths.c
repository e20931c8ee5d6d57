/* graft paths */
#include "cli/host_tool.h"
#include "host/metadata.h"
#include "host/prober.h"
#include "util/table.h"
#include <inttypes.h>

/* Few enough for the SCMP rate limit of one router, and for our socket's buffer. */
#define PARALLEL_PROBES 32
#define PROBE_ATTEMPTS 2

struct row {
	struct listing *listing;
	const full_path *path;
	unsigned attempts;
	struct probe_result probe;
};

struct listing {
	struct host_tool *tool;
	bool no_probe, extended;
	nanos timeout;
	prober *prober;
	struct row *rows;
	size_t count, started, probed;
};

static void probe_row(struct row *row);

static void on_probed(void *arg, const struct probe_result *result)
{
	struct row *row = arg;
	struct listing *listing = row->listing;

	row->probe = *result;
	if (result->outcome == PROBE_TIMEOUT && row->attempts < PROBE_ATTEMPTS)
		probe_row(row);
	else if (++listing->probed == listing->count)
		event_base_loopbreak(listing->tool->loop);
	else if (listing->started < listing->count)
		probe_row(&listing->rows[listing->started++]);
}

static void probe_row(struct row *row)
{
	row->attempts++;
	probe_path(row->listing->prober, row->path, row->listing->timeout, on_probed, row);
}

/* Whether any path is alive. */
static bool probe_all(struct listing *listing)
{
	struct host_tool *tool = listing->tool;
	g_autoptr(prober) p = listing->prober = prober_new(tool->loop, tool->config, tool->finder);

	while (listing->started < MIN(listing->count, PARALLEL_PROBES))
		probe_row(&listing->rows[listing->started++]);
	event_base_dispatch(tool->loop);
	FOR_EACH(row, listing->rows, listing->count)
		if (row->probe.outcome == PROBE_ALIVE)
			return true;
	return false;
}

/* The order in which the stock tool shows paths. */
static int compare_rows(const void *left, const void *right)
{
	const full_path *a = ((const struct row *)left)->path,
			*b = ((const struct row *)right)->path;

	if (a->interface_count != b->interface_count)
		return a->interface_count < b->interface_count ? -1 : 1;
	for (size_t i = 0; i < a->interface_count; i++) {
		if (a->interfaces[i].ia != b->interfaces[i].ia)
			return a->interfaces[i].ia < b->interfaces[i].ia ? -1 : 1;
		if (a->interfaces[i].id != b->interfaces[i].id)
			return a->interfaces[i].id - b->interfaces[i].id;
	}
	return 0;
}

static json_t *short_fingerprint(const full_path *path)
{
	return json_stringn(fingerprint_str(&path->fingerprint), SHORT_FINGERPRINT);
}

static json_t *row_json(const struct row *row)
{
	g_autoptr(path_metadata) metadata = path_metadata_read(row->path);
	json_t *object = path_json(row->path, &row->probe.local);

	json_object_update_new(
		object,
		json_pack("{so ss si ss* ss*}", "fingerprint", short_fingerprint(row->path),
	                  "expiry", time_str(row->path->expiry), "mtu", row->path->mtu, "status",
	                  row->attempts ? probe_outcome_name(row->probe.outcome) : NULL,
	                  "status_info", *row->probe.why.text ? row->probe.why.text : NULL));
	json_object_update_new(object, path_metadata_json(metadata));
	return object;
}

static void print_json(const struct listing *listing)
{
	const struct host_tool *tool = listing->tool;
	json_t *paths = listing->count ? json_array() : NULL;

	FOR_EACH(row, listing->rows, listing->count)
		json_array_append_new(paths, row_json(row));

	g_autoptr(json_t) result =
		json_pack("{ss ss so*}", "local_isd_as", ia_str(tool->config->ia), "destination",
	                  ia_str(tool->query.destination), "paths", paths);
	json_print(result);
}

static json_t *latency_cell(const char *bound, nanos latency)
{
	return latency < 0 ? json_null() : json_sprintf("%s%g ms", bound, in_milliseconds(latency));
}

static json_t *bandwidth_cell(const char *bound, uint64_t kbits)
{
	if (kbits >= 1000000)
		return json_sprintf("%s%g Gbit/s", bound, kbits / 1e6);
	return kbits ? json_sprintf("%s%g Mbit/s", bound, kbits / 1e3) : json_null();
}

/* Drops the columns in which no row has a value. Takes `rows`. */
static void print_table(json_t *rows)
{
	g_autoptr(json_t) used = json_object();
	const char *key;
	json_t *row, *value;
	void *next;
	size_t i;

	json_array_foreach(rows, i, row)
		json_object_foreach(row, key, value)
			if (!json_is_null(value))
				json_object_set_new(used, key, json_true());
	json_array_foreach(rows, i, row) {
		json_object_foreach_safe(row, next, key, value)
		{
			if (!json_object_get(used, key))
				json_object_del(row, key);
		}
	}
	table_print(stdout, rows);
	json_decref(rows);
}

static json_t *summary_row(const struct row *row, const path_metadata *metadata)
{
	struct path_totals totals = path_metadata_totals(metadata);
	g_autofree char *hops = full_path_hops_text(row->path);
	nanos lifetime = (row->path->expiry - wall_time()) / MINUTE * MINUTE;

	return json_pack("{so ss? si ss so so ss ss?}", "fingerprint", short_fingerprint(row->path),
	                 "status", row->attempts ? probe_outcome_name(row->probe.outcome) : NULL,
	                 "mtu", row->path->mtu, "expires", duration_str(lifetime), "latency",
	                 latency_cell(totals.all_latencies ? "" : ">", totals.latency), "bandwidth",
	                 bandwidth_cell(totals.all_bandwidths ? "" : "<", totals.bandwidth), "hops",
	                 hops, "error", *row->probe.why.text ? row->probe.why.text : NULL);
}

static json_t *place_cell(const struct place *place)
{
	g_autofree char *text = NULL;

	if (place->latitude == 0 && place->longitude == 0)
		return *place->address ? json_text(place->address) : json_null();
	text = g_strdup_printf("%s (%g, %g)", place->address, place->latitude, place->longitude);
	return json_text(g_strchug(text));
}

/* An interface, and the leg that follows it. An AS's note stands at its first interface. */
static json_t *interface_row(const full_path *path, const path_metadata *metadata, size_t index)
{
	struct leg leg =
		index < metadata->leg_count ? metadata->legs[index] : (struct leg){.latency = -1};
	const char *note = index == 0 || index % 2 ? metadata->visits[(index + 1) / 2].note : "";

	return json_pack("{so so so ss? so so so}", "interface",
	                 json_sprintf("%s#%u", ia_str(path->interfaces[index].ia),
	                              path->interfaces[index].id),
	                 "latency", latency_cell("", leg.latency), "bandwidth",
	                 bandwidth_cell("", leg.bandwidth), "medium",
	                 leg.medium ? medium_name(leg.medium) : NULL, "internal_hops",
	                 leg.internal_hops ? json_integer(leg.internal_hops) : json_null(), "place",
	                 place_cell(&metadata->places[index]), "note",
	                 *note ? json_text(note) : json_null());
}

static void print_details(const full_path *path)
{
	g_autoptr(path_metadata) metadata = path_metadata_read(path);
	json_t *rows = json_array();

	for (size_t i = 0; i < path->interface_count; i++)
		json_array_append_new(rows, interface_row(path, metadata, i));
	print_path("\nPath", path);
	print_table(rows);
}

static void print_text(const struct listing *listing)
{
	json_t *rows = json_array();

	FOR_EACH(row, listing->rows, listing->count) {
		g_autoptr(path_metadata) metadata = path_metadata_read(row->path);

		json_array_append_new(rows, summary_row(row, metadata));
	}
	print_table(rows);
	if (listing->count < listing->tool->paths->len)
		printf("%zu of %u paths; --maxpaths 0 lists all\n", listing->count,
		       listing->tool->paths->len);
	FOR_EACH(row, listing->rows, listing->extended ? listing->count : 0)
		print_details(row->path);
}

static int list(struct listing *listing, uint64_t max_paths)
{
	const GPtrArray *paths = listing->tool->paths;
	g_autofree struct row *rows = g_new0(struct row, paths->len);

	listing->rows = rows;
	listing->count = max_paths ? MIN(max_paths, paths->len) : paths->len;
	for (size_t i = 0; i < listing->count; i++)
		rows[i] = (struct row){listing, paths->pdata[i]};
	qsort(rows, listing->count, sizeof(*rows), compare_rows);

	bool usable = listing->no_probe || rows->path->interface_count == 0 || probe_all(listing);
	if (listing->tool->json)
		print_json(listing);
	else
		print_text(listing);
	return usable ? EXIT_OK : EXIT_NO;
}

int command_paths(struct invocation *call)
{
	auto_host_tool tool = {0};
	struct listing listing = {&tool, .timeout = SECOND};
	uint64_t max_paths = 10;
	const struct cli_option options[] = {
		{"maxpaths", 'm', "N", "list the N shortest, or with 0, all (10)",
	         .number = &max_paths},
		{"extended", 'e', NULL, "show what is announced of each interface",
	         .flag = &listing.extended},
		{"no-probe", 0, NULL, "do not try the paths", .flag = &listing.no_probe},
		{"timeout", 'W', "SECONDS", "to wait for each probe (1)",
	         .duration = &listing.timeout},
		HOST_TOOL_OPTIONS(tool),
	};
	struct error err;
	isd_as destination;

	cli_parse(call, options, 1, 1);
	if (!ia_parse(call->argv[0], &destination, &err))
		return cli_fail("%s", err.text);

	int status = host_tool_open(&tool, call, destination, 0);
	if (status == EXIT_NO && tool.json)
		print_json(&listing);
	return status == EXIT_OK ? list(&listing, max_paths) : status;
}
