/* The accounts of those who connect to us, and whose connection goes when there are too many. */
#pragma once

#include "rpc/connection.h"

struct peer {
	struct peer_id {
		isd_as ia;
		uint16_t interface;
		struct ip ip; /* within our AS, instead of those two */
	} id;
	GQueue connections; /* the least recently used first */
	size_t requests, bytes;
};

GHashTable *peer_table_new(void);
/* Counts an accepted connection as its peer's, and may close another to make room. */
bool peer_admit(struct connection *conn, struct peer_id id, struct error *err);
bool peer_has_memory(const rpc *node, const struct peer *peer);
/* Forgets a peer that has neither connections nor requests. */
void peer_release(rpc *node, struct peer *peer);
