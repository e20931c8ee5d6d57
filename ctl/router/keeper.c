#include "router/keeper.h"

#include "router/binding.h"
#include "router/rates.h"
#include "util/log.h"
#include <errno.h>

/* A child is not trusted to keep to its own limit. */
#define MENTION_INTERVAL MILLISECOND
#define MENTION_BURST 200

/* What is kept for one router, whether or not its process is running. */
struct ward {
	char *name;
	int logbook;
	struct channel *child;
	GHashTable *bindings; /* that the child has been sent */
	json_t *devices;      /* as last sent */
	struct rate_limit mentions;
};

struct keeper {
	datapath *dp;
	struct underlay *underlay;
	GHashTable *bindings;
	GPtrArray *wards;
	struct settings settings, next;
	struct rates *rates;
};

static struct ward **wards_of(const struct keeper *keeper)
{
	return (struct ward **)keeper->wards->pdata;
}

static void ward_free(void *arg)
{
	struct ward *ward = arg;

	close_fd(&ward->logbook);
	g_hash_table_unref(ward->bindings);
	json_decref(ward->devices);
	g_free(ward->name);
	g_free(ward);
}

static struct ward *ward_named(const struct keeper *keeper, const char *name)
{
	FOR_EACH(ward, wards_of(keeper), keeper->wards->len)
		if (g_str_equal((*ward)->name, name))
			return *ward;
	return NULL;
}

static bool owns(const struct ward *ward, const struct link_spec *link)
{
	return g_str_equal(ward->name, link->router->entry.name);
}

static json_t *device_of(const struct placement *place)
{
	return json_pack("{si sb sb}", "device", place->same_host ? ANY_DEVICE : place->ifindex,
	                 "dark", place->obstacle == OBSTACLE_NO_CARRIER, "cut",
	                 placement_is_cut(place));
}

static json_t *devices_of(const struct keeper *keeper, const struct ward *ward)
{
	const struct link_list *list = datapath_links(keeper->dp);
	g_autoptr(GArray) outside = underlay_outside(keeper->underlay);
	json_t *links = json_object(), *devices = json_array();

	for (size_t i = 0; i < list->count; i++)
		if (owns(ward, &list->links[i]))
			json_object_set_new(links, link_str(&list->links[i]),
			                    device_of(underlay_placement(keeper->underlay, i)));
	FOR_EACH(ifindex, (int *)outside->data, outside->len)
		json_array_append_new(devices, json_integer(*ifindex));
	return json_pack("{so so}", "links", links, "outside", devices);
}

static void send_binding(struct ward *ward, const struct binding *binding)
{
	for (enum queue queue = 0; queue < QUEUE_COUNT; queue++)
		channel_send(ward->child, MESSAGE_SOCKET,
		             json_pack("{ss si}", "local", endpoint_str(&binding->local), "queue",
		                       queue),
		             binding->fds[queue]);
}

static void send_new_bindings(const struct keeper *keeper, struct ward *ward)
{
	const struct link_list *list = datapath_links(keeper->dp);
	g_autoptr(GHashTable) sent = g_steal_pointer(&ward->bindings);

	ward->bindings = binding_set_new(g_free);
	FOR_EACH(link, list->links, list->count)
		if (owns(ward, link) &&
		    g_hash_table_add(ward->bindings,
		                     g_memdup2(&link->local, sizeof(link->local))) &&
		    !g_hash_table_contains(sent, &link->local))
			send_binding(ward, g_hash_table_lookup(keeper->bindings, &link->local));
}

static void brief(const struct keeper *keeper, struct ward *ward)
{
	g_autoptr(json_t) devices = ward->child ? devices_of(keeper, ward) : NULL;

	if (!devices || json_equal(devices, ward->devices))
		return;
	send_new_bindings(keeper, ward);
	channel_send(ward->child, MESSAGE_DEVICES, json_incref(devices), -1);
	json_decref(ward->devices);
	ward->devices = g_steal_pointer(&devices);
}

static router_view *view_of(const struct keeper *keeper, const struct ward *ward)
{
	return router_view_new(keeper->settings, keeper->dp, keeper->underlay, keeper->bindings,
	                       ward->name, ward->logbook);
}

static void settled(void *arg)
{
	struct keeper *keeper = arg;
	bool sampling = rates_advance(keeper->rates, monotonic_time());

	FOR_EACH(ward, wards_of(keeper), keeper->wards->len) {
		g_autoptr(router_view) view = sampling ? view_of(keeper, *ward) : NULL;

		brief(keeper, *ward);
		if (view)
			rates_sample(keeper->rates, view);
	}
}

static bool provide(struct keeper *keeper, const struct link_spec *link, struct error *err)
{
	const char *name = link->router->entry.name;

	if (!g_hash_table_contains(keeper->bindings, &link->local)) {
		struct binding *binding = binding_open(&link->local, keeper->next.as, err);

		if (!binding)
			return fail_within(err, "%s", name);
		g_hash_table_add(keeper->bindings, binding);
	}
	if (ward_named(keeper, name))
		return true;

	int logbook = logbook_open(keeper->next.as, name, err);
	struct ward ward = {.logbook = logbook};

	if (logbook < 0)
		return false;
	ward.name = g_strdup(name);
	ward.bindings = binding_set_new(g_free);
	g_ptr_array_add(keeper->wards, g_memdup2(&ward, sizeof(ward)));
	return true;
}

