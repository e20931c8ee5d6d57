/* graft ping */
#include "cli/host_tool.h"
#include "host/pinger.h"
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>

#define MAX_PAYLOAD 64000 /* leaves room in a datagram for any header */

struct ping {
	struct host_tool *tool;
	struct scion_addr target, source;
	struct ping_options options;
	size_t packet_size;
	bool quiet;
	json_t *replies, *errors;
};

static void on_reply(void *arg, const struct response *reply, nanos round_trip,
                     enum reply_state state)
{
	static const char *const remarks[] = {"", " (late)", " (out of order)", " (DUP!)"};
	struct ping *ping = arg;
	struct scion_addr from = {reply->from->ia, reply->from->host};

	if (ping->quiet)
		return;
	if (ping->tool->json)
		json_array_append_new(ping->replies,
		                      json_pack("{si ss si sf ss}", "scion_packet_size",
		                                (int)reply->size, "source", scion_addr_str(&from),
		                                "scmp_seq", reply->sequence, "round_trip_time",
		                                in_milliseconds(round_trip), "state",
		                                reply_state_name(state)));
	else
		printf("%zu bytes from %s: scmp_seq=%u time=%.3f ms%s\n", reply->size,
		       scion_addr_str(&from), reply->sequence, in_milliseconds(round_trip),
		       remarks[state]);
}

static void on_error(void *arg, uint16_t sequence, const struct scion_addr *from, const char *text)
{
	struct ping *ping = arg;
	struct scion_addr source = from ? *from : ping->source;

	source.port = 0;
	if (ping->quiet)
		return;
	if (ping->tool->json)
		json_array_append_new(ping->errors,
		                      json_pack("{ss si ss}", "source", scion_addr_str(&source),
		                                "scmp_seq", sequence, "error", text));
	else
		printf("From %s: scmp_seq=%u %s\n", scion_addr_str(&source), sequence, text);
}

static void on_rerouted(void *arg, const full_path *path)
{
	struct ping *ping = arg;

	if (!ping->quiet && !ping->tool->json)
		print_path("Now over path", path);
}

static void on_finished(void *arg)
{
	event_base_loopbreak(((struct ping *)arg)->tool->loop);
}

static void on_signal(int number, short events, void *arg)
{
	on_finished(arg);
}

static int loss_percent(const struct ping_statistics *totals)
{
	return totals->sent ? 100 - totals->received * 100 / totals->sent : 0;
}

static void print_summary(const struct ping *ping, const struct ping_statistics *totals)
{
	printf("\n--- %s ping statistics ---\n", scion_addr_str(&ping->target));
	printf("%" PRIu64 " packets transmitted, %" PRIu64 " received, ", totals->sent,
	       totals->received);
	if (totals->duplicates)
		printf("+%" PRIu64 " duplicates, ", totals->duplicates);
	if (totals->errors)
		printf("+%" PRIu64 " errors, ", totals->errors);
	printf("%d%% packet loss, time %.0fms\n", loss_percent(totals),
	       in_milliseconds(totals->elapsed));
	if (totals->received)
		printf("rtt min/avg/max/mdev = %.3f/%.3f/%.3f/%.3f ms\n",
		       in_milliseconds(totals->min), in_milliseconds(totals->mean),
		       in_milliseconds(totals->max), in_milliseconds(totals->deviation));
}

static json_t *statistics_json(const struct ping_statistics *totals)
{
	return json_pack("{sI sI si sf sf sf sf sf}", "sent", (json_int_t)totals->sent, "received",
	                 (json_int_t)totals->received, "packet_loss", loss_percent(totals), "time",
	                 in_milliseconds(totals->elapsed), "min_rtt", in_milliseconds(totals->min),
	                 "avg_rtt", in_milliseconds(totals->mean), "max_rtt",
	                 in_milliseconds(totals->max), "mdev_rtt",
	                 in_milliseconds(totals->deviation));
}

