/* Serves SegmentsRegistration in a core AS. A call succeeds if any of its segments is taken. */
#include "lookup/state.h"

#include "lookup/relay.h"
#include "rpc/methods.h"

#define MAX_SEGMENTS_PER_CALL 256
/*
 * Segments being verified, so that a caller with bad certificates cannot hold up the rest. A child
 * can pass for any number of ASes, so its interface has a bound too.
 */
#define MAX_CHECKS_PER_AS 1024
#define MAX_CHECKS_PER_INTERFACE 4096

struct registry {
	struct lookup *lookup;
	GPtrArray *relays;
	GQueue checks;
	GHashTable *load; /* how many of the checks each AS has, and as ISD 0 each interface */
};

struct registration {
	struct registry *registry;
	struct rpc_request *request;
	unsigned unfinished;
	bool any_taken;
	enum rpc_status status;
	struct error error;
};

struct check {
	struct registration *registration;
	GList link;
	struct verification *verification;
};

static isd_as caller_of(const struct registration *registration)
{
	return registration->request->peer->addr.ia;
}

static unsigned add_load(struct registry *registry, isd_as ia, int change)
{
	unsigned load = GPOINTER_TO_UINT(g_hash_table_lookup(registry->load, &ia)) + change;

	if (load)
		g_hash_table_insert(registry->load, g_memdup2(&ia, sizeof(ia)),
		                    GUINT_TO_POINTER(load));
	else
		g_hash_table_remove(registry->load, &ia);
	return load;
}

/* Returns whether the caller is within its bounds. */
static bool charge(const struct registration *registration, int checks)
{
	unsigned of_as = add_load(registration->registry, caller_of(registration), checks);
	unsigned of_interface =
		add_load(registration->registry, IA(0, registration->request->interface), checks);

	return of_as <= MAX_CHECKS_PER_AS && of_interface <= MAX_CHECKS_PER_INTERFACE;
}

static void release(struct registration *registration)
{
	if (--registration->unfinished > 0)
		return;
	if (registration->any_taken || registration->status == RPC_OK)
		rpc_reply(registration->request, NULL);
	else
		rpc_refuse(registration->request, registration->status, "%s",
		           registration->error.text);
	g_free(registration);
}

static void take(struct registration *registration, enum registration_result result)
{
	registration->registry->lookup->counters.registrations[result]++;
	registration->any_taken = true;
}

static void refuse(struct registration *registration, enum registration_result result,
                   const char *why)
{
	struct lookup *lookup = registration->registry->lookup;

	lookup->counters.registrations[result]++;
	lookup_note_refusal(lookup, caller_of(registration), why);
	error_set(&registration->error, "%s", why);
	registration->status = result == REGISTRATION_OVERLOADED   ? RPC_RESOURCE_EXHAUSTED
	                       : result == REGISTRATION_UNVERIFIED ? RPC_FAILED_PRECONDITION
	                                                           : RPC_INVALID_ARGUMENT;
}

static void insert(struct registration *registration, const segment *seg)
{
	struct registry *registry = registration->registry;
	enum insertion insertion = lookup_insert(registry->lookup, SEGMENT_DOWN, seg);

	if (insertion == NO_ROOM) {
		refuse(registration, REGISTRATION_OVERLOADED, "the segment database is full");
		return;
	}
	take(registration, insertion == INSERTED_NEW     ? REGISTRATION_NEW
	                   : insertion == INSERTED_NEWER ? REGISTRATION_UPDATED
	                                                 : REGISTRATION_KNOWN);
	if (insertion != NOT_NEWER && caller_of(registration) != registry->lookup->config->ia)
		FOR_EACH(relay, registry->relays->pdata, registry->relays->len)
			relay_send(*relay, seg);
}

static void end_check(struct check *check)
{
	struct registration *registration = check->registration;

	g_queue_unlink(&registration->registry->checks, &check->link);
	charge(registration, -1);
	release(registration);
	g_free(check);
}

static void on_verified(void *arg, const segment *seg, enum verdict_on_segment verdict,
                        const char *why)
{
	struct check *check = arg;

	if (verdict == SEGMENT_VALID)
		insert(check->registration, seg);
	else
		refuse(check->registration,
		       verdict == SEGMENT_OVERLOADED ? REGISTRATION_OVERLOADED
		                                     : REGISTRATION_UNVERIFIED,
		       why);
	end_check(check);
}

static void verify(struct registration *registration, const segment *seg)
{
	struct registry *registry = registration->registry;
	struct remote caller = verify_source(registration->request, seg);
	struct check *check = g_new(struct check, 1);

	*check = (struct check){registration, {.data = check}};
	g_queue_push_tail_link(&registry->checks, &check->link);
	registration->unfinished++;
	if (!charge(registration, 1))
		on_verified(check, seg, SEGMENT_OVERLOADED,
		            "too many of its registrations are under way");
	else
		check->verification =
			verify_segment(registry->lookup->context.verifier, seg,
		                       (struct rpc_target){.scion = &caller}, on_verified, check);
}

