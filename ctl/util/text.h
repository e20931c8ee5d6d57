/* Reading what people type, and printing what others sent. */
#pragma once

#include "util/base.h"

/* Decimal digits only, within [min, max]. */
bool number_parse(const char *text, uint64_t min, uint64_t max, uint64_t *number,
                  struct error *err);

/* Lower-case hexadecimal. */
char *hex_encode(struct bytes bytes);

/* Valid UTF-8 on one line: control characters and stray bytes become \xNN. */
char *text_escape(const char *text);

/* Clean UTF-8 with LF line ends, from UTF-8 or UTF-16 with or without a byte-order mark. */
char *text_decode(struct bytes raw, struct error *err);

/* The word in the NULL-ended list that `typed` most likely misspells, or NULL. */
const char *text_closest(const char *typed, const char *const *words);
