/* graft run: this machine's part of the AS, in the foreground. */
#include "cli/cli.h"

#include "supervisor/supervisor.h"
#include <stdio.h>

int command_run(struct invocation *call)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	g_autoptr(GPtrArray) only = g_ptr_array_new();
	const struct cli_option options[] = {
		{"only", 0, "NAME",
	         "run this entry rather than all that are local; may be repeated", .list = only},
		{0},
	};

	cli_parse(call, options, 0, 1);
	g_ptr_array_add(only, NULL);
	if (supervisor_run(call->argc ? call->argv[0] : cli_config_path(call),
	                   (const char *const *)only->pdata, mistakes))
		return EXIT_OK;
	fputs(mistakes->str, stderr);
	return EXIT_TROUBLE;
}
