/* Socket options whose value is an int. */
#pragma once

#include <stdbool.h>
#include <sys/socket.h>

/* False, with errno, if the kernel refuses. */
static inline bool set_option(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}
