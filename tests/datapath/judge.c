/*
 * Usage: judge AS-FILE ROUTER
 *
 * Gives frames to the real XDP program and to the userspace build of the core, and says what each
 * made of them. It reads one JSON request a line and answers each with one. Frames arrive on
 * device 1, as BPF_PROG_TEST_RUN has it.
 */
#include "datapath/forwarder.h"
#include "datapath/ledger.h"
#include "datapath/objects.h"
#include "util/json.h"
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#define MAX_FRAME_LEN 16384

struct bench {
	as_config *config;
	datapath *dp;
	forwarder *core;
	int program;
};

static void die(const char *why)
{
	fprintf(stderr, "judge: %s\n", why);
	exit(1);
}

static json_int_t number(const json_t *request, const char *key)
{
	return json_integer_value(json_object_get(request, key));
}

static const char *string(const json_t *request, const char *key)
{
	return json_string_value(json_object_get(request, key));
}

static json_t *base64(const uint8_t *data, size_t len)
{
	g_autofree char *text = g_base64_encode(data, len);

	return json_string(text);
}

static struct next_hop next_hop_of(const json_t *request)
{
	return (struct next_hop){
		.ifindex = number(request, "ifindex"),
		.vlan = number(request, "vlan"),
		.mtu = number(request, "mtu"),
		.destination = {2, 0, 0, 0, 0, number(request, "station")},
		.source = {2, 0, 0, 0, 1, number(request, "station")},
	};
}

static json_t *set_link(struct bench *bench, const json_t *request)
{
	struct next_hop hop = next_hop_of(request);
	struct link_board *board = datapath_board(bench->dp);
	int link = number(request, "link");

	datapath_set_link(bench->dp, link, &hop);
	board->down[link_board_slot(board, &datapath_links(bench->dp)->links[link])] =
		number(request, "down");
	return json_object();
}

static json_t *set_host(struct bench *bench, const json_t *request)
{
	struct next_hop hop = next_hop_of(request);
	struct ip ip;

	if (!ip_parse(string(request, "host"), &ip, NULL) ||
	    !datapath_set_host(bench->dp, &ip, hop.ifindex ? &hop : NULL))
		die("cannot set the host");
	return json_object();
}

static void add_change(json_t *changes, const char *what, const char *why, uint64_t change)
{
	if (change)
		json_object_set_new(changes, text_of("%s %s", what, why).chars,
		                    json_integer(change));
}

/* The counters that changed, by names such as "r1/41 dropped bad_mac". */
static json_t *changes_since(const struct bench *bench, const struct link_counters *before)
{
	const struct link_list *links = datapath_links(bench->dp);
	json_t *changes = json_object();

	FOR_EACH(link, links->links, links->count) {
		const struct link_counters *old = &before[link - links->links];
		struct text name = link_text(link);
		struct link_counters now;

		datapath_count(bench->dp, link - links->links, &now);
		add_change(changes, name.chars, "forwarded", now.forwarded - old->forwarded);
		add_change(changes, name.chars, "bytes in",
		           now.received.bytes - old->received.bytes);
		add_change(changes, name.chars, "sent", now.sent.packets - old->sent.packets);
		add_change(changes, name.chars, "bytes out", now.sent.bytes - old->sent.bytes);
		for (enum reason why = 0; why < REASON_COUNT; why++) {
			if (now.dropped[why] != old->dropped[why])
				add_change(changes, text_of("%s dropped", name.chars).chars,
				           reason_name(why), now.dropped[why] - old->dropped[why]);
			if (now.punted[why] != old->punted[why])
				add_change(changes, text_of("%s punted", name.chars).chars,
				           reason_name(why), now.punted[why] - old->punted[why]);
		}
	}
	return changes;
}

static json_t *run_xdp(struct bench *bench, const json_t *request)
{
	static const char *const actions[] = {"aborted", "drop", "pass", "tx", "redirect"};
	size_t len, count = datapath_links(bench->dp)->count;
	g_autofree uint8_t *frame = g_base64_decode(string(request, "frame"), &len);
	g_autofree struct link_counters *before = g_new(struct link_counters, count);
	uint8_t out[MAX_FRAME_LEN];
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame, .data_size_in = len, .data_out = out,
	            .data_size_out = sizeof(out), .repeat = number(request, "repeat"));

	for (size_t link = 0; link < count; link++)
		datapath_count(bench->dp, link, &before[link]);
	if (bpf_prog_test_run_opts(bench->program, &run))
		die(g_strerror(errno));
	return json_pack("{ss so so si}", "action", actions[run.retval], "frame",
	                 base64(out, run.data_size_out), "counted", changes_since(bench, before),
	                 "nanoseconds", run.duration);
}

