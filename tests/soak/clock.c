/*
 * Preloaded into `graft run FILE`, this moves its wall clock by the seconds in FILE.clock, a 64-bit
 * integer. The file stays mapped, so a step reaches all of the AS's processes at once and costs
 * them no system call. libfaketime would read its file at every look at the clock.
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

static const volatile int64_t *offset;
static int (*true_clock)(clockid_t clock, struct timespec *now);

/* glibc hands a constructor the arguments of main(). */
__attribute__((constructor)) static void map_offset(int argc, char **argv)
{
	char path[PATH_MAX];

	true_clock = dlsym(RTLD_NEXT, "clock_gettime");
	snprintf(path, sizeof(path), "%s.clock", argv[argc - 1]);

	int fd = open(path, O_RDONLY);

	if (fd < 0)
		return;

	void *mapped = mmap(NULL, sizeof(*offset), PROT_READ, MAP_SHARED, fd, 0);

	offset = mapped == MAP_FAILED ? NULL : mapped;
	close(fd);
}

int clock_gettime(clockid_t id, struct timespec *tp)
{
	/*
	 * ASan's allocator asks before the constructor has run, and dlsym() would enter it again.
	 */
	int result = true_clock ? true_clock(id, tp) : (int)syscall(SYS_clock_gettime, id, tp);

	if (result == 0 && offset && (id == CLOCK_REALTIME || id == CLOCK_REALTIME_COARSE))
		tp->tv_sec += *offset;
	return result;
}

int gettimeofday(struct timeval *restrict tv, void *restrict tz)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	TIMESPEC_TO_TIMEVAL(tv, &now);
	return 0;
}

time_t time(time_t *timer)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	if (timer)
		*timer = now.tv_sec;
	return now.tv_sec;
}
