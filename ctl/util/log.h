/*
 * One line per event on standard error, with control characters escaped. Each call site has its own
 * rate limit and says how many lines it held back, so any of them may be driven by the network.
 */
#pragma once

#include "util/clock.h"

enum log_level {
	LEVEL_ERROR,
	LEVEL_WARNING,
	LEVEL_INFO,
	LEVEL_DEBUG
};

struct log_site {
	struct rate_limit limit;
	unsigned suppressed;
};

/* `name` starts each line, and is copied. */
void log_setup(const char *name, enum log_level level);
bool log_enabled(enum log_level level);
PRINTF(3, 4) void log_write(struct log_site *site, enum log_level level, const char *format, ...);

#define log_at(level, ...)                                         \
	do {                                                       \
		static struct log_site log_site_;                  \
		if (log_enabled(level))                            \
			log_write(&log_site_, level, __VA_ARGS__); \
	} while (0)

#define log_error(...) log_at(LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_at(LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_at(LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_at(LEVEL_DEBUG, __VA_ARGS__)