static json_t *run_core(struct bench *bench, const json_t *request)
{
	size_t len;
	g_autofree uint8_t *decoded = g_base64_decode(string(request, "packet"), &len);
	/* Of the exact size, for the sanitizer to catch a read past the end. */
	g_autofree uint8_t *packet = memcpy(g_malloc(len ?: 1), decoded, len);
	struct verdict verdict = forwarder_judge(bench->core, number(request, "from"), packet, len,
	                                         number(request, "now") * SECOND);

	if (!verdict.reason && number(request, "too_big"))
		forwarder_too_big(&verdict, packet);
	return json_pack("{ss si ss s[iii] so}", "reason", reason_name(verdict.reason), "link",
	                 (int)verdict.link, "to", verdict.reason ? "" : endpoint_str(&verdict.to),
	                 "scmp", verdict.scmp_type, verdict.scmp_code, verdict.pointer, "packet",
	                 base64(packet, len));
}

static int count_cached_hops(const struct bench *bench)
{
	auto_fd int fd = program_map(bench->program, "graft_cpus");
	size_t size;
	struct cpu_state *cpus = map_array(fd, &size);
	int count = 0;

	FOR_EACH(cpu, cpus, size / sizeof(*cpus))
		FOR_EACH(set, cpu->cache, G_N_ELEMENTS(cpu->cache))
			FOR_EACH(way, set->ways, MAC_CACHE_WAYS)
				count += way->input != 0;
	munmap(cpus, size);
	return count;
}

static json_t *describe(const struct bench *bench)
{
	struct bpf_prog_info info = {0};
	uint32_t len = sizeof(info);
	json_t *reasons = json_array();

	if (bpf_obj_get_info_by_fd(bench->program, &info, &len))
		die(g_strerror(errno));
	for (enum reason reason = 0; reason < REASON_COUNT; reason++)
		json_array_append_new(reasons, json_string(reason_name(reason)));
	return json_pack("{si so si}", "verified_instructions", info.verified_insns, "reasons",
	                 reasons, "cached_hops", count_cached_hops(bench));
}

static json_t *answer(struct bench *bench, const json_t *request)
{
	if (json_object_get(request, "frame"))
		return run_xdp(bench, request);
	if (json_object_get(request, "packet"))
		return run_core(bench, request);
	if (json_object_get(request, "link"))
		return set_link(bench, request);
	if (json_object_get(request, "host"))
		return set_host(bench, request);
	return describe(bench);
}

/* This shows the verifier's log when it refuses the program. */
PRINTF(2, 0)
static int print_warning(enum libbpf_print_level level, const char *format, va_list values)
{
	return level == LIBBPF_WARN ? vfprintf(stderr, format, values) : 0;
}

static void set_up(struct bench *bench, const char *path, const char *name)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	struct forwarding_keys keys;
	struct error err;

	bench->config = config_load(path, mistakes);
	if (!bench->config)
		die(mistakes->str);
	bench->dp = datapath_new();
	libbpf_set_print(print_warning);
	if (!config_read_keys(bench->config, &keys, &err) ||
	    !datapath_prepare(bench->dp, bench->config, &keys, (const char *[]){name, NULL}, &err))
		die(err.text);
	datapath_apply(bench->dp);
	bench->program = datapath_program(bench->dp, &err);
	if (bench->program < 0)
		die(err.text);
	bench->core = forwarder_new(bench->config, datapath_links(bench->dp)->links[0].router,
	                            &keys, datapath_board(bench->dp));
}

int main(int argc, char **argv)
{
	struct bench bench;
	g_autofree char *line = NULL;
	size_t size = 0;

	if (argc != 3)
		die("usage: judge AS-FILE ROUTER");
	set_up(&bench, argv[1], argv[2]);
	while (getline(&line, &size, stdin) > 0) {
		json_auto_t *request = json_loads(line, 0, NULL);
		json_auto_t *reply = answer(&bench, request);

		json_dumpf(reply, stdout, JSON_COMPACT);
		putchar('\n');
		fflush(stdout);
	}
	forwarder_free(bench.core);
	datapath_free(bench.dp);
	config_free(bench.config);
	return 0;
}
