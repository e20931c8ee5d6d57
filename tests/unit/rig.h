/* A whole control service and its keeper in the test's own process, amid its surroundings. */
#pragma once

#include "surroundings.h"
#include "util/role.h"

typedef struct rig {
	struct event_base *loop;
	struct mint *mint;
	struct surroundings *around;
	as_config *config;
	char *state_directory;
	void *keeper, *child;
	struct channel *to_child, *to_keeper;
	json_t *tables; /* of the last report */
} rig;

/* `links` and `more` are as for surroundings_file(). */
rig *rig_new(struct mint *mint, const char *ia, const char *links, const char *more);
void rig_free(rig *r);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(rig, rig_free)
void rig_reload(rig *r, const char *links, const char *more);
void rig_stop(rig *r);
void rig_start(rig *r);

/* Sends by the neighbour on that link. Returns the reason for the refusal, or "". */
struct error rig_send(rig *r, uint16_t interface, struct bytes beacon);
struct error rig_send_by(rig *r, uint16_t interface, const struct remote *route,
                         struct bytes beacon);
/* A beacon over `hops`, dated `age` ago, which must not be refused. */
void rig_feed(rig *r, const char *hops, nanos age);
void rig_tell_link(rig *r, uint16_t interface, bool up);

/* The rows of a table that have this text under this key. With a NULL key, all. */
size_t rig_rows(rig *r, enum topic topic, const char *table, const char *key, const char *text);
/* The sum of the samples that have this value in some label. With NULL, of all. */
double rig_metric(rig *r, const char *name, const char *label_value);

void rig_turn(rig *r);
#define AWAIT(r, condition)                                                               \
	for (nanos deadline_ = monotonic_time() + 30 * SECOND; !(condition); rig_turn(r)) \
		if (monotonic_time() > deadline_)                                         \
	fail_msg("never: %s", #condition)
