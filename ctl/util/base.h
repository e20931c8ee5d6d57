/*
 * What every file may assume: GLib for containers, for allocation that aborts when memory is gone,
 * and for clean-up (g_autofree, g_autoptr); and one way to fail.
 *
 * A function that can fail returns false or NULL and takes a struct error last. Pointers passed in
 * are borrowed and pointers returned belong to the caller, unless the declaration says otherwise.
 */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define PRINTF(text, values) __attribute__((format(printf, text, values)))

/* Points `item` at each of `count` elements in turn. */
#define FOR_EACH(item, array, count)                                                           \
	for (typeof(&(array)[0]) item = (array), item##_end = (count) ? item + (count) : item; \
	     item != item##_end; item++)

/* One line for a person to read: lower case, the cause last, no full stop. */
struct error {
	char text[400];
};

/* These three are false, for `return fail(...)`. `err` may be NULL. */
#define fail(err, ...) (error_set(err, __VA_ARGS__), false)
#define fail_errno(err, ...) (error_set_errno(err, __VA_ARGS__), false)
#define fail_within(err, ...) (error_prefix(err, __VA_ARGS__), false)

PRINTF(2, 3) void error_set(struct error *err, const char *format, ...);
/* Appends ": " and the text of errno, which it leaves unchanged. */
PRINTF(2, 3) void error_set_errno(struct error *err, const char *format, ...);
/* Puts context and ": " before what `err` already says. */
PRINTF(2, 3) void error_prefix(struct error *err, const char *format, ...);

/* Borrowed bytes. Owned and shared ones are a GBytes. */
struct bytes {
	const uint8_t *data;
	size_t len;
};

static inline struct bytes bytes_of(GBytes *owned)
{
	struct bytes view;

	view.data = g_bytes_get_data(owned, &view.len);
	return view;
}

static inline bool bytes_equal(struct bytes a, struct bytes b)
{
	return a.len == b.len && (a.len == 0 || memcmp(a.data, b.data, a.len) == 0);
}

/* Takes `len` bytes off the front, or nothing and NULL if there are fewer. */
static inline const void *bytes_take(struct bytes *rest, size_t len)
{
	if (rest->len < len)
		return NULL;
	rest->data += len;
	rest->len -= len;
	return rest->data - len;
}

/* For hash tables whose keys come from the network: seeded anew at each start. */
unsigned bytes_hash(const void *data, size_t len);

/* Short text returned by value. The *_str() macros unwrap it for the length of one statement. */
struct text {
	char chars[112];
};

PRINTF(1, 2) struct text text_of(const char *format, ...);

/* `auto_fd int fd = open(...)` is closed at the end of its scope, unless g_steal_fd() took it. */
#define auto_fd __attribute__((cleanup(close_fd)))
void close_fd(int *fd);
