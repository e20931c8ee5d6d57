/* Named network namespaces, kept as ip-netns(8) keeps them, so that its commands work on them. */
#pragma once

#include "util/base.h"

#define NETNS_DIRECTORY "/run/netns"

/* Once before netns_create(). */
bool netns_prepare(struct error *err);
/*
 * `settings` is a NULL-ended list of "ipv4/ip_forward=0". Those that the kernel lacks are skipped.
 */
bool netns_create(const char *name, const char *const *settings, struct error *err);
/* Also one that was only half made. It ends with the last process in it. */
bool netns_remove(const char *name, struct error *err);
/* The names that start with `prefix`. */
GPtrArray *netns_list(const char *prefix, struct error *err);

/* A descriptor, or -1. */
int netns_open(const char *name, struct error *err);

/*
 * `auto_return int home = netns_enter(...)` is back at the end of its scope. -1 if it never left.
 */
#define auto_return __attribute__((cleanup(netns_return), unused))
int netns_enter(const char *name, struct error *err);
void netns_return(int *home);
