/*
 * The daemon API, by which unmodified SCION applications learn of their AS and get paths. Both the
 * control service and the host role serve it, each from a path finder of its own.
 */
#pragma once

#include "host/finder.h"
#include "util/report.h"

/* Past this many, a host may have only its share. */
#define MAX_OPEN_QUERIES 1024

typedef struct daemon_api daemon_api;

/* Listens nowhere until daemon_api_apply(). Borrows `finder` and `trust`. */
daemon_api *daemon_api_new(struct event_base *loop, path_finder *finder, const trust_store *trust);
void daemon_api_free(daemon_api *api);

/*
 * At the start and at every reload. Serves on `address`, or nowhere if that has no family, and
 * borrows `config` until the next call, even if it fails.
 */
bool daemon_api_apply(daemon_api *api, const as_config *config, const struct endpoint *address,
                      struct error *err);
/* For every topic: it knows which concern it. */
void daemon_api_report(const daemon_api *api, struct report *report);
