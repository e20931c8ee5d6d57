#include "config/mistakes.h"

#include "util/text.h"

#define MAX_TOLD_LEN 600

struct mistake {
	unsigned line;
	char *text;
};

static void mistake_clear(void *mistake)
{
	g_free(((struct mistake *)mistake)->text);
}

static int compare_lines(const void *a, const void *b)
{
	return (int)((const struct mistake *)a)->line - (int)((const struct mistake *)b)->line;
}

void mistakes_add(struct mistakes *mistakes, unsigned line, const char *key, const char *text)
{
	if (++mistakes->count > MAX_MISTAKES)
		return;
	if (!mistakes->told) {
		mistakes->told = g_array_new(false, false, sizeof(struct mistake));
		g_array_set_clear_func(mistakes->told, mistake_clear);
	}

	g_autofree char *whole = g_strdup_printf(
		"%s%s: %.*s%s%.*s", mistakes->file, line ? text_of(":%u", line).chars : "",
		MAX_TOLD_LEN, key, *key ? ": " : "", MAX_TOLD_LEN, text);
	struct mistake mistake = {line, text_escape(whole)};

	g_array_append_val(mistakes->told, mistake);
}

bool mistakes_flush(struct mistakes *mistakes, GString *out)
{
	g_autoptr(GArray) told = g_steal_pointer(&mistakes->told);

	if (!told)
		return true;
	g_array_sort(told, compare_lines);
	FOR_EACH(mistake, (struct mistake *)told->data, told->len)
		g_string_append_printf(out, "%s\n", mistake->text);
	if (mistakes->count > MAX_MISTAKES)
		mistakes_add_alone(out, mistakes->file,
		                   "too many mistakes; the rest are not shown");
	mistakes->count = 0;
	return false;
}

void mistakes_add_alone(GString *out, const char *file, const char *text)
{
	g_autofree char *whole = file ? g_strdup_printf("%s: %s", file, text) : g_strdup(text);
	g_autofree char *escaped = text_escape(whole);

	g_string_append_printf(out, "%s\n", escaped);
}
