/*
 * All that one control service talks to, on loopback: a stand-in for its router, and behind that
 * the control services of its neighbours, which serve chains and collect what they are sent. A link
 * has the same interface ID at both ends, and each neighbour has one link.
 */
#pragma once

#include "beacon/advice.h"
#include "mint.h"
#include "rpc/methods.h"

struct neighbour {
	struct surroundings *all;
	isd_as ia;
	uint16_t interface;
	struct endpoint address;
	rpc *node;
	bool cut_off;           /* its packets are lost */
	enum rpc_status answer; /* to beacons and registrations */
	GPtrArray *beacons, *registered;
	GPtrArray *withdrawn;      /* in place of `beacons`, if so marked */
	struct advice_wire advice; /* goes with its beacons and its answers */
	struct bytes notices;      /* go with its beacons */
	bool first_release;        /* it knows only the first field for advice */
	struct advice heard;       /* with the last beacon of another AS */
	unsigned failures;         /* so many beacons of others are yet to be refused */
	GPtrArray *unanswered; /* while this is set, it takes the requests with others' beacons */
};

struct surroundings {
	struct event_base *loop;
	const struct mint *mint;
	isd_as ia;
	struct endpoint router, control;
	struct endpoint sibling; /* if set, the AS file has this second control service */
	int router_fd;
	struct event *router_readable;
	GHashTable *neighbours; /* by interface */
	GHashTable *by_ia;
};

struct surroundings *surroundings_new(struct event_base *loop, const struct mint *mint, isd_as ia);
void surroundings_free(struct surroundings *all);

/* The AS file. `links` is such as "1 parent 1-10, 2 child 1-12"; their neighbours are started. */
char *surroundings_file(struct surroundings *all, const char *links, const char *more);

struct neighbour *neighbour_at(const struct surroundings *all, uint16_t interface);
/* With a new process that remembers nothing. */
void neighbour_restart(struct neighbour *neighbour);
/* The one-hop way to the control service. */
struct remote neighbour_route(const struct neighbour *neighbour);
void neighbour_send(struct neighbour *neighbour, const struct remote *to, struct bytes beacon,
                    rpc_callback *done, void *arg);

/* Sends the control service an SCMP message from `fd`, as a router would. */
void surroundings_notify(const struct surroundings *all, int fd, const struct scmp *message);
