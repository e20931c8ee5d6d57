/* All that is known of one router at one moment, from XDP, the network and its logbook together. */
#pragma once

#include "datapath/underlay.h"
#include "router/logbook.h"
#include "util/role.h"

struct link_view {
	const struct link_spec *spec;
	const struct placement *placement;
	const struct bfd_session *session; /* NULL without BFD */
	const struct link_tally *tally;
	struct link_counters xdp;
	bool up;

	/* Of XDP and the router process together, with nothing counted twice. */
	struct traffic received, sent;
	uint64_t punted, dropped[REASON_COUNT];
};

typedef struct router_view {
	struct settings settings;
	struct logbook *logbook;
	size_t count;
	struct link_view links[];
} router_view;

/* Valid until the loop's next turn. */
router_view *router_view_new(struct settings settings, const datapath *dp,
                             const struct underlay *underlay, GHashTable *bindings,
                             const char *router, int logbook);
void router_view_free(router_view *view);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(router_view, router_view_free)

struct rates;

void report_router(struct report *report, const router_view *view, const struct rates *rates);
void report_router_metrics(struct report *report, const router_view *view);
void report_router_problems(struct report *report, const router_view *view);
