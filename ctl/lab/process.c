#include "lab/process.h"
#include "lab/netns.h"
#include "util/clock.h"
#include "util/file.h"
#include <linux/magic.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#define START_TIME_FIELD 19 /* in /proc/PID/stat, counted from the state */

struct text process_identity(pid_t pid)
{
	g_autofree char *line = NULL;

	if (!g_file_get_contents(text_of("/proc/%d/stat", pid).chars, &line, NULL, NULL))
		return (struct text){0};
	const char *after_name = strrchr(line, ')');
	g_auto(GStrv) fields = g_strsplit(after_name ? after_name + 2 : "", " ", 0);

	if (g_strv_length(fields) <= START_TIME_FIELD || fields[0][0] == 'Z')
		return (struct text){0};
	return text_of("%d %s", pid, fields[START_TIME_FIELD]);
}

/* -1 if it has ended. */
static int process_open(const char *identity)
{
	pid_t pid = strtol(identity, NULL, 10);
	auto_fd int fd = pidfd_open(pid, 0);

	return g_str_equal(process_identity(pid).chars, identity) ? g_steal_fd(&fd) : -1;
}

static void signal_all(const GPtrArray *identities, int number)
{
	FOR_EACH(identity, identities->pdata, identities->len) {
		auto_fd int fd = process_open(*identity);

		if (fd >= 0)
			pidfd_send_signal(fd, number, NULL, 0);
	}
}

static bool await_all(const GPtrArray *identities, nanos patience, struct error *err)
{
	nanos deadline = monotonic_time() + patience;

	FOR_EACH(identity, identities->pdata, identities->len) {
		auto_fd int fd = process_open(*identity);
		int left = MAX(deadline - monotonic_time(), 0) / MILLISECOND;

		if (fd >= 0 && poll(&(struct pollfd){fd, POLLIN}, 1, left) != 1)
			return fail(err, "process %ld does not end", strtol(*identity, NULL, 10));
	}
	return true;
}

bool processes_end(const GPtrArray *identities, nanos patience, struct error *err)
{
	signal_all(identities, SIGTERM);
	signal_all(identities, SIGCONT);
	if (await_all(identities, patience, NULL))
		return true;
	signal_all(identities, SIGKILL);
	return await_all(identities, patience, err);
}

/* A namespace that was only half made is a plain file, whose inode number means nothing. */
static GHashTable *inodes_of(const GPtrArray *namespaces)
{
	GHashTable *inodes = g_hash_table_new(NULL, NULL);

	FOR_EACH(name, namespaces->pdata, namespaces->len) {
		auto_fd int fd = netns_open(*name, NULL);
		struct statfs system;
		struct stat file;

		if (fd >= 0 && fstatfs(fd, &system) == 0 && system.f_type == NSFS_MAGIC &&
		    fstat(fd, &file) == 0)
			g_hash_table_add(inodes, GSIZE_TO_POINTER(file.st_ino));
	}
	return inodes;
}

static bool is_within(pid_t pid, GHashTable *inodes)
{
	struct stat file;

	return stat(text_of("/proc/%d/ns/net", pid).chars, &file) == 0 &&
	       g_hash_table_contains(inodes, GSIZE_TO_POINTER(file.st_ino));
}

GPtrArray *processes_within(const GPtrArray *namespaces, struct error *err)
{
	g_autoptr(GHashTable) inodes = inodes_of(namespaces);
	g_autoptr(GPtrArray) paths = directory_list("/proc", "", err);

	if (!paths)
		return NULL;
	GPtrArray *identities = g_ptr_array_new_with_free_func(g_free);

	FOR_EACH(path, paths->pdata, paths->len) {
		pid_t pid = strtol((char *)*path + strlen("/proc/"), NULL, 10);

		if (pid <= 0 || pid == getpid() || !is_within(pid, inodes))
			continue;
		struct text identity = process_identity(pid);

		if (identity.chars[0] && is_within(pid, inodes))
			g_ptr_array_add(identities, g_strdup(identity.chars));
	}
	return identities;
}