static gboolean is_unused(void *binding, void *value, void *used)
{
	return !g_hash_table_contains(used, binding);
}

/* Lets go of the bindings and wards that no link in force needs. */
static void prune(struct keeper *keeper)
{
	const struct link_list *list = keeper->settings.as ? datapath_links(keeper->dp) : NULL;
	g_autoptr(GHashTable) bindings = binding_set_new(NULL);
	g_autoptr(GHashTable) names = g_hash_table_new(g_str_hash, g_str_equal);

	for (size_t i = 0; list && i < list->count; i++) {
		g_hash_table_add(bindings, (void *)&list->links[i].local);
		g_hash_table_add(names, (void *)list->links[i].router->entry.name);
	}
	g_hash_table_foreach_remove(keeper->bindings, is_unused, bindings);
	for (unsigned i = keeper->wards->len; i-- > 0;)
		if (!g_hash_table_contains(names, ((struct ward *)keeper->wards->pdata[i])->name))
			g_ptr_array_remove_index(keeper->wards, i);
}

static bool prepare(void *arg, struct settings settings, const char *const *names,
                    struct error *err)
{
	g_autofree struct link_list *list = links_of(settings.as, names);
	struct keeper *keeper = arg;
	bool ok = true;

	keeper->next = settings;
	FOR_EACH(link, list->links, list->count)
		ok = ok && provide(keeper, link, err);
	if (ok && datapath_prepare(keeper->dp, settings.as, settings.keys, names, err))
		return true;
	prune(keeper);
	return false;
}

static void sort_anew(void *binding, void *value, void *keeper)
{
	if (!binding_sort(binding, ((struct keeper *)keeper)->settings.as))
		log_warning("cannot give the new control services priority: %s", g_strerror(errno));
}

static void apply(void *arg)
{
	struct keeper *keeper = arg;

	keeper->settings = keeper->next;
	datapath_apply(keeper->dp);
	prune(keeper);
	g_hash_table_foreach(keeper->bindings, sort_anew, keeper);
	FOR_EACH(ward, wards_of(keeper), keeper->wards->len)
		g_clear_pointer(&(*ward)->devices, json_decref);
	underlay_apply(keeper->underlay, keeper->settings.as);
}

static void abandon(void *arg)
{
	struct keeper *keeper = arg;

	datapath_abandon(keeper->dp);
	prune(keeper);
}

static void connect_child(void *arg, const char *name, struct channel *child)
{
	struct keeper *keeper = arg;
	struct ward *ward = ward_named(keeper, name);

	if (!ward)
		return;
	ward->child = child;
	g_hash_table_remove_all(ward->bindings);
	g_clear_pointer(&ward->devices, json_decref);
	if (child)
		channel_send(child, MESSAGE_LOGBOOK,
		             json_pack("{sI}", "board",
		                       (json_int_t)(uintptr_t)datapath_board(keeper->dp)),
		             ward->logbook);
	brief(keeper, ward);
}

static void receive(void *arg, const char *name, struct message *message)
{
	struct keeper *keeper = arg;
	struct ward *ward = ward_named(keeper, name);
	struct ip host;

	if (ward && g_str_equal(message->type, MESSAGE_HOST) &&
	    rate_limit_allows(&ward->mentions, MENTION_INTERVAL, MENTION_BURST, monotonic_time()) &&
	    ip_parse(json_get_text(message->body, "host"), &host, NULL))
		underlay_want_host(keeper->underlay, &host);
}

static void report(void *arg, struct report *report)
{
	struct keeper *keeper = arg;

	FOR_EACH(ward, wards_of(keeper), keeper->wards->len) {
		g_autoptr(router_view) view = view_of(keeper, *ward);
		struct report own = {report->topic, (*ward)->name, report->tables};

		report_router(&own, view, keeper->rates);
	}
}

static void stop(void *arg)
{
	struct keeper *keeper = arg;

	underlay_free(keeper->underlay);
	datapath_free(keeper->dp);
	g_hash_table_unref(keeper->bindings);
	g_ptr_array_unref(keeper->wards);
	rates_free(keeper->rates);
	g_free(keeper);
}

static void *start(struct event_base *loop, struct error *err)
{
	struct keeper *keeper = g_new(struct keeper, 1);

	*keeper = (struct keeper){
		.dp = datapath_new(),
		.bindings = binding_set_new(binding_free),
		.wards = g_ptr_array_new_with_free_func(ward_free),
		.rates = rates_new(),
	};
	keeper->underlay = underlay_new(loop, keeper->dp, settled, keeper, err);
	if (keeper->underlay)
		return keeper;
	stop(keeper);
	return NULL;
}

const struct keeper_ops router_keeper = {
	.start = start,
	.stop = stop,
	.prepare = prepare,
	.apply = apply,
	.abandon = abandon,
	.connect = connect_child,
	.receive = receive,
	.report = report,
};
