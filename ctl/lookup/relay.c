#include "lookup/relay.h"

#include "lookup/group.h"
#include "util/log.h"

#define MAX_BACKLOG 65536
#define BATCH_SIZE 32
#define TIMEOUT (3 * SECOND)
#define RETRY_DELAY SECOND

struct relay {
	const struct lookup_context *context;
	struct remote sibling;
	GHashTable *backlog; /* the newest segment of each identity */
	GPtrArray *batch;    /* under way */
	struct rpc_call *call;
	struct timer *timer;
	uint64_t *delivered;
};

static void enqueue(struct relay *relay, const segment *seg)
{
	const segment *waiting = g_hash_table_lookup(relay->backlog, &seg->id);

	if (waiting ? segment_is_newer(seg, waiting)
	            : g_hash_table_size(relay->backlog) < MAX_BACKLOG)
		g_hash_table_replace(relay->backlog, (void *)&seg->id, (void *)segment_ref(seg));
}

static void on_reply(void *arg, const struct rpc_result *result)
{
	struct relay *relay = arg;
	bool again = result->status != RPC_OK && result->status != RPC_INVALID_ARGUMENT;

	relay->call = NULL;
	if (result->status == RPC_OK)
		*relay->delivered += relay->batch->len;
	else
		log_debug("passing registrations on to %s: %s",
		          endpoint_str(&relay->sibling.next_hop), result->error);
	for (size_t i = 0; again && i < relay->batch->len; i++)
		enqueue(relay, relay->batch->pdata[i]);
	g_ptr_array_set_size(relay->batch, 0);
	timer_set(relay->timer, again ? RETRY_DELAY : 0);
}

static void fill_batch(struct relay *relay)
{
	nanos now = wall_time();
	GHashTableIter backlog;
	size_t bytes = 0;
	void *item;

	g_hash_table_iter_init(&backlog, relay->backlog);
	while (relay->batch->len < BATCH_SIZE && bytes < MAX_SEGMENT_SIZE &&
	       g_hash_table_iter_next(&backlog, NULL, &item)) {
		const segment *seg = item;

		if (seg->expiry > now)
			g_ptr_array_add(relay->batch, (void *)segment_ref(seg));
		bytes += seg->expiry > now ? seg->raw.len : 0;
		g_hash_table_iter_remove(&backlog);
	}
}

static void send_batch(void *arg)
{
	struct relay *relay = arg;
	Pb__SegmentsRegistrationRequest request = PB__SEGMENTS_REGISTRATION_REQUEST__INIT;
	struct segment_group group;

	fill_batch(relay);
	if (relay->batch->len == 0)
		return;
	segment_group_init(&group, SEGMENT_DOWN, relay->batch);
	request.groups = &group.pointer;
	request.n_groups = 1;
	relay->call = rpc_call(relay->context->node, (struct rpc_target){.scion = &relay->sibling},
	                       &rpc_registration, &request, TIMEOUT, on_reply, relay);
	segment_group_clear(&group);
}

struct relay *relay_new(const struct lookup_context *context, isd_as ia,
                        const struct endpoint *sibling, uint64_t *delivered)
{
	struct relay *relay = g_new(struct relay, 1);

	*relay = (struct relay){
		.context = context,
		.delivered = delivered,
		.sibling = {.addr = scion_addr_of(ia, sibling), .next_hop = *sibling},
		.backlog = g_hash_table_new_full(segment_id_hash, segment_id_equal, NULL,
	                                         segment_unref),
		.batch = g_ptr_array_new_with_free_func(segment_unref),
		.timer = timer_new(context->loop, send_batch, relay),
	};
	return relay;
}

void relay_free(struct relay *relay)
{
	g_clear_pointer(&relay->call, rpc_cancel);
	g_hash_table_unref(relay->backlog);
	g_ptr_array_unref(relay->batch);
	timer_free(relay->timer);
	g_free(relay);
}

const struct endpoint *relay_sibling(const struct relay *relay)
{
	return &relay->sibling.next_hop;
}

void relay_send(struct relay *relay, const segment *seg)
{
	enqueue(relay, seg);
	if (!relay->call && !timer_is_set(relay->timer))
		timer_set(relay->timer, 0);
}

static int has_expired(void *id, void *seg, void *now)
{
	return ((const segment *)seg)->expiry <= *(nanos *)now;
}

void relay_sweep(struct relay *relay, nanos now)
{
	g_hash_table_foreach_remove(relay->backlog, has_expired, &now);
}
