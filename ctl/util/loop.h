/* Small additions to libevent. */
#pragma once

#include "util/clock.h"
#include <event2/event.h>

typedef struct event event;
typedef struct event_base event_base;
G_DEFINE_AUTOPTR_CLEANUP_FUNC(event, event_free)
G_DEFINE_AUTOPTR_CLEANUP_FUNC(event_base, event_base_free)

/* A loop whose timers are as precise as monotonic_time(). */
struct event_base *loop_new(void);

/* A one-shot timer. Freeing it stops it, also from its own callback; NULL is ignored. */
struct timer;
struct timer *timer_new(struct event_base *loop, void (*expired)(void *arg), void *arg);
void timer_free(struct timer *timer);
/* Replaces any earlier setting. A delay of zero or less means by the loop's next turn. */
void timer_set(struct timer *timer, nanos delay);
void timer_stop(struct timer *timer);
bool timer_is_set(const struct timer *timer);
