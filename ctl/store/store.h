/*
 * The beacons and segments of a control service, on disk so that a restart has them at once. What
 * is in memory is the truth and this is its copy: changes are gathered, and written on a thread.
 * Trouble with the disk is therefore reported and retried, and never returned to whoever writes.
 */
#pragma once

#include "segment/segment.h"
#include "util/loop.h"
#include "util/report.h"

#define STORE_FILE "segments.db"

enum store_kind {
	STORE_BEACON = 0,
	STORE_UP = SEGMENT_UP,
	STORE_DOWN = SEGMENT_DOWN,
	STORE_CORE = SEGMENT_CORE,
	STORE_KINDS = SEGMENT_CORE + 1
};

struct store;

/* Fails only on a database from a newer version, which it leaves untouched. */
struct store *store_open(struct event_base *loop, const char *directory, struct error *err);
/* Writes what is left. NULL is ignored. */
void store_close(struct store *store);

/* `seg` is borrowed. It was verified before it was stored, and has not expired. */
typedef void store_visitor(void *arg, const segment *seg, uint16_t ingress);

/* Hands over, once, what the file held of one kind when it was opened. */
void store_load(struct store *store, enum store_kind kind, store_visitor *visit, void *arg);

/* Takes a reference, and replaces the one of that kind and ID. Only beacons have an ingress. */
void store_put(struct store *store, enum store_kind kind, const segment *seg, uint16_t ingress);
/* What expires need not be deleted. */
void store_delete(struct store *store, enum store_kind kind, const struct segment_id *id);

/* For every topic: it knows which concern it. */
void store_report(const struct store *store, struct report *report);
