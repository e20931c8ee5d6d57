/* graft traceroute */
#include "cli/host_tool.h"
#include "host/prober.h"
#include <inttypes.h>
#include <stdio.h>

#define PROBES_PER_HOP 3

struct trace {
	struct host_tool *tool;
	struct scion_addr target;
	nanos timeout;
	prober *prober;
	struct probe_result results[PROBES_PER_HOP]; /* of the current hop */
	size_t result_count;
};

static void on_result(void *arg, const struct probe_result *result)
{
	struct trace *trace = arg;

	trace->results[trace->result_count++] = *result;
	event_base_loopbreak(trace->tool->loop);
}

static void probe_hop(struct trace *trace, const full_path *path, size_t index)
{
	for (trace->result_count = 0; trace->result_count < PROBES_PER_HOP;) {
		probe_interface(trace->prober, path, index, trace->target.host, trace->timeout,
		                on_result, trace);
		event_base_dispatch(trace->tool->loop);
	}
}

static const struct probe_result *first_with(const struct trace *trace, enum probe_outcome outcome)
{
	FOR_EACH(result, trace->results, PROBES_PER_HOP)
		if (result->outcome == outcome)
			return result;
	return NULL;
}

/* The probe that shows why no later hop can answer, or NULL. */
static const struct probe_result *obstacle(const struct trace *trace)
{
	const struct probe_result *refused = first_with(trace, PROBE_REFUSED);

	return refused ? refused : first_with(trace, PROBE_UNSENT);
}

/* Who answered, in its own words; or who should have. */
struct station {
	isd_as ia;
	uint64_t interface;
	struct text ip;
};

static struct station identify(const struct trace *trace, struct path_interface expected)
{
	const struct probe_result *alive = first_with(trace, PROBE_ALIVE);
	struct ip ip;

	if (!alive || !host_to_ip(&alive->from.host, &ip))
		return (struct station){expected.ia, expected.id};
	return (struct station){alive->message.ia, alive->message.interface, ip_text(&ip)};
}

static void print_hop(const struct trace *trace, size_t index, const struct station *station)
{
	printf("%2zu  %s#%" PRIu64 "%s%s", index + 1, ia_str(station->ia), station->interface,
	       *station->ip.chars ? "  " : "", station->ip.chars);
	FOR_EACH(result, trace->results, PROBES_PER_HOP) {
		if (result->outcome == PROBE_ALIVE)
			printf("  %.3f ms", in_milliseconds(result->round_trip));
		else
			printf("  *");
	}
	printf("%s%s\n", obstacle(trace) ? "  " : "",
	       obstacle(trace) ? obstacle(trace)->why.text : "");
	fflush(stdout);
}

static json_t *hop_json(const struct trace *trace, const struct station *station)
{
	json_t *times = NULL;

	FOR_EACH(result, trace->results, PROBES_PER_HOP) {
		if (result->outcome != PROBE_ALIVE)
			continue;
		times = times ? times : json_array();
		json_array_append_new(times, json_real(in_milliseconds(result->round_trip)));
	}
	return json_pack("{sI ss ss so? ss*}", "interface_id", (json_int_t)station->interface, "ip",
	                 station->ip.chars, "isd_as", ia_str(station->ia), "round_trip_times",
	                 times, "error", obstacle(trace) ? obstacle(trace)->why.text : NULL);
}

static int run(struct trace *trace, const full_path *path)
{
	g_autoptr(json_t) hops = json_array();
	bool complete = true;

	if (!trace->tool->json)
		print_path("Over path", path);
	for (size_t i = 0; i < path->interface_count && (i == 0 || !obstacle(trace)); i++) {
		probe_hop(trace, path, i);
		complete &= !obstacle(trace) && !first_with(trace, PROBE_TIMEOUT);

		struct station station = identify(trace, path->interfaces[i]);
		if (trace->tool->json)
			json_array_append_new(hops, hop_json(trace, &station));
		else
			print_hop(trace, i, &station);
	}
	if (trace->tool->json) {
		g_autoptr(json_t) result = json_pack(
			"{so sO}", "path", path_json(path, &trace->results[0].local), "hops", hops);

		json_print(result);
	}
	return complete ? EXIT_OK : EXIT_NO;
}

int command_traceroute(struct invocation *call)
{
	auto_host_tool tool = {0};
	struct trace trace = {&tool, .timeout = SECOND};
	const struct cli_option options[] = {
		{"timeout", 'W', "SECONDS", "to wait for each reply (1)",
	         .duration = &trace.timeout},
		HOST_TOOL_OPTIONS(tool),
	};
	struct error err;

	cli_parse(call, options, 1, 1);
	if (!parse_target(call->argv[0], &trace.target, &err))
		return cli_fail("%s", err.text);

	int status = host_tool_open(&tool, call, trace.target.ia, 0);
	if (status != EXIT_OK)
		return status;

	g_autoptr(prober) p = trace.prober = prober_new(tool.loop, tool.config, tool.finder);
	return run(&trace, tool.paths->pdata[0]);
}
