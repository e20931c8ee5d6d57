#include "util/text.h"

#include <inttypes.h>

bool number_parse(const char *text, uint64_t min, uint64_t max, uint64_t *number, struct error *err)
{
	guint64 value;

	if (!g_ascii_string_to_unsigned(text, 10, min, max, &value, NULL))
		return fail(err, "'%s' is not a number from %" PRIu64 " to %" PRIu64, text, min,
		            max);
	*number = value;
	return true;
}

char *hex_encode(struct bytes bytes)
{
	static const char digits[] = "0123456789abcdef";
	char *hex = g_malloc0(2 * bytes.len + 1);

	for (size_t i = 0; i < bytes.len; i++) {
		hex[2 * i] = digits[bytes.data[i] >> 4];
		hex[2 * i + 1] = digits[bytes.data[i] & 15];
	}
	return hex;
}

char *text_escape(const char *text)
{
	GString *out = g_string_new(NULL);

	while (*text) {
		gunichar c = g_utf8_get_char_validated(text, -1);

		if (g_unichar_validate(c) && g_unichar_isprint(c)) {
			g_string_append_unichar(out, c);
			text = g_utf8_next_char(text);
		} else {
			g_string_append_printf(out, "\\x%02x", (uint8_t)*text++);
		}
	}
	return g_string_free(out, false);
}

/* Without a mark, UTF-16 shows in the zero half of its first character, which is ASCII. */
static const char *utf16_order(struct bytes raw)
{
	if (raw.len < 2)
		return NULL;
	if ((raw.data[0] == 0xff && raw.data[1] == 0xfe) || (raw.data[0] && !raw.data[1]))
		return "UTF-16LE";
	if ((raw.data[0] == 0xfe && raw.data[1] == 0xff) || (!raw.data[0] && raw.data[1]))
		return "UTF-16BE";
	return NULL;
}

static char *clean_utf8(const char *text, size_t len, struct error *err)
{
	const char *end = text + len, *valid_end;
	g_autoptr(GString) out = g_string_sized_new(len);
	size_t line = 1;

	g_utf8_validate_len(text, len, &valid_end);
	if (len >= 3 && !memcmp(text, "\xef\xbb\xbf", 3))
		text += 3;
	for (; text < valid_end; text++) {
		if (*text == '\r' && text + 1 < valid_end && text[1] == '\n')
			continue;
		line += *text == '\r' || *text == '\n';
		g_string_append_c(out, *text == '\r' ? '\n' : *text);
	}
	if (valid_end == end)
		return g_string_free(g_steal_pointer(&out), false);
	error_set(err, "line %zu: byte 0x%02x is not UTF-8 text; save the file as UTF-8", line,
	          (uint8_t)*valid_end);
	return NULL;
}

char *text_decode(struct bytes raw, struct error *err)
{
	const char *order = utf16_order(raw);
	g_autofree char *converted = NULL;
	size_t len;

	if (!order)
		return clean_utf8(raw.len ? (const char *)raw.data : "", raw.len, err);
	converted = g_convert((const char *)raw.data, raw.len, "UTF-8", order, NULL, &len, NULL);
	if (converted)
		return clean_utf8(converted, len, err);
	error_set(err, "it starts like UTF-16 text but is not; save the file as UTF-8");
	return NULL;
}

#define MAX_WORD 63

/* Letters inserted, deleted, changed or swapped. Case counts for nothing. */
static size_t edit_distance(const char *a, const char *b)
{
	size_t m = strnlen(a, MAX_WORD), n = strnlen(b, MAX_WORD);
	uint8_t d[MAX_WORD + 1][MAX_WORD + 1] = {0};

	for (size_t i = 0; i <= MAX_WORD; i++)
		d[i][0] = d[0][i] = i;
	for (size_t i = 1; i <= m; i++) {
		for (size_t j = 1; j <= n; j++) {
			bool differ = g_ascii_tolower(a[i - 1]) != g_ascii_tolower(b[j - 1]);

			d[i][j] = MIN(MIN(d[i - 1][j], d[i][j - 1]) + 1, d[i - 1][j - 1] + differ);
			if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
				d[i][j] = MIN(d[i][j], d[i - 2][j - 2] + 1);
		}
	}
	return d[m][n];
}

const char *text_closest(const char *typed, const char *const *words)
{
	size_t least = 2 + strlen(typed) / 4;
	const char *closest = NULL, *completion = NULL;

	for (; *words; words++) {
		size_t distance = edit_distance(typed, *words);

		if (distance < least) {
			least = distance;
			closest = *words;
		}
		if (!completion && strlen(typed) >= 3 && g_str_has_prefix(*words, typed))
			completion = *words;
	}
	return closest ?: completion;
}
