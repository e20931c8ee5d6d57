#include "util/log.h"

#include "util/text.h"
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <syslog.h>

#define SITE_INTERVAL (5 * SECOND)
#define SITE_BURST 20

static const struct {
	const char *label;
	int priority;
} levels[] = {
	[LEVEL_ERROR] = {"error: ", LOG_ERR},
	[LEVEL_WARNING] = {"warning: ", LOG_WARNING},
	[LEVEL_INFO] = {"", LOG_INFO},
	[LEVEL_DEBUG] = {"debug: ", LOG_DEBUG},
};

static struct {
	GMutex lock;
	struct text name;
	_Atomic enum log_level level;
	bool to_journal;
} logger = {.name = {"graft"}, .level = LEVEL_INFO};

static bool stderr_is_journal(void)
{
	struct stat file;

	return fstat(fileno(stderr), &file) == 0 &&
	       !g_strcmp0(getenv("JOURNAL_STREAM"),
	                  text_of("%ju:%ju", (uintmax_t)file.st_dev, (uintmax_t)file.st_ino).chars);
}

void log_setup(const char *name, enum log_level level)
{
	g_mutex_lock(&logger.lock);
	logger.name = text_of("%s", name);
	logger.level = level;
	logger.to_journal = stderr_is_journal();
	g_mutex_unlock(&logger.lock);
}

bool log_enabled(enum log_level level)
{
	return level <= logger.level;
}

/* The journal keeps the time itself, and takes the priority from a prefix. */
static struct text line_start(enum log_level level)
{
	nanos now = wall_time();

	if (logger.to_journal)
		return text_of("<%d>", levels[level].priority);
	return text_of("%.19s.%03dZ ", time_str(now), (int)(now % SECOND / MILLISECOND));
}

static void write_line(enum log_level level, const char *message, unsigned suppressed)
{
	g_autofree char *escaped = text_escape(message);
	struct text note =
		suppressed ? text_of(" (and %u more like it)", suppressed) : (struct text){0};

	fprintf(stderr, "%s%s: %s%s%s\n", line_start(level).chars, logger.name.chars,
	        levels[level].label, escaped, note.chars);
}

void log_write(struct log_site *site, enum log_level level, const char *format, ...)
{
	int saved = errno;
	char message[1024];
	va_list args;

	g_mutex_lock(&logger.lock);
	if (log_enabled(LEVEL_DEBUG) ||
	    rate_limit_allows(&site->limit, SITE_INTERVAL, SITE_BURST, monotonic_time())) {
		va_start(args, format);
		vsnprintf(message, sizeof(message), format, args);
		va_end(args);
		write_line(level, message, site->suppressed);
		site->suppressed = 0;
	} else {
		site->suppressed++;
	}
	g_mutex_unlock(&logger.lock);
	errno = saved;
}
