#include "config/slip.h"

#define MAX_LOOKED_AT 1000

static const struct {
	const char *pattern, *cause;
	bool only_in_yaml;
} slips[] = {
	{"^ *\t", "a tab in the indentation; YAML needs spaces", true},
	{"(^|[\\s,={\\[])\\[[[:xdigit:].]*:[[:xdigit:].:]*(%[^\\]]*)?\\]:",
         "an IPv6 address with a port needs quotes, as in \"[::1]:50000\""},
	{"\xc2\xa0", "a no-break space, as a web page leaves them, where a plain one belongs"},
	{"^```", "a Markdown fence, which is no part of the file"},
	{"^\\s*-\t", "a tab after the dash; YAML needs a space", true},
};

static char *line_at(const char *text, size_t line)
{
	for (; line > 1 && strchr(text, '\n'); line--)
		text = strchr(text, '\n') + 1;
	return g_strndup(text, MIN(strcspn(text, "\n"), MAX_LOOKED_AT));
}

const char *slip_on_line(const char *text, size_t line, bool is_yaml)
{
	g_autofree char *content = line_at(text, line);

	FOR_EACH(slip, slips, G_N_ELEMENTS(slips))
		if ((is_yaml || !slip->only_in_yaml) &&
		    g_regex_match_simple(slip->pattern, content, G_REGEX_RAW, 0))
			return slip->cause;
	return NULL;
}
