#include "router/view.h"

#include "router/binding.h"

static void add_up(struct link_view *link)
{
	const struct link_counters *xdp = &link->xdp;
	const struct link_tally *tally = link->tally;

	for (enum reason reason = 0; reason < REASON_COUNT; reason++) {
		link->punted += xdp->punted[reason];
		link->dropped[reason] = xdp->dropped[reason] + tally->dropped[reason];
	}
	link->received = xdp->received;
	link->sent = (struct traffic){xdp->sent.packets + tally->sent.packets,
	                              xdp->sent.bytes + tally->sent.bytes};
	link->received.packets += tally->received.packets - link->punted;
	link->received.bytes += tally->received.bytes;
}

router_view *router_view_new(struct settings settings, const datapath *dp,
                             const struct underlay *underlay, GHashTable *bindings,
                             const char *router, int logbook)
{
	g_autoptr(GHashTable) counted = binding_set_new(NULL);
	const struct link_list *list = datapath_links(dp);
	router_view *view = g_malloc0(sizeof(*view) + list->count * sizeof(struct link_view));

	view->settings = settings;
	view->logbook = logbook_read(logbook);
	for (size_t i = 0; i < list->count; i++) {
		const struct link_spec *spec = &list->links[i];

		if (!g_str_equal(spec->router->entry.name, router))
			continue;

		const struct link_record *record = logbook_find(view->logbook, spec);
		struct link_view *link = &view->links[view->count++];

		link->spec = spec;
		link->placement = underlay_placement(underlay, i);
		link->session = link_bfd(spec) ? &record->session : NULL;
		link->tally = &record->tally;
		link->up = !link->session || link->session->state == BFD_UP;
		datapath_count(dp, i, &link->xdp);
		add_up(link);
		/* Whose datagrams they were is unknown, so a binding's first link is charged. */
		if (g_hash_table_add(counted, (void *)&spec->local))
			link->dropped[REASON_QUEUE_FULL] +=
				binding_overflows(g_hash_table_lookup(bindings, &spec->local));
	}
	return view;
}

void router_view_free(router_view *view)
{
	g_free(view->logbook);
	g_free(view);
}
