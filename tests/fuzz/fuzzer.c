/*
 * fuzzer TARGET FOLDER [FLAG]... searches, and keeps its corpus, dictionary and findings in FOLDER.
 * fuzzer TARGET FILE [FLAG]... runs one input. The flags are libFuzzer's.
 */
#include "fuzz.h"
#include "util/file.h"
#include "util/log.h"
#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len);

/* libFuzzer passes no argument to its callback. */
static const struct target *target;
static void *state;
static GPtrArray *arguments;

static const struct target *target_named(const char *name)
{
#define X(id)                       \
	if (g_str_equal(name, #id)) \
		return &id##_target;
	FUZZ_TARGETS(X)
#undef X
	return NULL;
}

static void write_file(const char *folder, const char *name, struct bytes content)
{
	g_autofree char *path = g_build_filename(folder, name, NULL);
	struct error err;

	if (!file_replace(path, content, 0644, &err))
		g_error("%s", err.text);
}

static void add_words(GString *dictionary, const char *text, const char *separators)
{
	g_auto(GStrv) words = g_regex_split_simple(separators, text, G_REGEX_RAW, 0);

	for (char **word = words; *word; word++) {
		g_autoptr(GString) line = g_string_new("\"");

		for (const char *letter = *word; *letter; letter++)
			g_string_append_printf(line, "\\x%02x", (uint8_t)*letter);
		g_string_append(line, "\"\n");
		if (**word && !strstr(dictionary->str, line->str))
			g_string_append(dictionary, line->str);
	}
}

static void prepare_folder(const char *folder, const GPtrArray *seeds)
{
	g_autoptr(GString) dictionary = g_string_new(NULL);

	add_words(dictionary, target->words, " ");
	for (unsigned i = 0; i < seeds->len; i++) {
		struct bytes seed = bytes_of(seeds->pdata[i]);
		g_autofree char *text = g_strndup((const char *)seed.data, seed.len);

		write_file(folder, text_of("corpus/seed-%u", i).chars, seed);
		if (g_utf8_validate_len(text, seed.len, NULL))
			add_words(dictionary, text, "#.*|[^A-Za-z_#]+");
	}
	write_file(folder, "dictionary", BYTES(dictionary->str));
	g_ptr_array_add(arguments, g_strdup_printf("-dict=%s/dictionary", folder));
	g_ptr_array_add(arguments, g_strdup_printf("-artifact_prefix=%s/", folder));
	g_ptr_array_add(arguments, g_strdup_printf("-max_len=%zu", target->max_len));
	g_ptr_array_add(arguments, g_strdup_printf("%s/corpus", folder));
}

static void finish(void)
{
	if (target->tear_down)
		target->tear_down(state);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	g_autoptr(GPtrArray) seeds = seeds_new();
	char **given = *argv;

	if (*argc < 3 || !(target = target_named(given[1]))) {
		fprintf(stderr, "usage: %s TARGET FOLDER|FILE [FLAG]...\n", given[0]);
		exit(2);
	}
	log_setup("fuzzer", LEVEL_ERROR);
	state = target->set_up(seeds);
	atexit(finish);
	arguments = g_ptr_array_new();
	g_ptr_array_add(arguments, given[0]);
	if (g_file_test(given[2], G_FILE_TEST_IS_REGULAR))
		g_ptr_array_add(arguments, given[2]);
	else
		prepare_folder(given[2], seeds);
	FOR_EACH(flag, given + 3, *argc - 3)
		g_ptr_array_add(arguments, *flag);
	*argc = arguments->len;
	*argv = (char **)arguments->pdata;
	return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
	target->test(state, (struct bytes){data, len});
	return 0;
}
