/*
 * The forwarding core compiled for userspace: one router's verdict on one packet. It does no I/O.
 */
#pragma once

#include "datapath/links.h"
#include "reason.h"

struct verdict {
	enum reason reason; /* REASON_NONE to forward */
	size_t link;        /* to forward on; for a link that is down, that one */
	struct endpoint to; /* the link's remote, or on the internal link the host or service */
	uint16_t egress;    /* the interface by which the packet was to leave the AS, once known */

	/* The SCMP error that is due, unless scmp_type is 0. Whether the offender is itself an SCMP
	 * error is not considered. */
	uint8_t scmp_type, scmp_code;
	uint16_t pointer;

	struct patch before_egress[2]; /* for forwarder_too_big() */
};

typedef struct forwarder forwarder;

/* Borrows `config` and `board`. A link without a slot on the board counts as up. */
struct forwarder *forwarder_new(const as_config *config, const struct router_config *router,
                                const struct forwarding_keys *keys, const struct link_board *board);
void forwarder_free(struct forwarder *forwarder);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(forwarder, forwarder_free)

/* Borrowed. The links of this router alone, by which `from` and verdict.link count. */
const struct link_list *forwarder_links(const struct forwarder *forwarder);

/*
 * Judges the UDP payload that came over link `from`, and rewrites it in place: ready to send if it
 * is to be forwarded, else as far as it got, which is what an SCMP reply is made from. The flag of
 * a router alert is cleared. `now` is wall time.
 */
struct verdict forwarder_judge(struct forwarder *forwarder, size_t from, uint8_t *packet,
                               size_t len, nanos now);
/* For a packet that was to be forwarded but does not fit: takes back the egress step, and turns the
 * verdict into REASON_TOO_BIG. */
void forwarder_too_big(struct verdict *verdict, uint8_t *packet);

/* "bad_mac"; "forwarded" for REASON_NONE. */
const char *reason_name(enum reason reason);
