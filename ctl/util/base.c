#include "util/base.h"

#include <errno.h>
#include <stdio.h>
#include <sys/auxv.h>
#include <unistd.h>
#include <xxhash.h>

/* Formats into a scratch buffer, so that the arguments may include what `err` says now. */
PRINTF(3, 0)
static void compose(struct error *err, const char *cause, const char *format, va_list args)
{
	char text[sizeof(err->text)];

	vsnprintf(text, sizeof(text), format, args);
	if (cause) {
		/* When space runs out, the context gives way to the cause. */
		size_t room = sizeof(text) - MIN(strlen(cause) + 3, sizeof(text) * 3 / 4);

		text[room] = '\0';
		g_strlcat(text, ": ", sizeof(text));
		g_strlcat(text, cause, sizeof(text));
	}
	g_strlcpy(err->text, text, sizeof(err->text));
}

void error_set(struct error *err, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	if (err)
		compose(err, NULL, format, args);
	va_end(args);
}

void error_set_errno(struct error *err, const char *format, ...)
{
	int cause = errno;
	va_list args;

	va_start(args, format);
	if (err)
		compose(err, strerrordesc_np(cause) ?: "unknown error", format, args);
	va_end(args);
	errno = cause;
}

void error_prefix(struct error *err, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	if (err)
		compose(err, err->text, format, args);
	va_end(args);
}

unsigned bytes_hash(const void *data, size_t len)
{
	/* From the kernel's sixteen random bytes for this program, so that all threads agree. */
	static _Thread_local uint64_t seed;

	if (!seed)
		seed = XXH3_64bits((const void *)getauxval(AT_RANDOM), 16) | 1;
	return XXH3_64bits_withSeed(data, len, seed);
}

struct text text_of(const char *format, ...)
{
	struct text text;
	va_list args;

	va_start(args, format);
	vsnprintf(text.chars, sizeof(text.chars), format, args);
	va_end(args);
	return text;
}

void close_fd(int *fd)
{
	int saved = errno;

	if (*fd >= 0)
		close(*fd);
	*fd = -1;
	errno = saved;
}
