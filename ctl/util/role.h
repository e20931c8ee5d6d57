/*
 * What the supervisor needs to know of a router, a control service, a gateway or a host.
 *
 * Each entry of the AS file that is local runs as a forked child without privileges. What it cannot
 * do itself is done by its role's keeper: one object in the parent for all children of that role,
 * which never reads from the network and distrusts what its children send.
 */
#pragma once

#include "util/channel.h"
#include "util/report.h"

struct as_config;
struct forwarding_keys;

/* One version of the AS file. It stays valid until the next apply() has returned. */
struct settings {
	const struct as_config *as;
	const struct forwarding_keys *keys; /* NULL unless the role needs_keys */
};

struct child_context {
	struct event_base *loop;
	const char *name;            /* of its entry in the AS file */
	const char *state_directory; /* its own and writable, if the role needs_state */
	struct settings settings;
	struct channel *keeper;
};

/* The hooks after stop are optional. */
struct child_ops {
	/* Runs after the keeper's first messages were queued, and before any is received. */
	void *(*start)(const struct child_context *context, struct error *err);
	void (*stop)(void *child);
	/* The file was reloaded. A child whose own address changed is restarted instead. */
	void (*apply)(void *child, struct settings settings);
	void (*receive)(void *child, struct message *message);
	void (*report)(void *child, struct report *report);
};

/* The hooks after stop are optional. `names` is the NULL-ended list of this role's children. */
struct keeper_ops {
	/* An empty keeper; prepare() and apply() follow at once, as at every reload. */
	void *(*start)(struct event_base *loop, struct error *err);
	void (*stop)(void *keeper);
	/* Does all that can fail, changing nothing in use. Then comes apply() or abandon(). */
	bool (*prepare)(void *keeper, struct settings settings, const char *const *names,
	                struct error *err);
	void (*apply)(void *keeper);
	void (*abandon)(void *keeper);
	/* Lends the channel of a child that was started, or with NULL says that it is gone. */
	void (*connect)(void *keeper, const char *name, struct channel *child);
	void (*receive)(void *keeper, const char *name, struct message *message);
	void (*report)(void *keeper, struct report *report);
};

struct role {
	const struct child_ops *child;
	const struct keeper_ops *keeper; /* or NULL */
	bool needs_keys, needs_state;
};
