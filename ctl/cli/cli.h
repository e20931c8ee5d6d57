/* What the subcommands share. Each is one function in a file of its own, listed in main.c. */
#pragma once

#include "config/config.h"

/* As ping(8) and grep(1) have it: 1 is a "no", and 2 is a failure to find out. */
enum {
	EXIT_OK,
	EXIT_NO,
	EXIT_TROUBLE
};

struct invocation {
	const char *name;  /* "lab up" */
	const char *usage; /* its operands: "FILE" */
	const char *summary;
	const char *config_path; /* from -c or --config, else NULL */
	int argc;                /* the words after the name; after cli_parse(), the operands */
	char **argv;
};

struct command {
	const char *name, *usage, *summary;
	int (*run)(struct invocation *call);
};

/* Runs the command that the first word names, from a table ended by a zeroed row. */
int cli_dispatch(struct invocation *call, const struct command *commands);

/* The one target that is set gives the type. Defaults are what the targets already hold. */
struct cli_option {
	const char *name;
	char letter;       /* or 0 */
	const char *value; /* its placeholder in the help; NULL for a flag */
	const char *help;
	bool *flag;
	const char **text;
	GPtrArray *list; /* of borrowed strings, one for each use */
	uint64_t *number;
	uint64_t min, max; /* of the number; a max of 0 is no limit */
	double *real;
	nanos *duration; /* a bare number is seconds */
};

static inline struct cli_option json_option(bool *json)
{
	return (struct cli_option){"json", .help = "print JSON", .flag = json};
}

/*
 * Reads the options in a table ended by a zeroed row, and --help, and -c or --config. Where the
 * table takes -c for a number, as ping does, a value that is not one is still the AS file. Exits
 * after the help, and on a mistake, the wrong count of operands included. `max_operands` may be -1
 * for any.
 */
void cli_parse(struct invocation *call, const struct cli_option *options, int min_operands,
               int max_operands);

/* The AS file that -c, GRAFT_CONFIG or the default names; NULL after printing its mistakes. */
as_config *cli_config(const struct invocation *call);
const char *cli_config_path(const struct invocation *call);

/* For config_warn(). */
void cli_warn(const char *line);
/* Prints "graft: ..." on standard error, escaped, and returns EXIT_TROUBLE. */
PRINTF(1, 2) int cli_fail(const char *format, ...);

int command_capture(struct invocation *call);
int command_check(struct invocation *call);
int command_detach(struct invocation *call);
int command_doctor(struct invocation *call);
int command_import(struct invocation *call);
int command_init(struct invocation *call);
int command_lab(struct invocation *call);
int command_paths(struct invocation *call);
int command_ping(struct invocation *call);
int command_pki(struct invocation *call);
int command_reload(struct invocation *call);
int command_run(struct invocation *call);
int command_show(struct invocation *call);
int command_sim(struct invocation *call);
int command_status(struct invocation *call);
int command_top(struct invocation *call);
int command_traceroute(struct invocation *call);
