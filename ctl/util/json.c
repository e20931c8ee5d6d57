#include "util/json.h"

#include <malloc.h>
#include <stdio.h>

json_t *json_text(const char *text)
{
	g_autofree char *valid = g_utf8_make_valid(text ?: "", -1);

	return json_string(valid);
}

const char *json_get_text(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key)) ?: "";
}

int64_t json_get_integer(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

json_t *json_bytes(struct bytes bytes)
{
	g_autofree char *base64 = g_base64_encode(bytes.data, bytes.len);
	json_t *string = json_string_nocheck(base64);

	explicit_bzero(base64, strlen(base64));
	return string;
}

GBytes *json_get_bytes(const json_t *object, const char *key)
{
	size_t len;
	uint8_t *data = g_base64_decode(json_get_text(object, key), &len);

	return g_bytes_new_take(data, len);
}

void json_print(const json_t *value)
{
	json_dumpf(value, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(12) | JSON_ENCODE_ANY);
	putchar('\n');
}

static void free_wiped(void *memory)
{
	if (memory)
		explicit_bzero(memory, malloc_usable_size(memory));
	free(memory);
}

void json_wipe_on_free(void)
{
	json_set_alloc_funcs(malloc, free_wiped);
}
