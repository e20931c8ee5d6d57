/* The `control`, `beaconing`, `lookup`, `ca` and `renewal` sections. */
#pragma once

#include "config/entry.h"
#include "util/clock.h"

#define MAX_SET_SIZE 10000 /* of the beacons that a policy keeps or chooses */

struct control_config {
	struct entry entry;
	struct endpoint daemon; /* where it serves the daemon API; no family if nowhere */
};

enum selection {
	SELECTION_SHORTEST,
	SELECTION_DIVERSITY
};

/* Beacons from a neighbour that matches `from` may, or may not, go to one that matches `to`. */
struct transit_rule {
	isd_as from, to; /* wildcards allowed */
	bool allow;
};

/* The paper's constants: see docs/diversity.md. */
struct diversity_config {
	double alpha, beta, gamma, threshold, max_jointness;
	double appetite; /* with advice: the share of its links that an AS wants an exit for */
	bool advice;
	uint32_t plenty; /* with advice: beyond so many, only paths that add capacity are kept */
};

struct policy_config {
	enum selection selection;
	struct diversity_config diversity;
	uint32_t best_set_size, candidate_set_size;
	uint32_t max_hops, max_peers; /* no limit on peers if 0 */
	uint32_t min_disjoint_links;  /* that a beacon must not share with each earlier choice */
	nanos min_lifetime;           /* that a beacon must have left */
	nanos hop_lifetime;           /* of the hop fields that we add */
	bool allow_isd_loops;
	isd_as *excluded; /* "2-0" is an ISD, "0-ff00:0:110" an AS in any ISD */
	size_t excluded_count;
	struct transit_rule *transit; /* the first match decides; without one, allowed */
	size_t transit_count;
};

/*
 * One policy from YAML text, as config_parse() reads a file. What it points at is added to
 * `memory`, an array that frees with g_free().
 */
bool policy_parse(const char *path, const char *text, struct policy_config *policy,
                  GPtrArray *memory, GString *mistakes);

struct beaconing_config {
	nanos origination_interval, propagation_interval, registration_interval;
	/* How much younger a beacon that says nothing new must be to count. */
	nanos refresh_interval;
	bool epic;
	const char *note;
	struct policy_config policy; /* only the defaults of the next four */
	struct policy_config propagation, up, down, core;
};

struct lookup_config {
	nanos refresh_interval;
};

struct ca_config {
	bool enabled;
	nanos validity; /* of the AS certificates that it issues */
};

struct renewal_config {
	bool enabled;
	nanos before; /* renew when this much validity is left; 0: decided by the validity */
	isd_as ca;    /* 0: the issuer of the current certificate */
};
