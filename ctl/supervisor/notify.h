/*
 * systemd's notification protocol, which `graft lab` listens to as well. Silent without a listener.
 */
#pragma once

#include "util/clock.h"

/* "READY=1", "STOPPING=1" and so on. */
void notify(const char *state);

/* How often "WATCHDOG=1" is due; 0 if never. */
nanos notify_watchdog_interval(void);
