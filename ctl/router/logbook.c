#include "router/logbook.h"

#include "util/file.h"
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

_Static_assert(sizeof(struct link_record) == 1024, "other builds read the same file");

int logbook_open(const as_config *config, const char *router, struct error *err)
{
	g_autofree char *path = g_strdup_printf("%s/%s.logbook", config->runtime_directory, router);

	if (!directory_create(config->runtime_directory, 0755, err))
		return -1;

	auto_fd int fd = open(path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);

	if (fd >= 0 && ftruncate(fd, sizeof(struct logbook)) == 0)
		return g_steal_fd(&fd);
	error_set_errno(err, "cannot open %s", path);
	return -1;
}

static uint64_t tally_layout(void)
{
#define X(name, label, ...) label " "
	return sizeof(struct link_tally) << 32 | g_str_hash(REASONS(X));
#undef X
}

static void adopt(struct logbook *logbook)
{
	FOR_EACH(record, logbook->records, logbook->count) {
		if (logbook->session_layout != sizeof(record->session))
			memset(record->session_room, 0, sizeof(record->session_room));
		if (logbook->tally_layout != tally_layout())
			memset(record->tally_room, 0, sizeof(record->tally_room));
	}
	logbook->session_layout = sizeof(struct bfd_session);
	logbook->tally_layout = tally_layout();
}

struct logbook *logbook_read(int fd)
{
	uint64_t count = 0;

	if (pread(fd, &count, sizeof(count), offsetof(struct logbook, count)) < 0 ||
	    count > MAX_LINKS)
		count = 0;

	size_t size = offsetof(struct logbook, records) + count * sizeof(struct link_record);
	struct logbook *copy = g_malloc0(size);

	copy->count = pread(fd, copy, size, 0) == (ssize_t)size ? count : 0;
	adopt(copy);
	return copy;
}

static struct link_record *find(const struct logbook *logbook, uint64_t key)
{
	FOR_EACH(record, logbook->records, logbook->count)
		if (record->key == key)
			return (struct link_record *)record;
	return NULL;
}

const struct link_record *logbook_find(const struct logbook *logbook, const struct link_spec *link)
{
	static const struct link_record none;

	return find(logbook, link_key(link)) ?: &none;
}

struct logbook *logbook_map(int fd, struct error *err)
{
	struct logbook *logbook =
		mmap(NULL, sizeof(*logbook), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	if (logbook == MAP_FAILED) {
		error_set_errno(err, "cannot map the logbook");
		return NULL;
	}
	logbook->count = MIN(logbook->count, MAX_LINKS);
	adopt(logbook);
	return logbook;
}

void logbook_unmap(struct logbook *logbook)
{
	if (logbook)
		munmap(logbook, sizeof(*logbook));
}

void logbook_keep(struct logbook *logbook, const struct link_list *links)
{
	bool kept[MAX_LINKS] = {0};

	FOR_EACH(link, links->links, links->count) {
		const struct link_record *record = find(logbook, link_key(link));

		if (record)
			kept[record - logbook->records] = true;
	}
	for (size_t i = 0; i < logbook->count; i++)
		if (!kept[i])
			logbook->records[i].key = 0;
}

struct link_record *logbook_claim(struct logbook *logbook, const struct link_spec *link)
{
	struct link_record *record = find(logbook, link_key(link));

	if (record)
		return record;
	/* The keeper refuses a file with more than MAX_LINKS. */
	record = find(logbook, 0) ?: &logbook->records[logbook->count++];
	memset(record, 0, sizeof(*record));
	record->key = link_key(link);
	return record;
}
