/* One version of a router process's links: their sockets, state and devices. Reloads replace it. */
#pragma once

#include "datapath/forwarder.h"
#include "router/binding.h"
#include "router/logbook.h"
#include "util/role.h"

struct link {
	const struct link_spec *spec;
	struct binding *binding;
	struct link_tally *tally;
	struct bfd_session *session; /* NULL without BFD; only with the BFD thread's lock */
	uint8_t *down;               /* on the board */
	__u64 *attended_until;       /* there too: after it, XDP keeps the session up for us */
	int device;                  /* by which its packets must arrive, or ANY_DEVICE */
	bool dark;                   /* that has no carrier */
	bool unsegmented;            /* its device refused to split a batch */
	struct rate_limit errors, requests;
};

struct wiring {
	const as_config *as;
	const struct router_config *router;
	struct forwarding_key signing_key;
	struct forwarder *forwarder;
	GHashTable *by_addresses;
	GHashTable *foreigners; /* of struct ip */
	GHashTable *outside;    /* of ifindex */
	struct link *internal;
	size_t count;
	struct link links[]; /* numbered as by the forwarder */
};

/* Borrows all. The caller sets each link's binding. */
struct wiring *wiring_new(struct settings settings, const char *name, struct logbook *logbook,
                          struct link_board *board);
void wiring_free(struct wiring *wiring);
/* So that a change of devices or a reload grants no new burst of replies. `old` may be NULL. */
void wiring_inherit_limits(struct wiring *wiring, const struct wiring *old);
/* From the body of MESSAGE_DEVICES. */
void wiring_set_devices(struct wiring *wiring, const json_t *devices);

/*
 * The link that a datagram came over. If `refusal` is not REASON_NONE, it only claims so or came
 * from a stranger, and is to be counted there and dropped. NULL if no link uses the binding.
 */
struct link *wiring_arrival(const struct wiring *wiring, const struct binding *binding,
                            const struct endpoint *source, int device, enum reason *refusal);

/* Remembers who the sender of a one-hop packet says that it is, for the doctor. */
void link_note_claims(struct link *link, struct bytes datagram);
