/* graft init: a first AS file, with comments in place of a manual, and the forwarding keys. */
#include "cli/cli.h"

#include "pki/isd.h"
#include "util/file.h"
#include <stdio.h>

#define ROUTER_PORT 30042
#define CONTROL_PORT 30252

#define TEMPLATE                                                                                 \
	"# One file describes the whole AS, and each machine runs the entries that have one of " \
	"its\n"                                                                                  \
	"# addresses. \"graft check\" finds mistakes; with --print it shows every default.\n"    \
	"isd_as: %s\n"                                                                           \
	"core: %s\n"                                                                             \
	"\n"                                                                                     \
	"# Beside this file are keys/ (forwarding keys), certs/ (the TRC of each ISD) and\n"     \
	"# crypto/as/ (this AS's private key and certificate chain).\n"                          \
	"\n"                                                                                     \
	"routers:\n"                                                                             \
	"  r1:\n"                                                                                \
	"    address: \"%s\"  # where the AS's own hosts send to\n"                              \
	"    interfaces:\n"                                                                      \
	"      # One for each link, under an ID from 1 to 65535 that is unique in the AS.\n"     \
	"      # 1:\n"                                                                           \
	"      #   to: %s\n"                                                                     \
	"      #   link: %s  # what the neighbour is to us: parent, child, core or peer\n"       \
	"      #   local: 192.0.2.1:50000  # IPv6 needs quotes: \"[2001:db8::1]:50000\"\n"       \
	"      #   remote: 192.0.2.2:50000\n"                                                    \
	"\n"                                                                                     \
	"control:\n"                                                                             \
	"  c1:\n"                                                                                \
	"    address: \"%s\"\n"                                                                  \
	"    # daemon: 127.0.0.1:30255  # for applications that ask a SCION daemon for paths\n"  \
	"\n"                                                                                     \
	"hosts:\n"                                                                               \
	"  h1:\n"                                                                                \
	"    address: \"%s\"  # answers \"graft ping\"\n"                                        \
	"\n"                                                                                     \
	"# metrics:\n"                                                                           \
	"#   m1: {address: 127.0.0.1:30442}  # for Prometheus\n"

static char *first_file(isd_as ia, bool core, struct ip ip)
{
	struct endpoint router = {ip, ROUTER_PORT}, control = {ip, CONTROL_PORT};
	isd_as neighbour =
		IA(ISD_OF(ia), AS_OF(ia) == 0xff0000000110 ? 0xff0000000120 : 0xff0000000110);

	return g_strdup_printf(TEMPLATE, ia_str(ia), core ? "true" : "false", endpoint_str(&router),
	                       ia_str(neighbour), core ? "child" : "parent", endpoint_str(&control),
	                       ip_str(&ip));
}

/* Keys that are there already stay, since paths may depend on them. */
static bool write_files(const as_config *config, struct error *err)
{
	struct bytes text = {(const uint8_t *)config->source, strlen(config->source)};
	g_autofree char *certs = g_build_filename(config->directory, "certs", NULL);

	if (g_file_test(config->path, G_FILE_TEST_EXISTS))
		return fail(err, "%s exists already", config->path);
	return directory_create(certs, 0755, err) &&
	       (g_file_test(config->forwarding_key, G_FILE_TEST_EXISTS) ||
	        master_keys_create(config->directory, err)) &&
	       file_create(config->path, text, 0644, err);
}

int command_init(struct invocation *call)
{
	const char *address = "127.0.0.1";
	bool core = false;
	const struct cli_option options[] = {
		{"address", 'a', "IP", "this machine's address within the AS (127.0.0.1)",
	         .text = &address},
		{"core", .help = "it is a core AS", .flag = &core},
		{0},
	};
	g_autoptr(GString) mistakes = g_string_new(NULL);
	struct error err;
	struct ip ip;
	isd_as ia;

	cli_parse(call, options, 1, 1);
	if (!ia_parse(call->argv[0], &ia, &err) || !ip_parse(address, &ip, &err))
		return cli_fail("%s", err.text);

	g_autofree char *text = first_file(ia, core, ip);
	g_autoptr(as_config) config = config_parse(cli_config_path(call), text, mistakes);

	if (!config) {
		fputs(mistakes->str, stderr);
		return cli_fail("nothing was written");
	}
	if (!write_files(config, &err))
		return cli_fail("%s", err.text);
	printf("Wrote %s; the forwarding key is %s.\n"
	       "Next: add your links, put each ISD's TRC in certs/, and get a certificate (graft "
	       "pki).\n",
	       config->path, config->forwarding_key);
	return EXIT_OK;
}