static void print_json(const struct ping *ping, const full_path *path,
                       const struct ping_statistics *totals)
{
	struct ip local = {0};

	host_to_ip(&ping->source.host, &local);

	g_autoptr(json_t) result =
		json_pack("{so si si sO sO so}", "path", path_json(path, &local), "payload_size",
	                  (int)ping->options.payload_size, "scion_packet_size",
	                  (int)ping->packet_size, "replies", ping->replies, "errors", ping->errors,
	                  "statistics", statistics_json(totals));
	json_print(result);
}

static void run_until_interrupted(struct ping *ping)
{
	g_autoptr(event) interrupt = evsignal_new(ping->tool->loop, SIGINT, on_signal, ping);
	g_autoptr(event) terminate = evsignal_new(ping->tool->loop, SIGTERM, on_signal, ping);

	event_add(interrupt, NULL);
	event_add(terminate, NULL);
	if (!ping->tool->json) {
		setvbuf(stdout, NULL, _IOLBF, 0);
		printf("PING %s: %zu data bytes, %zu in all\n", scion_addr_str(&ping->target),
		       ping->options.payload_size, ping->packet_size);
		print_path("Over path", ping->tool->paths->pdata[0]);
	}
	event_base_dispatch(ping->tool->loop);
}

static int run(struct ping *ping)
{
	static const struct ping_handlers handlers = {on_reply, on_error, on_rerouted, on_finished};
	struct host_tool *tool = ping->tool;
	g_autoptr(selector) paths =
		selector_new(tool->loop, tool->finder, tool->query, tool->paths, tool->fingerprint);
	g_autoptr(pinger) p = pinger_new(tool->loop, tool->config, tool->finder, paths,
	                                 &ping->options, &handlers, ping);
	struct error err;

	if (!pinger_describe(p, &ping->source, &ping->packet_size, &err))
		return cli_fail("%s", err.text);
	run_until_interrupted(ping);

	struct ping_statistics totals = pinger_statistics(p);
	if (tool->json)
		print_json(ping, selector_path(paths), &totals);
	else
		print_summary(ping, &totals);
	return totals.received >= MAX(ping->options.deadline ? ping->options.count : 0, 1)
	               ? EXIT_OK
	               : EXIT_NO;
}

int command_ping(struct invocation *call)
{
	auto_host_tool tool = {0};
	g_autoptr(json_t) replies = json_array(), errors = json_array();
	struct ping ping = {&tool, .options = {.interval = SECOND, .timeout = SECOND},
	                    .replies = replies, .errors = errors};
	uint64_t size = 56;
	nanos limit = 0;
	const struct cli_option options[] = {
		{"count", 'c', "N", "stop after N requests; with -w, after N replies",
	         .number = &ping.options.count, .min = 1},
		{"interval", 'i', "SECONDS", "between requests (1)",
	         .duration = &ping.options.interval},
		{"timeout", 'W', "SECONDS", "to wait for each reply (1)",
	         .duration = &ping.options.timeout},
		{"deadline", 'w', "SECONDS", "stop after this long, and look for a path until then",
	         .duration = &limit},
		{"size", 's', "BYTES", "of data in each request (56)", .number = &size,
	         .max = MAX_PAYLOAD},
		{"quiet", 'q', NULL, "print no line for each packet", .flag = &ping.quiet},
		HOST_TOOL_OPTIONS(tool),
	};
	struct error err;

	cli_parse(call, options, 1, 1);
	if (!parse_target(call->argv[0], &ping.target, &err))
		return cli_fail("%s", err.text);
	if (ping.options.interval < MILLISECOND || ping.options.timeout < MILLISECOND)
		return cli_fail("the interval and the timeout must be at least 1ms");
	ping.options.host = ping.target.host;
	ping.options.payload_size = size;
	ping.options.deadline = limit ? monotonic_time() + limit : 0;

	int status = host_tool_open(&tool, call, ping.target.ia, ping.options.deadline);
	return status == EXIT_OK ? run(&ping) : status;
}
