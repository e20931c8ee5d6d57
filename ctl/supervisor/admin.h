/*
 * Two Unix sockets in the runtime directory: NAME.admin for the owner alone, and NAME.monitor,
 * which only reads, for everyone. A connection carries one request, a topic or a reload, and one
 * reply.
 */
#pragma once

#include "util/channel.h"
#include <sys/un.h>

#define ADMIN_SUFFIX ".admin"
#define MONITOR_SUFFIX ".monitor"

#define REQUEST_RELOAD "reload"
#define REPLY_TABLES "tables"
#define REPLY_REFUSAL "refusal" /* {text}, one or more lines */

struct admin;
struct admin_request;

/* Must answer exactly once, at once or later, and before admin_close(). */
typedef void admin_handler(void *arg, struct admin_request *request, const char *type,
                           bool privileged);

struct admin *admin_open(struct event_base *loop, const char *directory, const char *name,
                         admin_handler *handler, void *arg, struct error *err);
void admin_close(struct admin *admin);

/* Borrows `tables`, which may be NULL. */
void admin_reply(struct admin_request *request, json_t *tables);
void admin_refuse(struct admin_request *request, const char *text);

/* bind() or connect() to a path that may be too long for a socket address. */
int unix_socket_at(const char *path, bool listening);
