#include "folder.h"

#include "util/base.h"
#include <errno.h>
#include <ftw.h>
#include <stdio.h>

#define OPEN_FOLDERS 8

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
	return remove(path);
}

void folder_remove(const char *path)
{
	if (nftw(path, remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS) != 0)
		g_error("cannot remove %s: %s", path, g_strerror(errno));
}
