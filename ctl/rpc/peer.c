#include "rpc/peer.h"

static unsigned peer_hash(const void *key)
{
	const struct peer_id *id = key;

	return bytes_hash(&id->ia, sizeof(id->ia)) ^ bytes_hash(&id->ip, sizeof(id->ip)) ^
	       id->interface;
}

static int peer_equal(const void *one, const void *other)
{
	const struct peer_id *a = one, *b = other;

	return a->ia == b->ia && a->interface == b->interface && ip_equal(&a->ip, &b->ip);
}

GHashTable *peer_table_new(void)
{
	return g_hash_table_new_full(peer_hash, peer_equal, g_free, NULL);
}

static struct peer *peer_get(rpc *node, struct peer_id id)
{
	struct peer *peer = g_hash_table_lookup(node->peers, &id);

	if (!peer) {
		peer = g_new0(struct peer, 1);
		peer->id = id;
		g_hash_table_add(node->peers, peer);
	}
	return peer;
}

void peer_release(rpc *node, struct peer *peer)
{
	if (!peer->connections.head && peer->requests == 0)
		g_hash_table_remove(node->peers, peer);
}

bool peer_has_memory(const rpc *node, const struct peer *peer)
{
	return peer->bytes < (node->held_bytes < MAX_TOTAL_BYTES ? MAX_PEER_BYTES : SHARE_OF_BYTES);
}

/* Counts the hosts of our AS as interface 0. */
static uint16_t busiest_interface(const rpc *node)
{
	g_autoptr(GHashTable) counts = g_hash_table_new(NULL, NULL);
	uint16_t busiest = 0;
	size_t most = 0;

	for (GList *link = node->accepted.head; link; link = link->next) {
		const struct connection *conn = link->data;
		void *key = GUINT_TO_POINTER(conn->interface);
		size_t count = GPOINTER_TO_SIZE(g_hash_table_lookup(counts, key)) + !!conn->peer;

		g_hash_table_insert(counts, key, GSIZE_TO_POINTER(count));
		if (count > most) {
			most = count;
			busiest = conn->interface;
		}
	}
	return busiest;
}

/* The interface comes first, because a neighbour can pass for any number of ASes. */
static struct peer *busiest_peer(const rpc *node)
{
	uint16_t interface = busiest_interface(node);
	struct peer *busiest = NULL;

	for (GList *link = node->accepted.head; link; link = link->next) {
		const struct connection *conn = link->data;

		if (conn->peer && conn->interface == interface &&
		    (!busiest || conn->peer->connections.length > busiest->connections.length))
			busiest = conn->peer;
	}
	return busiest;
}

/* Idle ones go first: the reference dials anew for most calls, and never hangs up. */
static struct connection *choose_victim(struct connection *newcomer, struct peer *crowding)
{
	struct connection *idle = connection_find_idle(&crowding->connections, newcomer);

	return idle || crowding == newcomer->peer ? idle : crowding->connections.head->data;
}

bool peer_admit(struct connection *conn, struct peer_id id, struct error *err)
{
	rpc *node = conn->node;

	conn->peer = peer_get(node, id);
	g_queue_push_tail_link(&conn->peer->connections, &conn->peer_link);
	bool over_own_limit = conn->peer->connections.length > MAX_PEER_CONNECTIONS;
	if (!over_own_limit && node->accepted.length <= MAX_ACCEPTED_CONNECTIONS)
		return true;

	struct connection *victim =
		choose_victim(conn, over_own_limit ? conn->peer : busiest_peer(node));
	if (!victim) {
		node->count.shed++;
		return fail(err, "too many connections");
	}
	node->count.evicted++;
	connection_close(victim, "evicted");
	return true;
}
