/* graft reload: checks the AS file, and has each instance on this machine apply it. */
#include "cli/cli.h"

#include "supervisor/client.h"
#include <stdio.h>

int command_reload(struct invocation *call)
{
	g_autoptr(GString) refusals = g_string_new(NULL);
	g_autoptr(as_config) config = NULL;

	cli_parse(call, NULL, 0, 0);
	config = cli_config(call);
	if (config)
		config_warn(config, cli_warn);
	if (config && client_reload(config->runtime_directory, refusals))
		return EXIT_OK;
	fputs(refusals->str, stderr);
	cli_fail("not reloaded");
	return EXIT_NO;
}
