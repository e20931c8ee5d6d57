/* Whole files, bounded in size. Every error names the path. */
#pragma once

#include "util/base.h"
#include <sys/types.h>

/* A NUL follows the bytes, uncounted. */
GBytes *file_read(const char *path, size_t max_size, struct error *err);
/* As text_decode() leaves it. */
char *file_read_text(const char *path, size_t max_size, struct error *err);

/* Both write all or nothing, and create missing folders. file_create() never overwrites. */
bool file_replace(const char *path, struct bytes content, mode_t mode, struct error *err);
bool file_create(const char *path, struct bytes content, mode_t mode, struct error *err);

bool directory_create(const char *path, mode_t mode, struct error *err);
/* Sorted paths of the entries that end in `suffix`. A missing folder is an empty one. */
GPtrArray *directory_list(const char *path, const char *suffix, struct error *err);
