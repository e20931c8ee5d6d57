#include "fuzz.h"

#include "../unit/folder.h"
#include "util/file.h"
#include <fcntl.h>
#include <glob.h>
#include <unistd.h>

#define MAX_SEED_SIZE (1 << 20)

GPtrArray *seeds_new(void)
{
	return g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);
}

void seed_text(GPtrArray *seeds, const char *text)
{
	g_ptr_array_add(seeds, g_bytes_new(text, strlen(text)));
}

size_t seed_files(GPtrArray *seeds, const char *pattern)
{
	glob_t found;

	if (glob(pattern, 0, NULL, &found) != 0)
		return 0;

	size_t count = found.gl_pathc;

	FOR_EACH(path, found.gl_pathv, count)
		g_ptr_array_add(seeds, file_read(*path, MAX_SEED_SIZE, NULL));
	globfree(&found);
	return count;
}

uint8_t take_byte(struct bytes *input)
{
	const uint8_t *first = bytes_take(input, 1);

	return first ? *first : 0;
}

GBytes *take_piece(struct bytes *input)
{
	size_t len = take_byte(input) << 8;

	len |= take_byte(input);
	len = MIN(len, input->len);
	return len ? g_bytes_new(bytes_take(input, len), len) : g_bytes_new_static("", 0);
}

void put_piece(GByteArray *seed, struct bytes piece)
{
	g_byte_array_append(seed, (uint8_t[]){piece.len >> 8, piece.len & 0xff}, 2);
	g_byte_array_append(seed, piece.data, piece.len);
}

char *scratch_new(void)
{
	char *folder = g_dir_make_tmp(SCRATCH_PREFIX "XXXXXX", NULL);

	g_assert_nonnull(folder);
	return folder;
}

void scratch_free(void *folder)
{
	folder_remove(folder);
	g_free(folder);
}

/* file_replace() would wait for the disk. */
char *scratch_write(const char *folder, const char *name, struct bytes content)
{
	char *path = g_build_filename(folder, name, NULL);
	auto_fd int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

	g_assert_cmpint(write(fd, content.data, content.len), ==, content.len);
	g_assert_no_errno(ftruncate(fd, content.len));
	return path;
}
