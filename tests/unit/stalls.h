/*
 * Calls have time-outs that a test cannot lengthen, and on a busy machine they would pass while the
 * process waits for a CPU. In a program that includes this, the monotonic clock, libevent's too,
 * gains at most LONGEST_TURN from one reading to the next. The program must have one thread.
 */
#pragma once

#include "rpc_pair.h"
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
	static nanos last_reading, stalled;
	int result = (int)syscall(SYS_clock_gettime, clock_id, tp);

	if (result != 0 || clock_id != CLOCK_MONOTONIC)
		return result;

	nanos now = tp->tv_sec * SECOND + tp->tv_nsec;

	if (last_reading)
		stalled += MAX(now - last_reading - LONGEST_TURN, 0);
	last_reading = now;
	*tp = (struct timespec){(now - stalled) / SECOND, (now - stalled) % SECOND};
	return 0;
}
