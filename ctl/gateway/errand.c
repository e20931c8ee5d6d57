#include "gateway/errand.h"

#define FIRST_RETRY (200 * MILLISECOND)
#define RETRIES_PER_DOUBLING 2
#define MAX_DOUBLINGS 16

void errand_start(struct errand *errand, struct event_base *loop, void (*attempt)(void *arg),
                  void *arg)
{
	*errand = (struct errand){timer_new(loop, attempt, arg)};
	timer_set(errand->timer, 0);
}

void errand_stop(struct errand *errand)
{
	g_clear_pointer(&errand->call, rpc_cancel);
	g_clear_pointer(&errand->timer, timer_free);
}

void errand_end(struct errand *errand, const char *error, nanos interval)
{
	nanos retry = FIRST_RETRY << MIN(errand->failures / RETRIES_PER_DOUBLING, MAX_DOUBLINGS);

	errand->call = NULL;
	errand->failures = error ? errand->failures + 1 : 0;
	errand->all_failures += error != NULL;
	error_set(&errand->error, "%s", error ?: "");
	/* The errands for a thousand ASes start together, and should not stay so. */
	timer_set(errand->timer,
	          (error ? MIN(retry, interval) : interval) / 100 * g_random_int_range(75, 100));
}

void errand_hurry(struct errand *errand)
{
	if (!errand->call)
		timer_set(errand->timer, 0);
}

void errand_forgive(struct errand *errand)
{
	errand->failures = 0;
	errand->error = (struct error){0};
	errand_hurry(errand);
}
