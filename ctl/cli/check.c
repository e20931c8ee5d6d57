/* graft check: every mistake in an AS file, or what the file comes to with its defaults. */
#include "cli/cli.h"

#include "util/text.h"
#include <stdio.h>

int command_check(struct invocation *call)
{
	bool print = false;
	const struct cli_option options[] = {
		{"print", .help = "show the effective configuration", .flag = &print},
		{0},
	};

	cli_parse(call, options, 0, 1);
	if (call->argc == 1)
		call->config_path = call->argv[0];

	g_autoptr(as_config) config = cli_config(call);

	if (!config)
		return EXIT_NO;

	g_autofree char *text = print ? config_print(config) : text_escape(config->path);

	config_warn(config, cli_warn);
	printf(print ? "%s" : "%s: no mistakes\n", text);
	return EXIT_OK;
}
