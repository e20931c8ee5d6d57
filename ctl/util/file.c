#include "util/file.h"

#include "util/text.h"
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define READ_SIZE 16384

static bool read_all(const char *path, size_t max_size, GString *content, struct error *err)
{
	auto_fd int fd = open(path, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return fail_errno(err, "cannot read %s", path);
	for (;;) {
		size_t have = content->len;
		ssize_t got;

		g_string_set_size(content, have + READ_SIZE);
		got = TEMP_FAILURE_RETRY(read(fd, content->str + have, READ_SIZE));
		if (got < 0)
			return fail_errno(err, "cannot read %s", path);
		g_string_truncate(content, have + got);
		if (content->len > max_size)
			return fail(err, "%s is larger than the limit of %zu bytes", path,
			            max_size);
		if (got == 0)
			return true;
	}
}

static void wipe_string(void *string)
{
	explicit_bzero(((GString *)string)->str, ((GString *)string)->len);
	g_string_free(string, true);
}

GBytes *file_read(const char *path, size_t max_size, struct error *err)
{
	/* Room for any key at once, so that growing leaves no copy of one behind. */
	GString *content = g_string_sized_new(2 * READ_SIZE - 1);

	if (read_all(path, max_size, content, err))
		return g_bytes_new_with_free_func(content->str, content->len, wipe_string, content);
	wipe_string(content);
	return NULL;
}

char *file_read_text(const char *path, size_t max_size, struct error *err)
{
	g_autoptr(GBytes) raw = file_read(path, max_size, err);
	char *text = raw ? text_decode(bytes_of(raw), err) : NULL;

	if (raw && !text)
		error_prefix(err, "%s", path);
	return text;
}

static bool write_all(int fd, struct bytes content)
{
	for (size_t done = 0; done < content.len;) {
		ssize_t written =
			TEMP_FAILURE_RETRY(write(fd, content.data + done, content.len - done));

		if (written < 0)
			return false;
		done += written;
	}
	return true;
}

/* A new name outlasts a power cut only once its folder is on the disk. Not all can be asked. */
static bool sync_folder_of(const char *path)
{
	g_autofree char *folder = g_path_get_dirname(path);
	auto_fd int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	return fd < 0 ? errno == EACCES : fsync(fd) == 0 || errno == EINVAL;
}

/* Writes under another name and renames, so that no reader ever sees half a file. */
static bool write_whole(const char *path, struct bytes content, mode_t mode, unsigned rename_flags,
                        struct error *err)
{
	g_autofree char *folder = g_path_get_dirname(path);
	g_autofree char *draft = g_strconcat(path, ".XXXXXX", NULL);
	auto_fd int fd = -1;

	if (!directory_create(folder, 0755, err))
		return false;
	fd = g_mkstemp_full(draft, O_WRONLY | O_CLOEXEC, 0600);
	if (fd < 0)
		return fail_errno(err, "cannot write %s", path);
	if (write_all(fd, content) && fchmod(fd, mode) == 0 && fsync(fd) == 0 &&
	    renameat2(AT_FDCWD, draft, AT_FDCWD, path, rename_flags) == 0 && sync_folder_of(path))
		return true;
	error_set_errno(err, errno == EEXIST ? "will not overwrite %s" : "cannot write %s", path);
	unlink(draft);
	return false;
}

bool file_replace(const char *path, struct bytes content, mode_t mode, struct error *err)
{
	return write_whole(path, content, mode, 0, err);
}

bool file_create(const char *path, struct bytes content, mode_t mode, struct error *err)
{
	return write_whole(path, content, mode, RENAME_NOREPLACE, err);
}

bool directory_create(const char *path, mode_t mode, struct error *err)
{
	g_autofree char *parent = g_path_get_dirname(path);

	if (g_file_test(path, G_FILE_TEST_IS_DIR))
		return true;
	/* One at a time, so that each is synced. */
	if (strlen(parent) < strlen(path))
		directory_create(parent, mode, NULL);
	return (g_mkdir_with_parents(path, mode) == 0 && sync_folder_of(path)) ||
	       fail_errno(err, "cannot create %s", path);
}

static int is_visible(const struct dirent *entry)
{
	return entry->d_name[0] != '.';
}

GPtrArray *directory_list(const char *path, const char *suffix, struct error *err)
{
	struct dirent **entries = NULL;
	int count = scandir(path, &entries, is_visible, alphasort);
	GPtrArray *paths;

	if (count < 0 && errno != ENOENT) {
		error_set_errno(err, "cannot list %s", path);
		return NULL;
	}
	paths = g_ptr_array_new_with_free_func(g_free);
	for (int i = 0; i < count; i++) {
		if (g_str_has_suffix(entries[i]->d_name, suffix))
			g_ptr_array_add(paths, g_build_filename(path, entries[i]->d_name, NULL));
		free(entries[i]);
	}
	free(entries);
	return paths;
}
