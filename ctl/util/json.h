/* Small additions to jansson. */
#pragma once

#include "util/base.h"
#include <jansson.h>

G_DEFINE_AUTOPTR_CLEANUP_FUNC(json_t, json_decref)

/* A JSON string from any C string: bytes that are not UTF-8 are replaced. */
json_t *json_text(const char *text);
/* The member's value, or "" and 0 if it is missing or of another type. */
const char *json_get_text(const json_t *object, const char *key);
int64_t json_get_integer(const json_t *object, const char *key);
/* Bytes travel as base64. json_get_bytes() is empty if the member is missing. */
json_t *json_bytes(struct bytes bytes);
GBytes *json_get_bytes(const json_t *object, const char *key);
/* Indented, on standard output. */
void json_print(const json_t *value);

/* For a process that passes keys on and then forks: no freed JSON stays readable in its heap. */
void json_wipe_on_free(void);
