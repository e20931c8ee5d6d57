#include "util/clock.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

/* From long to short. Weeks and years are read but not written. */
static const struct unit {
	const char *name;
	nanos length;
} units[] = {
	{"y", YEAR},   {"w", 7 * DAY},      {"d", DAY},          {"h", HOUR},         {"m", MINUTE},
	{"s", SECOND}, {"ms", MILLISECOND}, {"us", MICROSECOND}, {"µs", MICROSECOND}, {"ns", 1},
};

static nanos read_clock(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec * SECOND + now.tv_nsec;
}

nanos wall_time(void)
{
	return read_clock(CLOCK_REALTIME);
}

nanos monotonic_time(void)
{
	return read_clock(CLOCK_MONOTONIC);
}

static nanos take_unit(const char **text)
{
	size_t len;

	*text += strspn(*text, " ");
	len = strcspn(*text, "0123456789. ");
	FOR_EACH(unit, units, G_N_ELEMENTS(units)) {
		if (strlen(unit->name) == len && !strncmp(*text, unit->name, len)) {
			*text += len + strspn(*text + len, " ");
			return unit->length;
		}
	}
	return 0;
}

/* One number with its unit, or a negative value. A long double holds every nanos exactly. */
static long double take_term(const char **text)
{
	long double digits = 0, scale = 1;
	nanos unit;

	if (!g_ascii_isdigit(**text) && !(**text == '.' && g_ascii_isdigit((*text)[1])))
		return -1;
	for (; g_ascii_isdigit(**text); ++*text)
		digits = digits * 10 + (**text - '0');
	if (**text == '.') {
		for (++*text; g_ascii_isdigit(**text); ++*text) {
			digits = digits * 10 + (**text - '0');
			scale *= 10;
		}
	}
	unit = take_unit(text);
	return unit ? digits * unit / scale : -1;
}

bool duration_parse(const char *text, nanos *duration, struct error *err)
{
	const char *rest = text;
	long double sum = 0;

	if (strcmp(text, "0") != 0) {
		do {
			long double term = take_term(&rest);

			if (term < 0)
				return fail(err,
				            "'%s' is not a duration such as 200ms, 5s, 1h30m or 3d",
				            text);
			sum += term;
		} while (*rest);
	}
	if (!(sum <= 100 * YEAR))
		return fail(err, "'%s' is longer than 100 years", text);
	*duration = (nanos)sum;
	return true;
}

struct text duration_text(nanos duration)
{
	struct text text = text_of("%s", duration < 0 ? "-" : duration ? "" : "0s");
	uint64_t rest = duration < 0 ? -(uint64_t)duration : (uint64_t)duration;

	FOR_EACH(unit, units, G_N_ELEMENTS(units)) {
		uint64_t count = rest / unit->length;

		if (unit->length > DAY || count == 0)
			continue;
		text = text_of("%s%" PRIu64 "%s", text.chars, count, unit->name);
		rest -= count * unit->length;
	}
	return text;
}

struct text time_text(nanos wall)
{
	time_t seconds = wall / SECOND;
	struct text text = {0};
	struct tm parts;

	if (gmtime_r(&seconds, &parts))
		strftime(text.chars, sizeof(text.chars), "%Y-%m-%dT%H:%M:%SZ", &parts);
	return text;
}

bool rate_limit_allows(struct rate_limit *limit, nanos interval, unsigned burst, nanos now)
{
	nanos full_at = MAX(limit->full_at, now) + interval;

	if (full_at - now > interval * burst)
		return false;
	limit->full_at = full_at;
	return true;
}