static bool starts_here(const as_config *config, const segment *seg, struct error *err)
{
	if (!config->core)
		return fail(err, "%s is not a core AS", ia_str(config->ia));
	if (segment_origin(seg) != config->ia)
		return fail(err, "the segment starts at %s, not at %s", ia_str(segment_origin(seg)),
		            ia_str(config->ia));
	FOR_EACH(entry, seg->entries, seg->entry_count)
		if (ISD_OF(entry->ia) != ISD_OF(config->ia))
			return fail(err, "the down segment leaves the ISD, to %s",
			            ia_str(entry->ia));

	const struct interface_config *egress =
		config_interface(config, seg->entries[0].hop.egress);

	return (egress && egress->link == LINK_CHILD) ||
	       fail(err, "interface %u of %s leads to no child", seg->entries[0].hop.egress,
	            ia_str(config->ia));
}

static void receive(struct registration *registration, unsigned type, struct bytes raw)
{
	struct lookup *lookup = registration->registry->lookup;
	struct error err;
	auto_segment *seg = segment_parse(raw, FORM_TERMINATED, &err);
	const segment *held = seg ? database_find(lookup->database, SEGMENT_DOWN, seg) : NULL;

	if (!seg)
		refuse(registration, REGISTRATION_MALFORMED, err.text);
	else if (type != SEGMENT_DOWN)
		refuse(registration, REGISTRATION_NOT_DOWN, "only down segments are registered");
	else if (!starts_here(lookup->config, seg, &err))
		refuse(registration, REGISTRATION_NOT_OURS, err.text);
	else if (!segment_is_current(seg, wall_time(), &err))
		refuse(registration, REGISTRATION_NOT_CURRENT, err.text);
	else if (held && !segment_is_newer(seg, held))
		take(registration, REGISTRATION_KNOWN);
	else
		verify(registration, seg);
}

/* Another control service of this AS calls on the empty path. */
static bool may_register(const as_config *config, const struct remote *caller)
{
	struct path_fields path;

	return ISD_OF(caller->addr.ia) == ISD_OF(config->ia) &&
	       (caller->path.type == PATH_EMPTY ||
	        (path_decode(&caller->path, &path) && path.info_count == 1));
}

void registry_serve(void *registry, struct rpc_request *request)
{
	const Pb__SegmentsRegistrationRequest *message = request->message;
	struct registration *registration = g_new(struct registration, 1);
	size_t count = 0;

	*registration = (struct registration){registry, request, .unfinished = 1};
	FOR_EACH(group, message->groups, message->n_groups)
		count += (*group)->list ? (*group)->list->n_segments : 0;
	if (!may_register(registration->registry->lookup->config, request->peer))
		refuse(registration, REGISTRATION_FOREIGN,
		       "the call must come from this ISD, over a path of one segment");
	else if (count > MAX_SEGMENTS_PER_CALL)
		refuse(registration, REGISTRATION_MALFORMED,
		       "more than " G_STRINGIFY(MAX_SEGMENTS_PER_CALL) " segments in one call");
	else
		FOR_EACH(group, message->groups, message->n_groups)
			for (size_t i = 0; (*group)->list && i < (*group)->list->n_segments; i++)
				receive(registration, (*group)->type,
				        bytes_of_pb((*group)->list->segments[i]));
	release(registration);
}

/* The relay to `sibling` out of the old ones, or else a new one with all that is registered. */
static struct relay *relay_to(struct registry *registry, GPtrArray *old,
                              const struct endpoint *sibling)
{
	struct lookup *lookup = registry->lookup;
	g_autoptr(GPtrArray) registered = g_ptr_array_new();

	for (unsigned i = 0; i < old->len; i++)
		if (endpoint_equal(relay_sibling(old->pdata[i]), sibling))
			return g_ptr_array_steal_index_fast(old, i);

	struct relay *relay =
		relay_new(&lookup->context, lookup->config->ia, sibling, &lookup->counters.relayed);

	database_collect(lookup->database, SEGMENT_DOWN, 0, registered);
	FOR_EACH(seg, registered->pdata, registered->len)
		relay_send(relay, *seg);
	return relay;
}

void registry_apply(struct registry *registry)
{
	const as_config *config = registry->lookup->config;
	g_autoptr(GPtrArray) old = registry->relays;

	registry->relays = g_ptr_array_new_with_free_func((GDestroyNotify)relay_free);
	FOR_EACH(control, config->controls, config->control_count)
		if (config->core &&
		    !g_str_equal(control->entry.name, registry->lookup->context.name))
			g_ptr_array_add(registry->relays,
			                relay_to(registry, old, &control->entry.address));
}

void registry_sweep(struct registry *registry, nanos now)
{
	FOR_EACH(relay, registry->relays->pdata, registry->relays->len)
		relay_sweep(*relay, now);
}

struct registry *registry_new(struct lookup *lookup)
{
	struct registry *registry = g_new0(struct registry, 1);

	registry->lookup = lookup;
	registry->relays = g_ptr_array_new();
	registry->load = g_hash_table_new_full(ia_key_hash, g_int64_equal, g_free, NULL);
	rpc_serve(lookup->context.node, &rpc_registration, RPC_OVER_SCION, registry_serve,
	          registry);
	return registry;
}

void registry_free(struct registry *registry)
{
	rpc_serve(registry->lookup->context.node, &rpc_registration, RPC_OVER_SCION, NULL, NULL);
	while (registry->checks.head) {
		struct check *check = registry->checks.head->data;

		verify_cancel(check->verification);
		check->registration->status = RPC_UNAVAILABLE;
		error_set(&check->registration->error, "the control service is stopping");
		end_check(check);
	}
	g_ptr_array_unref(registry->relays);
	g_hash_table_unref(registry->load);
	g_free(registry);
}
