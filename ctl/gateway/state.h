/*
 * The gateway child, shared only within this folder. It knows remote ASes from the file; in each it
 * discovers gateways and keeps a session with them; and a session has lanes, the paths to that
 * gateway that it probes. The best lanes that answer carry the traffic, and the rest stand by.
 */
#pragma once

#include "gateway/errand.h"
#include "gateway/lpm.h"
#include "gateway/outbox.h"
#include "gateway/reassembly.h"
#include "gateway/rules.h"
#include "host/remote_source.h"
#include "trust/service.h"

#define MAX_SESSIONS 8 /* with one AS */
#define SPARE_LANES 3
/* Those in use stay until others have taken over. */
#define MAX_LANES (2 * MAX_PATHS_IN_USE + SPARE_LANES)
/* The tag of a configured prefix in the table. That of a learnt one is its session's place. */
#define ANY_SESSION MAX_SESSIONS

struct lane {
	struct session *session;
	full_path *path;
	nanos announced;  /* the latency in its beacons, or 0 */
	nanos round_trip; /* smoothed */
	bool alive, in_use;
	unsigned unanswered;   /* probes in a row */
	nanos asked_since;     /* the first of them */
	uint16_t reported_mtu; /* by a router, below that in the beacons */
	nanos reported_until;
	struct stream stream;
};

struct gateway_addresses {
	struct endpoint control, data, probe;
};

struct session {
	struct remote_as *remote;
	struct gateway_addresses addresses;
	GArray *interfaces; /* of uint64_t, by which paths may enter its AS; empty for any */

	struct lane *lanes[MAX_LANES], *in_use[MAX_PATHS_IN_USE];
	size_t lane_count, in_use_count;
	bool up;              /* if not, the lanes last in use are still tried */
	GHashTable *failures; /* from a path's fingerprint to when its lane died */

	struct errand fetch;
	nanos fetched;              /* 0 before the first answer, and after the hold time */
	GArray *offered, *accepted; /* prefixes */
	bool offers_too_many;
};

struct known_path {
	full_path *path;
	nanos announced;
};

struct remote_as {
	struct gateway *gateway;
	isd_as ia;
	const struct remote_as_config *config;
	path_policy *policy;
	GArray *acceptable; /* prefixes */

	struct errand lookup, discovery;
	struct path_search *search;
	GArray *paths;                          /* of struct known_path */
	struct scion_addr discovery_server;     /* the one that answered last, or the service */
	struct session *sessions[MAX_SESSIONS]; /* with gaps; the first that is up is used */

	struct timer *tick;
	nanos created, busy_until; /* it is probed at the full rate while it is busy */
	bool published;            /* the keeper has heard which prefixes were learnt */
	struct rate_limit probe_answers;

	struct reassembly reassembly;
	struct traffic sent, received;
	uint64_t foreign_sources, probes, probe_replies, path_changes;
	struct ip last_foreign_source;
	nanos last_foreign_time;
};

struct gateway {
	struct event_base *loop;
	char *name;
	struct channel *keeper;
	const as_config *as;
	const struct gateway_config *config;

	rpc *node;
	trust_service *trust;
	remote_source *source;
	path_finder *finder;

	struct gateway_addresses bound;
	struct error bind_error; /* from the last reload, or empty */
	struct ip_tunnel *tunnel;
	scion_socket *probe_socket;
	uint64_t probe_token; /* tells replies to our probes from the probes of others */
	uint32_t next_stream;

	GHashTable *remotes; /* by ISD-AS */
	lpm *table;          /* its owners are remote ASes */
	struct timer *rebuild;
	nanos rebuild_time;

	uint64_t discards[DISCARD_REASONS];
	isd_as last_unknown_as;
	nanos last_unknown_time, last_loop_time;
};

#define FOR_EACH_SESSION(item, remote)                   \
	FOR_EACH(item, (remote)->sessions, MAX_SESSIONS) \
		if (*item)

static inline struct remote_as *gateway_remote(const struct gateway *gateway, isd_as ia)
{
	return g_hash_table_lookup(gateway->remotes, &ia);
}

/* remote_as.c */
struct remote_as *remote_as_new(struct gateway *gateway, const struct remote_as_config *config);
void remote_as_free(void *arg);
void remote_as_apply(struct remote_as *remote, const struct remote_as_config *config);
/* Traffic is flowing. */
void remote_as_wake(struct remote_as *remote, nanos now);
/* The prefixes learnt from one of its gateways have changed. */
void remote_as_publish(struct remote_as *remote);
/* Whether the address lies in one of its prefixes, configured or learnt. */
bool remote_as_has(const struct remote_as *remote, int family, const uint8_t *address);
/* The first that is up, else the first that ever was; or NULL. */
const struct session *remote_as_session(const struct remote_as *remote);
/* Whoever has the longest prefix; of several, the first that is up. Never a shorter prefix. */
const struct session *session_for(const struct lpm_entry *longest);

/* session.c */
struct session *session_new(struct remote_as *remote, const struct gateway_addresses *addresses);
void session_free(struct session *session);
/* Cuts the prefixes on offer to those that the rules accept. True if the result has changed. */
bool session_accept(struct session *session);
/* Drops the prefixes if the gateway has not repeated them for the hold time. */
void session_expire(struct session *session, nanos now);

/* lanes.c */
/* After any change of the known paths, the policy or the addresses. */
void lanes_renew(struct session *session, nanos now);
/* Judges each lane by its earlier probes, and sends the next. */
void lanes_probe(struct session *session, nanos now);
void lanes_clear(struct session *session);
/* By the ID of its stream. `remote` may be NULL, and so may the result. */
struct lane *lane_find(const struct remote_as *remote, uint64_t stream);
void lane_note_reply(struct lane *lane, nanos round_trip, nanos now);
void lane_note_failure(struct lane *lane, nanos now);
/* A router could not pass on one of its frames. */
void lane_note_mtu(struct lane *lane, uint16_t mtu, nanos now);

/* probe.c */
scion_socket *probe_socket_open(struct gateway *gateway, const struct endpoint *address,
                                struct error *err);
void probe_lane(const struct session *session, const struct lane *lane, nanos now);

/* gateway_report.c */
void gateway_report(const struct gateway *gateway, struct report *report);
/* gateway_doctor.c */
void gateway_diagnose(const struct gateway *gateway, struct report *report);
