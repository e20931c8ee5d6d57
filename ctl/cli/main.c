/* The table of commands. A bare `graft` shows the status. */
#include "cli/cli.h"

#include <stdio.h>

#define VERSION "0.2.0"

static int command_version(struct invocation *call)
{
	cli_parse(call, NULL, 0, 0);
	puts("graft " VERSION);
	return EXIT_OK;
}

static const struct command commands[] = {
	{"run", "[FILE]", "Run this machine's part of the AS", command_run},
	{"reload", "", "Apply the edited AS file", command_reload},
	{"detach", "", "Remove the XDP programs that a stopped Graft left forwarding",
         command_detach},
	{"status", "", "Show what is running and how it fares", command_status},
	{"show", "TOPIC", "Show links, counters, beacons, segments, trust, gateways or metrics",
         command_show},
	{"top", "", "Show live packet rates", command_top},
	{"doctor", "", "Explain why something is not working", command_doctor},
	{"capture", "", "Record what XDP forwards and drops, as pcapng", command_capture},
	{"paths", "ISD-AS", "List the paths to an AS", command_paths},
	{"ping", "ISD-AS,IP", "Send SCMP echo requests to a host", command_ping},
	{"traceroute", "ISD-AS,IP", "Ask each interface on a path to answer", command_traceroute},
	{"init", "ISD-AS", "Write a commented AS file and its keys", command_init},
	{"check", "[FILE]", "Report every mistake in an AS file", command_check},
	{"import", "DIR", "Print the AS file for a scionproto/scion configuration", command_import},
	{"pki", "COMMAND", "Create, sign and inspect keys, certificates and TRCs", command_pki},
	{"lab", "COMMAND", "Run a whole network in namespaces", command_lab},
	{"sim", "GRAPH", "Simulate beaconing on thousands of ASes", command_sim},
	{"version", "", "Print the version", command_version},
	{0},
};

static void skip_words(struct invocation *call, int count)
{
	call->argc -= count;
	call->argv += count;
}

int main(int argc, char **argv)
{
	struct invocation call = {.name = "",
	                          .summary = "A SCION autonomous system on a Linux box.",
	                          .argc = argc,
	                          .argv = argv};
	char *implied[] = {"status", NULL};
	int status;

	skip_words(&call, 1);
	if (call.argc >= 2 && (!strcmp(call.argv[0], "-c") || !strcmp(call.argv[0], "--config"))) {
		call.config_path = call.argv[1];
		skip_words(&call, 2);
	}
	if (call.argc <= 0) {
		call.argc = 1;
		call.argv = implied;
	} else if (!strcmp(call.argv[0], "--version")) {
		call.argv[0] = "version";
	}
	status = cli_dispatch(&call, commands);
	if (fflush(stdout) != 0 || ferror(stdout))
		return cli_fail("cannot write the output");
	return status;
}
