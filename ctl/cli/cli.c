#include "cli/cli.h"

#include "util/text.h"
#include <getopt.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define DEFAULT_CONFIG "/etc/graft/graft.yaml"
#define MAX_OPTIONS 48
#define FIRST_LONG_OPTION 256

int cli_fail(const char *format, ...)
{
	g_autofree char *message = NULL, *escaped = NULL;
	va_list args;

	va_start(args, format);
	message = g_strdup_vprintf(format, args);
	va_end(args);
	escaped = text_escape(message);
	fflush(stdout);
	fprintf(stderr, "graft: %s\n", escaped);
	return EXIT_TROUBLE;
}

static struct text full_name(const struct invocation *call)
{
	return text_of("graft%s%s", *call->name ? " " : "", call->name);
}

static void list_commands(FILE *out, const struct invocation *call, const struct command *commands)
{
	fprintf(out, "Usage: %s COMMAND ...\n\n%s\n\n", full_name(call).chars, call->summary);
	for (const struct command *command = commands; command->name; command++)
		fprintf(out, "  %-27s %s\n",
		        text_of("%s %s", command->name, command->usage ?: "").chars,
		        command->summary);
	fprintf(out, "\nEach command explains itself with --help.\n");
}

static int refuse_command(const struct invocation *call, const struct command *commands)
{
	g_autoptr(GPtrArray) names = g_ptr_array_new();
	const char *closest;

	for (const struct command *command = commands; command->name; command++)
		g_ptr_array_add(names, (void *)command->name);
	g_ptr_array_add(names, NULL);
	closest = text_closest(call->argv[0], (const char *const *)names->pdata);
	if (closest)
		return cli_fail("no command '%s'; did you mean '%s'?", call->argv[0], closest);
	return cli_fail("no command '%s'; see '%s --help'", call->argv[0], full_name(call).chars);
}

static int run_command(const struct invocation *call, const struct command *command)
{
	struct text name = text_of("%s%s%s", call->name, *call->name ? " " : "", command->name);
	struct invocation inner = {name.chars,        command->usage, command->summary,
	                           call->config_path, call->argc - 1, call->argv + 1};

	return command->run(&inner);
}

int cli_dispatch(struct invocation *call, const struct command *commands)
{
	if (call->argc == 0) {
		list_commands(stderr, call, commands);
		return EXIT_TROUBLE;
	}
	if (g_strv_contains((const char *[]){"help", "--help", "-h", NULL}, call->argv[0])) {
		list_commands(stdout, call, commands);
		return EXIT_OK;
	}
	for (const struct command *command = commands; command->name; command++) {
		if (!strcmp(command->name, call->argv[0]))
			return run_command(call, command);
	}
	return refuse_command(call, commands);
}

/* A command's options and those that all have, and the same in getopt's two forms. */
struct parser {
	struct cli_option options[MAX_OPTIONS];
	struct option long_options[MAX_OPTIONS + 1];
	char letters[2 * MAX_OPTIONS + 2];
	int count;
};

static void add_option(struct parser *parser, struct cli_option option)
{
	g_assert(parser->count < MAX_OPTIONS);
	if (option.letter && strchr(parser->letters, option.letter))
		option.letter = 0;
	if (option.letter)
		g_strlcat(parser->letters, (char[]){option.letter, option.flag ? 0 : ':', 0},
		          sizeof(parser->letters));
	parser->long_options[parser->count] =
		(struct option){option.name, option.flag ? no_argument : required_argument, NULL,
	                        FIRST_LONG_OPTION + parser->count};
	parser->options[parser->count++] = option;
}

static const struct cli_option *find_option(const struct parser *parser, int found)
{
	if (found >= FIRST_LONG_OPTION)
		return &parser->options[found - FIRST_LONG_OPTION];
	FOR_EACH(option, parser->options, parser->count) {
		if (option->letter == found)
			return option;
	}
	return NULL;
}

