/* Text files that may be compressed. */
#pragma once

#include "util/base.h"

/* As file_read_text(), after undoing gzip, bzip2 or xz, which are told by their first bytes. */
char *unpack_text(const char *path, size_t max_size, struct error *err);
