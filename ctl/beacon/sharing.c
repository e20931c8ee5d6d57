#include "beacon/sharing.h"

#include "beacon/reception.h"
#include "proto/sibling.pb-c.h"
#include "rpc/methods.h"

#define WINDOW 16
#define TIMEOUT (5 * SECOND)

static const struct rpc_method rpc_share = {"/graft.v1.SiblingService/Beacon",
                                            &pb__shared_beacon__descriptor, &pb__empty__descriptor};

struct slot {
	struct sibling *owner;
	struct rpc_call *call; /* NULL if free */
};

struct sibling {
	const struct beacon_site *site;
	struct remote remote;
	struct timer *timer;
	struct rpc_call *hello;
	bool present;
	uint64_t connection;
	/* Identities: each beacon is looked up in its turn, so this cannot outgrow the stock. */
	GHashTable *owed;
	struct slot slots[WINDOW];
};

struct sharing {
	const struct beacon_site *site;
	GPtrArray *siblings;
};

static struct rpc_call *call(struct sibling *sibling, const struct beacon *beacon,
                             rpc_callback *done, void *arg)
{
	Pb__SharedBeacon message = PB__SHARED_BEACON__INIT;

	if (beacon) {
		message.segment = pb_bytes(beacon->seg->raw);
		message.ingress = beacon->ingress;
	}
	return rpc_call(sibling->site->node, (struct rpc_target){.scion = &sibling->remote},
	                &rpc_share, &message, TIMEOUT, done, arg);
}

static const struct beacon *next_owed(struct sibling *sibling)
{
	const struct beacon *beacon = NULL;
	GHashTableIter iter;
	void *id;

	for (g_hash_table_iter_init(&iter, sibling->owed);
	     !beacon && g_hash_table_iter_next(&iter, &id, NULL);) {
		beacon = stock_find(sibling->site->stock, id);
		beacon = beacon && !beacon->withdrawn ? beacon : NULL;
		g_hash_table_iter_remove(&iter);
	}
	return beacon;
}

static void mark_absent(struct sibling *sibling)
{
	sibling->present = false;
	g_hash_table_remove_all(sibling->owed);
}

static rpc_callback shared;

static void advance(struct sibling *sibling)
{
	const struct beacon *beacon;

	FOR_EACH(slot, sibling->slots, WINDOW)
		if (!slot->call && (beacon = next_owed(sibling)))
			slot->call = call(sibling, beacon, shared, slot);
}

static void shared(void *arg, const struct rpc_result *result)
{
	struct slot *slot = arg;

	slot->call = NULL;
	if (!result->peer)
		mark_absent(slot->owner);
	advance(slot->owner);
}

static void owe(struct sibling *sibling, const segment *beacon)
{
	g_hash_table_add(sibling->owed, g_memdup2(&beacon->id, sizeof(beacon->id)));
}

static void hello_answered(void *arg, const struct rpc_result *result)
{
	struct sibling *sibling = arg;

	sibling->hello = NULL;
	timer_set(sibling->timer,
	          result->peer ? sibling->site->author.as->beaconing.propagation_interval : SECOND);
	if (result->status != RPC_OK) {
		mark_absent(sibling);
	} else if (!sibling->present || result->connection != sibling->connection) {
		g_autoptr(GList) held = stock_beacons(sibling->site->stock);

		sibling->present = true;
		sibling->connection = result->connection;
		for (GList *link = held; link; link = link->next)
			owe(sibling, ((const struct beacon *)link->data)->seg);
		advance(sibling);
	}
}

static void say_hello(void *arg)
{
	struct sibling *sibling = arg;

	sibling->hello = call(sibling, NULL, hello_answered, sibling);
}

void sharing_offer(struct sharing *self, const segment *beacon)
{
	FOR_EACH(sibling, (struct sibling **)self->siblings->pdata, self->siblings->len) {
		if ((*sibling)->present) {
			owe(*sibling, beacon);
			advance(*sibling);
		}
	}
}

/* Only the caller can say where a beacon arrived, so it must be a control service of this AS. */
static bool is_sibling(const struct sharing *self, const struct remote *peer)
{
	FOR_EACH(sibling, (struct sibling **)self->siblings->pdata, self->siblings->len) {
		const struct scion_addr *addr = &(*sibling)->remote.addr;

		if (peer->path.type == PATH_EMPTY && peer->addr.ia == addr->ia &&
		    host_equal(&peer->addr.host, &addr->host) &&
		    ip_equal(&peer->next_hop.ip, &(*sibling)->remote.next_hop.ip))
			return true;
	}
	return false;
}

static void serve_shared(void *arg, struct rpc_request *request)
{
	const struct sharing *self = arg;
	const Pb__SharedBeacon *message = request->message;

	if (!is_sibling(self, request->peer))
		rpc_refuse(request, RPC_PERMISSION_DENIED,
		           "only for the control services of this AS");
	else if (message->segment.len == 0)
		rpc_reply(request, NULL);
	else
		reception_take_shared(self->site->reception, request, bytes_of_pb(message->segment),
		                      message->ingress <= UINT16_MAX ? message->ingress : 0);
}

static struct sibling *sibling_new(const struct beacon_site *site, const struct endpoint *address)
{
	struct sibling *sibling = g_new(struct sibling, 1);

	*sibling = (struct sibling){
		site, {.addr = scion_addr_of(site->author.as->ia, address), .next_hop = *address}};
	sibling->timer = timer_new(site->loop, say_hello, sibling);
	sibling->owed = g_hash_table_new_full(segment_id_hash, segment_id_equal, g_free, NULL);
	FOR_EACH(slot, sibling->slots, WINDOW)
		slot->owner = sibling;
	timer_set(sibling->timer, 0);
	return sibling;
}

static void sibling_free(void *arg)
{
	struct sibling *sibling = arg;

	FOR_EACH(slot, sibling->slots, WINDOW)
		g_clear_pointer(&slot->call, rpc_cancel);
	g_clear_pointer(&sibling->hello, rpc_cancel);
	g_hash_table_unref(sibling->owed);
	timer_free(sibling->timer);
	g_free(sibling);
}

void sharing_apply(struct sharing *self)
{
	const struct author *author = &self->site->author;

	g_ptr_array_set_size(self->siblings, 0);
	FOR_EACH(control, author->as->controls, author->as->control_count)
		if (!endpoint_equal(&control->entry.address, author->address))
			g_ptr_array_add(self->siblings,
			                sibling_new(self->site, &control->entry.address));
}

struct sharing *sharing_new(const struct beacon_site *site)
{
	struct sharing *self = g_new(struct sharing, 1);

	*self = (struct sharing){site, g_ptr_array_new_with_free_func(sibling_free)};
	rpc_serve(site->node, &rpc_share, RPC_OVER_SCION, serve_shared, self);
	return self;
}

void sharing_free(struct sharing *self)
{
	rpc_serve(self->site->node, &rpc_share, RPC_OVER_SCION, NULL, NULL);
	g_ptr_array_unref(self->siblings);
	g_free(self);
}
