/*
 * Hands the files of the AS directory to children that may not open it. The keeper parses none of
 * them, and passes a key as an open descriptor, so that its own memory, which every later child
 * inherits, never holds one. It notices changes by a few stat() calls, which unlike inotify also
 * follow symbolic links and replaced folders.
 */
#include "trust/internal.h"
#include "util/file.h"
#include <fcntl.h>
#include <sys/stat.h>

#define SCAN_INTERVAL (2 * SECOND)
#define MAX_FILES 4096

enum audience {
	EVERYONE,
	CONTROL_SERVICES,
	CERTIFICATE_AUTHORITIES
};

static const struct shelf {
	const char *folder, *suffix;
	enum audience audience;
} shelves[] = {
	{TRC_FOLDER, ".trc", EVERYONE},
	{AS_FOLDER, ".trc", EVERYONE},
	{AS_FOLDER, ".pem", EVERYONE},
	{AS_FOLDER, ".key", CONTROL_SERVICES},
	{CA_FOLDER, ".crt", CERTIFICATE_AUTHORITIES},
	{CA_FOLDER, ".key", CERTIFICATE_AUTHORITIES},
};

struct keeper {
	const as_config *config, *next;
	GHashTable *children; /* name to channel */
	struct timer *scan;
	char *fingerprint; /* of the files, before they were last sent to all */
};

static GPtrArray *list_shelf(const struct keeper *keeper, const struct shelf *shelf,
                             struct error *err)
{
	g_autofree char *folder = g_build_filename(keeper->config->directory, shelf->folder, NULL);

	return directory_list(folder, shelf->suffix, err);
}

static void add_to_fingerprint(GChecksum *sum, const char *path)
{
	struct stat status = {};

	(void)stat(path, &status);
	int64_t facts[] = {status.st_ino, status.st_size, status.st_ctim.tv_sec,
	                   status.st_ctim.tv_nsec};

	g_checksum_update(sum, (const uint8_t *)path, -1);
	g_checksum_update(sum, (const uint8_t *)facts, sizeof(facts));
}

static bool files_changed(struct keeper *keeper)
{
	g_autoptr(GChecksum) sum = g_checksum_new(G_CHECKSUM_SHA256);
	g_autofree char *before = keeper->fingerprint;

	FOR_EACH(shelf, shelves, G_N_ELEMENTS(shelves)) {
		g_autoptr(GPtrArray) paths = list_shelf(keeper, shelf, NULL);

		for (unsigned i = 0; paths && i < paths->len; i++)
			add_to_fingerprint(sum, paths->pdata[i]);
	}
	keeper->fingerprint = g_strdup(g_checksum_get_string(sum));
	return g_strcmp0(before, keeper->fingerprint) != 0;
}

static void send_error(struct channel *child, const char *text)
{
	channel_send(child, MESSAGE_FILE, json_pack("{so}", "error", json_text(text)), -1);
}

/* Anything but a regular file could block us. */
static int open_regular(const char *path, struct error *err)
{
	auto_fd int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	struct stat status;

	if (fd < 0 || fstat(fd, &status) != 0)
		error_set_errno(err, "cannot read %s", path);
	else if (!S_ISREG(status.st_mode))
		error_set(err, "%s is not a regular file", path);
	else
		return g_steal_fd(&fd);
	return -1;
}

static void send_file(struct channel *child, const struct shelf *shelf, const char *path)
{
	bool secret = g_str_has_suffix(path, ".key");
	struct error err;
	auto_fd int fd = open_regular(path, &err);
	g_autoptr(GBytes) content =
		fd >= 0 && !secret ? file_read(path, PKI_MAX_FILE_SIZE, &err) : NULL;

	if (fd < 0 || (!secret && !content)) {
		send_error(child, err.text);
		return;
	}
	channel_send(child, MESSAGE_FILE,
	             json_pack("{ss so so*}", "folder", shelf->folder, "path", json_text(path),
	                       "content", content ? json_bytes(bytes_of(content)) : NULL),
	             secret ? fd : -1);
}

static void send_shelf(const struct keeper *keeper, struct channel *child,
                       const struct shelf *shelf)
{
	unsigned limit = strcmp(shelf->suffix, ".key") == 0 ? MAX_KEY_FILES : MAX_FILES;
	struct error err;
	g_autoptr(GPtrArray) paths = list_shelf(keeper, shelf, &err);

	if (paths && paths->len > limit)
		error_set(&err, "only the last %u %s files in %s are read", limit, shelf->suffix,
		          shelf->folder);
	if (!paths || paths->len > limit)
		send_error(child, err.text);
	for (unsigned i = 0; paths && i < paths->len; i++)
		if (paths->len - i <= limit &&
		    !g_str_has_suffix(paths->pdata[i], "/" ROOT_KEY_NAME))
			send_file(child, shelf, paths->pdata[i]);
}

static void send_files(void *name, void *child, void *arg)
{
	const struct keeper *keeper = arg;
	const struct entry *entry = config_entry(keeper->config, name);
	enum audience audience = EVERYONE;

	if (entry && entry->kind == ENTRY_CONTROL)
		audience = keeper->config->ca.enabled ? CERTIFICATE_AUTHORITIES : CONTROL_SERVICES;
	FOR_EACH(shelf, shelves, G_N_ELEMENTS(shelves))
		if (shelf->audience <= audience)
			send_shelf(keeper, child, shelf);
	channel_send(child, MESSAGE_FILES_END, NULL, -1);
}

static void scan(void *arg)
{
	struct keeper *keeper = arg;

	if (g_hash_table_size(keeper->children) == 0)
		return;
	if (files_changed(keeper))
		g_hash_table_foreach(keeper->children, send_files, keeper);
	timer_set(keeper->scan, SCAN_INTERVAL);
}

static void *keeper_start(struct event_base *loop, struct error *err)
{
	struct keeper *keeper = g_new0(struct keeper, 1);

	keeper->children = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
	keeper->scan = timer_new(loop, scan, keeper);
	return keeper;
}

static void keeper_stop(void *arg)
{
	struct keeper *keeper = arg;

	timer_free(keeper->scan);
	g_hash_table_unref(keeper->children);
	g_free(keeper->fingerprint);
	g_free(keeper);
}

static bool keeper_prepare(void *arg, struct settings settings, const char *const *names,
                           struct error *err)
{
	((struct keeper *)arg)->next = settings.as;
	return true;
}

/* A reload sends everything again: the directory, or who is a CA, may have changed. */
static void keeper_apply(void *arg)
{
	struct keeper *keeper = arg;

	keeper->config = keeper->next;
	g_clear_pointer(&keeper->fingerprint, g_free);
	scan(keeper);
}

static void keeper_connect(void *arg, const char *name, struct channel *child)
{
	struct keeper *keeper = arg;

	if (!child) {
		g_hash_table_remove(keeper->children, name);
		return;
	}
	if (files_changed(keeper))
		g_hash_table_foreach(keeper->children, send_files, keeper);
	g_hash_table_insert(keeper->children, g_strdup(name), child);
	send_files((void *)name, child, keeper);
	timer_set(keeper->scan, SCAN_INTERVAL);
}

const struct keeper_ops trust_keeper = {
	.start = keeper_start,
	.stop = keeper_stop,
	.prepare = keeper_prepare,
	.apply = keeper_apply,
	.connect = keeper_connect,
};