static void print_help(const struct invocation *call, const struct parser *parser)
{
	printf("Usage: %s [OPTION]... %s\n\n%s\n\n", full_name(call).chars, call->usage ?: "",
	       call->summary);
	FOR_EACH(option, parser->options, parser->count) {
		printf("  %-3s --%-24s %s\n",
		       option->letter ? text_of("-%c,", option->letter).chars : "",
		       text_of("%s %s", option->name, option->value ?: "").chars, option->help);
	}
}

static bool real_parse(const char *text, double *real, struct error *err)
{
	char *end;

	*real = g_ascii_strtod(text, &end);
	return (end != text && !*end && isfinite(*real)) || fail(err, "'%s' is not a number", text);
}

static bool seconds_parse(const char *text, nanos *duration, struct error *err)
{
	g_autofree char *as_seconds = g_strconcat(text, "s", NULL);

	if (!text[strspn(text, "0123456789.")] && duration_parse(as_seconds, duration, NULL))
		return true;
	return duration_parse(text, duration, err);
}

static bool set_option(const struct cli_option *option, char *value, struct error *err)
{
	if (option->number)
		return number_parse(value, option->min, option->max ?: UINT64_MAX, option->number,
		                    err);
	if (option->real)
		return real_parse(value, option->real, err);
	if (option->duration)
		return seconds_parse(value, option->duration, err);
	if (option->list)
		g_ptr_array_add(option->list, value);
	else if (option->text)
		*option->text = value;
	else if (option->flag)
		*option->flag = true;
	return true;
}

static bool read_options(struct invocation *call, const struct parser *parser, struct error *err)
{
	/* getopt skips one word, and there always is one before ours: the command's name. */
	char **argv = call->argv - 1;
	int found;

	optind = 0;
	while ((found = getopt_long(call->argc + 1, argv, parser->letters, parser->long_options,
	                            NULL)) != -1) {
		const struct cli_option *option = find_option(parser, found);

		if (found == ':')
			return fail(err, "%s needs a value", argv[optind - 1]);
		if (!option && g_ascii_isgraph(optopt) && optopt < FIRST_LONG_OPTION)
			return fail(err, "no option -%c", optopt);
		if (!option)
			return fail(err, "no option %s", argv[optind - 1]);
		if (found == 'c' && option->number && optarg[strspn(optarg, "-0123456789")])
			call->config_path = optarg;
		else if (!set_option(option, optarg, err))
			return fail_within(err, "--%s", option->name);
	}
	call->argc -= optind - 1;
	call->argv += optind - 1;
	return true;
}

void cli_parse(struct invocation *call, const struct cli_option *options, int min_operands,
               int max_operands)
{
	struct parser parser = {.letters = ":"};
	struct error err;
	bool help = false;

	for (const struct cli_option *option = options; option && option->name; option++)
		add_option(&parser, *option);
	add_option(&parser,
	           (struct cli_option){"config", 'c', "FILE",
	                               "the AS file, else $GRAFT_CONFIG, else " DEFAULT_CONFIG,
	                               .text = &call->config_path});
	add_option(&parser,
	           (struct cli_option){"help", 'h', NULL, "show this help", .flag = &help});
	if (!read_options(call, &parser, &err))
		exit(cli_fail("%s; see '%s --help'", err.text, full_name(call).chars));
	if (help) {
		print_help(call, &parser);
		exit(EXIT_OK);
	}
	if (call->argc < min_operands || (max_operands >= 0 && call->argc > max_operands))
		exit(cli_fail("usage: %s [OPTION]... %s", full_name(call).chars,
		              call->usage ?: ""));
}

void cli_warn(const char *line)
{
	fprintf(stderr, "warning: %s\n", line);
}

const char *cli_config_path(const struct invocation *call)
{
	const char *from_environment = getenv("GRAFT_CONFIG");

	return call->config_path
	               ?: from_environment && *from_environment ? from_environment
	                                                        : DEFAULT_CONFIG;
}

as_config *cli_config(const struct invocation *call)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	as_config *config = config_load(cli_config_path(call), mistakes);

	if (!config)
		fputs(mistakes->str, stderr);
	return config;
}
