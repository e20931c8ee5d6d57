/* JSON messages, each with at most one descriptor, between two processes on a Unix socket. */
#pragma once

#include "util/json.h"
#include "util/loop.h"

struct message {
	const char *type;
	json_t *body; /* borrowed; never NULL */
	int fd;       /* -1 if none; closed after the call unless g_steal_fd() took it */
};

struct channel_handlers {
	void (*receive)(void *arg, struct message *message);
	/* The peer left, broke the framing or stopped reading. */
	void (*closed)(void *arg);
};

struct channel;

/* Takes `fd`, a stream socket. Either handler may free the channel. */
struct channel *channel_new(struct event_base *loop, int fd, size_t max_received,
                            const struct channel_handlers *handlers, void *arg);
void channel_free(struct channel *channel);

/* Queues a message, from the loop's thread only. Takes `body`, which may be NULL; copies `fd`. */
void channel_send(struct channel *channel, const char *type, json_t *body, int fd);
/* Receives what has arrived now, without waiting for the loop: a dead peer's last words. */
void channel_drain(struct channel *channel);
