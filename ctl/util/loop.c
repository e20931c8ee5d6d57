#include "util/loop.h"

struct timer {
	struct event *event;
	void (*expired)(void *arg);
	void *arg;
	nanos due;
};

struct event_base *loop_new(void)
{
	struct event_config *config = event_config_new();
	struct event_base *loop;

	event_config_set_flag(config,
	                      EVENT_BASE_FLAG_PRECISE_TIMER | EVENT_BASE_FLAG_NO_CACHE_TIME);
	loop = event_base_new_with_config(config);
	event_config_free(config);
	if (!loop)
		g_error("cannot create an event loop: out of descriptors or memory");
	return loop;
}

static void on_expiry(evutil_socket_t fd, short what, void *arg)
{
	struct timer *timer = arg;

	timer->expired(timer->arg);
}

struct timer *timer_new(struct event_base *loop, void (*expired)(void *arg), void *arg)
{
	struct timer *timer = g_new(struct timer, 1);

	*timer = (struct timer){evtimer_new(loop, on_expiry, timer), expired, arg};
	return timer;
}

void timer_free(struct timer *timer)
{
	if (!timer)
		return;
	event_free(timer->event);
	g_free(timer);
}

void timer_set(struct timer *timer, nanos delay)
{
	nanos now = monotonic_time();

	/* Adding it again would cancel the call that is about to come, perhaps in every turn. */
	if (delay <= 0 && timer->due <= now && timer_is_set(timer))
		return;
	delay = CLAMP(delay, 0, YEAR);
	timer->due = now + delay;

	/* Rounded up: a timer that fires early would only be set again. */
	int64_t micros = (delay + MICROSECOND - 1) / MICROSECOND;

	evtimer_add(timer->event, (&(struct timeval){micros / 1000000, micros % 1000000}));
}

void timer_stop(struct timer *timer)
{
	evtimer_del(timer->event);
}

bool timer_is_set(const struct timer *timer)
{
	return evtimer_pending(timer->event, NULL);
}
