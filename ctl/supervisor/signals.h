/* Signals as events. They stay blocked throughout, so a fork inherits no handler. */
#pragma once

#include "util/loop.h"

/* Blocks SIGTERM, SIGINT, SIGHUP and SIGCHLD; ignores SIGPIPE and SIGXFSZ. Before any thread. */
void signals_block(void);

typedef struct signals signals;

signals *signals_watch(struct event_base *loop, void (*caught)(void *arg, int number), void *arg);
void signals_free(signals *self);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(signals, signals_free)
