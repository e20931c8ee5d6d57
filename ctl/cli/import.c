/* graft import: prints the AS file for a directory of the reference, and what it leaves out. */
#include "cli/cli.h"

#include "config/import.h"
#include <stdio.h>
#include <unistd.h>

static char *with_heading(const char *body, const char *notes)
{
	GString *text = g_string_new(
		"# Written by graft import. The keys and certificates stay where they are.\n");
	g_auto(GStrv) lines = g_strsplit(notes, "\n", 0);

	if (*notes)
		g_string_append(text, "#\n# Not carried over:\n");
	for (char **line = lines; *line && **line; line++) {
		/* YAML also ends a comment at some characters beyond ASCII. */
		g_autofree char *plain = g_str_to_ascii(*line, "C");

		g_string_append_printf(text, "#   %s\n", plain);
	}
	g_string_append(text, body);
	return g_string_free(text, false);
}

int command_import(struct invocation *call)
{
	g_autoptr(GString) notes = g_string_new(NULL);
	g_autoptr(GString) mistakes = g_string_new(NULL);

	cli_parse(call, NULL, 1, 1);

	g_autofree char *body = config_import(call->argv[0], notes, mistakes);

	if (!body) {
		fputs(mistakes->str, stderr);
		return EXIT_TROUBLE;
	}

	g_autofree char *text = with_heading(body, notes->str);
	g_autoptr(as_config) config = config_parse("(output)", text, mistakes);

	if (fputs(text, stdout) == EOF || fflush(stdout) != 0)
		return cli_fail("cannot write the AS file: %m");
	if (notes->len && !isatty(STDOUT_FILENO))
		fprintf(stderr, "Not carried over:\n%s", notes->str);
	if (!config)
		fprintf(stderr, "Mend these in the AS file before it is used:\n%s", mistakes->str);
	return config ? EXIT_OK : EXIT_NO;
}
