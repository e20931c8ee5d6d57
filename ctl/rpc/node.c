#include "rpc/node.h"

#include "rpc/client.h"
#include "rpc/peer.h"
#include "rpc/port.h"
#include "rpc/server.h"
#include "rpc/tcp.h"

/* Takes only the work that is there already, and stops if a callback frees the node. */
static bool work_through(rpc *node, GQueue *queue, void (*step)(void *item))
{
	const bool *freed = node->freed;

	for (unsigned left = queue->length; left > 0 && queue->head; left--) {
		step(queue->head->data);
		if (*freed)
			return false;
	}
	return true;
}

static void take_turn(evutil_socket_t fd, short events, void *arg)
{
	rpc *node = arg;
	bool freed = false;

	node->freed = &freed;
	if (!work_through(node, &node->requests, request_dispatch) ||
	    !work_through(node, &node->finished_calls, call_report) ||
	    !work_through(node, &node->starting_calls, call_start) ||
	    !work_through(node, &node->touched, connection_flush))
		return; /* NOLINT(clang-analyzer-core.StackAddressEscape): the node is gone */
	node->freed = NULL;
	/* As a timer, so that sockets get their turn in between. */
	if (node->requests.head || node->finished_calls.head || node->starting_calls.head ||
	    node->touched.head)
		event_add(node->turn, &(struct timeval){0});
}

void node_wake(rpc *node)
{
	if (!node->freed)
		event_active(node->turn, EV_TIMEOUT, 0);
}

rpc *rpc_new(struct event_base *loop)
{
	rpc *node = g_new0(rpc, 1);

	node->loop = loop;
	node->turn = evtimer_new(loop, take_turn, node);
	node->offers = g_ptr_array_new_with_free_func(g_free);
	node->listeners = g_ptr_array_new_with_free_func(tcp_listener_free);
	node->peers = peer_table_new();
	node->pool = g_hash_table_new(route_hash, route_equal);
	return node;
}

void rpc_free(rpc *node)
{
	if (!node)
		return;
	if (node->freed)
		*node->freed = true;
	while (node->accepted.head)
		connection_close(node->accepted.head->data, "shutting down");
	while (node->dialled.head)
		connection_close(node->dialled.head->data, "shutting down");
	g_clear_pointer(&node->port, port_close);
	/* All that was under way has ended up in these queues. */
	while (node->requests.head)
		request_dispatch(node->requests.head->data);
	while (node->starting_calls.head)
		rpc_cancel(node->starting_calls.head->data);
	while (node->finished_calls.head)
		rpc_cancel(node->finished_calls.head->data);
	g_ptr_array_unref(node->listeners);
	g_ptr_array_unref(node->offers);
	g_hash_table_unref(node->peers);
	g_hash_table_unref(node->pool);
	tls_context_clear(&node->tls);
	event_free(node->turn);
	g_free(node);
}

void rpc_report(const rpc *node, struct report *report)
{
	static const struct metric connections = {"graft_rpc_connections", "gauge",
	                                          "Open connections."};
	static const struct metric held = {"graft_rpc_held_bytes", "gauge",
	                                   "Memory in requests and their replies."};

	if (report->topic != TOPIC_METRICS)
		return;
	report_metric(report, &connections, NULL, node->accepted.length + node->dialled.length);
	report_metric(report, &held, NULL, node->held_bytes);
#define X(name, help)                                                                         \
	report_metric(report, &(struct metric){"graft_rpc_" #name "_total", "counter", help}, \
	              NULL, node->count.name);
	RPC_COUNTERS(X)
#undef X
}
