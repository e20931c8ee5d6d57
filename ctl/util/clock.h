/* Time, as one integer type for instants and durations alike. */
#pragma once

#include "util/base.h"

typedef int64_t nanos;

#define MICROSECOND INT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)
#define YEAR (365 * DAY)

/* Since 1970: for timestamps and validity. It can step. */
nanos wall_time(void);
/* Since boot: for intervals and deadlines. */
nanos monotonic_time(void);

/* "200ms", "1.5s", "1h30m"; the units are ns, us, ms, s, m, h, d, w and y. */
bool duration_parse(const char *text, nanos *duration, struct error *err);
/* Exact, and read back by duration_parse(). */
struct text duration_text(nanos duration);
#define duration_str(duration) (duration_text(duration).chars)
/* RFC 3339 in UTC, whole seconds. */
struct text time_text(nanos wall);
#define time_str(wall) (time_text(wall).chars)

/* A token bucket that starts full when zeroed. */
struct rate_limit {
	nanos full_at;
};

/* Allows one event per `interval` on average, and `burst` at once. */
bool rate_limit_allows(struct rate_limit *limit, nanos interval, unsigned burst, nanos now);
