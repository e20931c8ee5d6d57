/*
 * In a program that includes this, the monotonic clock, libevent's too, moves only when a test adds
 * to `still_time`. So nothing times out or is refilled, however slow the machine. Neither does a
 * wait for what never comes, which is why the program is ended after five real minutes.
 */
#pragma once

#include "util/clock.h"
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static _Atomic nanos still_time = DAY;

int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
	nanos now = still_time;

	if (clock_id != CLOCK_MONOTONIC && clock_id != CLOCK_MONOTONIC_COARSE)
		return (int)syscall(SYS_clock_gettime, clock_id, tp);
	*tp = (struct timespec){now / SECOND, now % SECOND};
	return 0;
}

__attribute__((constructor)) static void end_a_hung_program(void)
{
	alarm(5 * MINUTE / SECOND);
}
