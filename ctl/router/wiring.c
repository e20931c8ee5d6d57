#include "router/wiring.h"

#include "datapath/hosts.h"
#include "router/keeper.h"
#include <endian.h>

/* With no remote: the link that takes, or is charged with, what else arrives at `local`. */
struct addresses {
	struct endpoint local, remote;
};

static unsigned hash_addresses(const void *addresses)
{
	return bytes_hash(addresses, sizeof(struct addresses));
}

static gboolean same_addresses(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct addresses)) == 0;
}

static void file_link(struct wiring *wiring, struct link *link)
{
	struct addresses exact = {link->spec->local, link->spec->remote}, rest = {exact.local};

	if (!g_hash_table_contains(wiring->by_addresses, &rest))
		g_hash_table_insert(wiring->by_addresses, g_memdup2(&rest, sizeof(rest)), link);
	g_hash_table_insert(wiring->by_addresses, g_memdup2(&exact, sizeof(exact)), link);
	if (link->spec->kind == LINK_INTERNAL)
		wiring->internal = link;
}

static struct link *find_link(const struct wiring *wiring, struct endpoint local,
                              struct endpoint remote)
{
	return g_hash_table_lookup(wiring->by_addresses, &(struct addresses){local, remote});
}

static struct link link_of(const struct link_spec *spec, struct logbook *logbook,
                           struct link_board *board)
{
	struct link_record *record = logbook_claim(logbook, spec);
	int slot = link_board_slot(board, spec);

	if (!link_bfd(spec))
		record->session = (struct bfd_session){0};
	return (struct link){
		.spec = spec,
		.tally = &record->tally,
		.session = link_bfd(spec) ? &record->session : NULL,
		/* It has no slot if yet another reload has removed it again. */
		.down = slot < 0 ? NULL : &board->down[slot],
		.attended_until = slot < 0 ? NULL : &board->attended_until[slot],
	};
}

struct wiring *wiring_new(struct settings settings, const char *name, struct logbook *logbook,
                          struct link_board *board)
{
	const struct router_config *router = (const void *)config_entry(settings.as, name);
	struct forwarder *forwarder = forwarder_new(settings.as, router, settings.keys, board);
	const struct link_list *list = forwarder_links(forwarder);
	struct wiring *wiring = g_malloc(sizeof(*wiring) + list->count * sizeof(struct link));

	*wiring = (struct wiring){
		.as = settings.as,
		.router = router,
		.signing_key = settings.keys->keys[0],
		.forwarder = forwarder,
		.by_addresses = g_hash_table_new_full(hash_addresses, same_addresses, g_free, NULL),
		.foreigners = foreign_addresses(settings.as),
		.outside = g_hash_table_new(NULL, NULL),
		.count = list->count,
	};
	logbook_keep(logbook, list);
	for (size_t i = 0; i < list->count; i++) {
		wiring->links[i] = link_of(&list->links[i], logbook, board);
		file_link(wiring, &wiring->links[i]);
	}
	return wiring;
}

void wiring_free(struct wiring *wiring)
{
	if (!wiring)
		return;
	forwarder_free(wiring->forwarder);
	g_hash_table_unref(wiring->by_addresses);
	g_hash_table_unref(wiring->foreigners);
	g_hash_table_unref(wiring->outside);
	g_free(wiring);
}

void wiring_inherit_limits(struct wiring *wiring, const struct wiring *old)
{
	FOR_EACH(link, wiring->links, old ? wiring->count : 0) {
		const struct link *before = find_link(old, link->spec->local, link->spec->remote);

		if (before) {
			link->errors = before->errors;
			link->requests = before->requests;
		}
	}
}

void wiring_set_devices(struct wiring *wiring, const json_t *devices)
{
	const json_t *links = json_object_get(devices, "links"), *ifindex;
	size_t i;

	FOR_EACH(link, wiring->links, wiring->count) {
		const json_t *entry = json_object_get(links, link_str(link->spec));

		link->device = (int)json_get_integer(entry, "device");
		link->dark = json_is_true(json_object_get(entry, "dark"));
	}
	json_array_foreach(json_object_get(devices, "outside"), i, ifindex)
		g_hash_table_add(wiring->outside, GINT_TO_POINTER(json_integer_value(ifindex)));
}

static bool is_right_device(const struct wiring *wiring, const struct link *link, int device)
{
	if (link->spec->kind != LINK_INTERNAL && link->device != ANY_DEVICE)
		return device == link->device;
	return link->spec->kind == LINK_EXTERNAL ||
	       !g_hash_table_contains(wiring->outside, GINT_TO_POINTER(device));
}

static bool is_stranger(const struct wiring *wiring, const struct link *link,
                        const struct endpoint *source)
{
	if (link != wiring->internal)
		return !endpoint_equal(source, &link->spec->remote);
	/* A neighbour on this machine cannot be told from a host on it. */
	return g_hash_table_contains(wiring->foreigners, &source->ip) &&
	       !ip_equal(&source->ip, &link->spec->local.ip);
}

struct link *wiring_arrival(const struct wiring *wiring, const struct binding *binding,
                            const struct endpoint *source, int device, enum reason *refusal)
{
	struct link *link = find_link(wiring, binding->local, *source)
	                            ?: find_link(wiring, binding->local, (struct endpoint){0});

	if (!link)
		return NULL;
	*refusal = is_stranger(wiring, link, source)        ? REASON_UNKNOWN_SENDER
	           : !is_right_device(wiring, link, device) ? REASON_WRONG_DEVICE
	                                                    : REASON_NONE;
	return link;
}

void link_note_claims(struct link *link, struct bytes datagram)
{
	const struct scion_header *header = (const void *)datagram.data;

	if (link->spec->kind != LINK_EXTERNAL || datagram.len < sizeof(*header) ||
	    header->path_type != PATH_ONE_HOP)
		return;
	link->tally->claimed_ia = be64toh(header->src_ia);
	link->tally->addressed_ia = be64toh(header->dst_ia);
}
