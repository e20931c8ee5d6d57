#include "supervisor/notify.h"

#include "util/log.h"
#include "util/text.h"
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>

void notify(const char *state)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	const char *path = getenv("NOTIFY_SOCKET");
	auto_fd int fd = -1;

	if (!path || !*path ||
	    g_strlcpy(address.sun_path, path, sizeof(address.sun_path)) >= sizeof(address.sun_path))
		return;
	if (path[0] == '@')
		address.sun_path[0] = '\0';
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0 || sendto(fd, state, strlen(state), 0, (struct sockaddr *)&address,
	                     offsetof(struct sockaddr_un, sun_path) + strlen(path)) < 0)
		log_debug("cannot notify %s: %m", path);
}

nanos notify_watchdog_interval(void)
{
	uint64_t micros;

	if (!number_parse(getenv("WATCHDOG_USEC") ?: "", 1, DAY / MICROSECOND, &micros, NULL))
		return 0;
	return micros * MICROSECOND / 3;
}
