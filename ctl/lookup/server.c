/*
 * Serves Segments. A reply is kept as it was packed for up to a second, so a popular question costs
 * one hash look-up; a change to the database or to a link forgets them all.
 */
#include "lookup/state.h"

#include "lookup/group.h"

#define REPLY_LIFETIME SECOND
#define MAX_REPLY_BYTES ((size_t)16 << 20) /* of all that are kept */

struct reply {
	struct question question;
	GBytes *packed;
	nanos fresh_until;
	enum segment_type type;
	enum lookup_result result;
	unsigned count;
};

struct server {
	struct lookup *lookup;
	GHashTable *replies[2]; /* to other ASes, and to hosts */
	size_t bytes;
	struct timer *expiry;
	GQueue waiting;
};

struct waiting {
	struct server *server;
	GList link;
	struct rpc_request *request;
	struct query *query;
};

static void reply_free(void *reply)
{
	g_bytes_unref(((struct reply *)reply)->packed);
	g_free(reply);
}

void server_forget_replies(struct server *server)
{
	FOR_EACH(replies, server->replies, 2)
		g_hash_table_remove_all(*replies);
	server->bytes = 0;
	timer_stop(server->expiry);
}

static void on_expiry(void *server)
{
	server_forget_replies(server);
}

static struct question question_of(const struct rpc_request *request)
{
	const Pb__SegmentsRequest *message = request->message;

	return (struct question){message->src_isd_as, message->dst_isd_as};
}

static GHashTable *replies_for(const struct server *server, const struct rpc_request *request)
{
	return server->replies[!request->peer];
}

static const struct reply *find_reply(const struct server *server,
                                      const struct rpc_request *request)
{
	struct question question = question_of(request);
	const struct reply *reply = g_hash_table_lookup(replies_for(server, request), &question);

	return reply && monotonic_time() < reply->fresh_until ? reply : NULL;
}

static void send_reply(struct server *server, struct rpc_request *request,
                       const struct reply *reply)
{
	struct lookup_counters *counters = &server->lookup->counters;

	counters->requests[reply->type][reply->result]++;
	counters->segments_sent[reply->type] += reply->count;
	rpc_reply_packed(request, reply->packed);
}

static void keep_reply(struct server *server, const struct rpc_request *request,
                       const struct reply *reply)
{
	struct reply *kept = g_memdup2(reply, sizeof(*reply));

	if (server->bytes > MAX_REPLY_BYTES)
		server_forget_replies(server);
	if (!timer_is_set(server->expiry))
		timer_set(server->expiry, REPLY_LIFETIME);
	server->bytes += g_bytes_get_size(g_bytes_ref(reply->packed)) + 2 * sizeof(*reply);
	g_hash_table_add(replies_for(server, request), kept);
}

static GBytes *pack(const struct outcome *outcome)
{
	Pb__SegmentsResponse response = PB__SEGMENTS_RESPONSE__INIT;
	struct segment_group group;

	segment_group_init(&group, outcome->type, outcome->segments);
	response.groups = &group.pointer;
	response.n_groups = outcome->segments->len > 0;

	GBytes *packed = pb_pack(&response);

	segment_group_clear(&group);
	return packed;
}

/* Stock clients expect an empty reply, not an error, when a core AS cannot be reached. */
static void answer(struct server *server, struct rpc_request *request,
                   const struct outcome *outcome)
{
	if (outcome->result == RESULT_INVALID || outcome->result == RESULT_OVERLOADED) {
		server->lookup->counters.requests[outcome->type][outcome->result]++;
		rpc_refuse(request,
		           outcome->result == RESULT_INVALID ? RPC_INVALID_ARGUMENT
		                                             : RPC_RESOURCE_EXHAUSTED,
		           "%s", outcome->error);
		return;
	}

	g_autoptr(GBytes) packed = pack(outcome);
	struct reply reply = {question_of(request), packed,          outcome->fresh_until,
	                      outcome->type,        outcome->result, outcome->segments->len};

	keep_reply(server, request, &reply);
	send_reply(server, request, &reply);
}

static void on_outcome(void *arg, const struct outcome *outcome)
{
	g_autofree struct waiting *waiting = arg;
	struct server *server = waiting->server;
	const struct reply *reply = find_reply(server, waiting->request);

	g_queue_unlink(&server->waiting, &waiting->link);
	if (reply)
		send_reply(server, waiting->request, reply);
	else
		answer(server, waiting->request, outcome);
}

static void on_request(void *arg, struct rpc_request *request)
{
	struct server *server = arg;
	const struct reply *reply = find_reply(server, request);

	if (reply) {
		send_reply(server, request, reply);
		return;
	}

	struct waiting *waiting = g_new(struct waiting, 1);

	*waiting = (struct waiting){server, {.data = waiting}, request};
	g_queue_push_tail_link(&server->waiting, &waiting->link);
	waiting->query = query_start(server->lookup, question_of(request),
	                             request->peer ? NULL : &request->host, on_outcome, waiting);
}

struct server *server_new(struct lookup *lookup)
{
	struct server *server = g_new0(struct server, 1);

	server->lookup = lookup;
	server->expiry = timer_new(lookup->context.loop, on_expiry, server);
	FOR_EACH(replies, server->replies, 2)
		*replies = g_hash_table_new_full(question_hash, question_equal, reply_free, NULL);
	rpc_serve(lookup->context.node, &rpc_segments, RPC_OVER_SCION | RPC_OVER_TCP, on_request,
	          server);
	return server;
}

void server_free(struct server *server)
{
	rpc_serve(server->lookup->context.node, &rpc_segments, RPC_OVER_SCION | RPC_OVER_TCP, NULL,
	          NULL);
	while (server->waiting.head) {
		g_autofree struct waiting *waiting = g_queue_pop_head_link(&server->waiting)->data;

		query_cancel(waiting->query);
		rpc_refuse(waiting->request, RPC_UNAVAILABLE, "the control service is stopping");
	}
	FOR_EACH(replies, server->replies, 2)
		g_hash_table_unref(*replies);
	timer_free(server->expiry);
	g_free(server);
}
