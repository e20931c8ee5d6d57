/*
 * Runs scenarios on one network, on all cores, for the same sample of origins and of pairs. All
 * sums are of integers, so no result depends on which thread had which origin.
 */
#pragma once

#include "sim/engine.h"

struct study_options {
	uint64_t origins, pairs; /* the size of each sample; 0 for all */
	uint64_t seed, threads;
	uint64_t memory; /* in bytes; 0 for what the machine has free */
	void (*progress)(size_t origins_done,
	                 size_t origin_count); /* optional; one call at a time */
};

struct pair {
	uint32_t origin, destination;
	uint32_t optimum; /* known after the first run */
};

typedef struct study {
	const mesh *net;
	struct study_options options;
	uint32_t all_origins;
	uint64_t all_pairs; /* of the origins in the sample */
	GArray *origins;    /* uint32_t, ascending */
	GArray *pairs;      /* by origin */
	bool has_optima;
} study;

#define study_pairs(s) ((struct pair *)(s)->pairs->data)

/* The samples depend on the seed and the ASes, and not on the links. Borrows the network. */
study *study_new(const mesh *net, const struct study_options *options, struct error *err);
void study_free(study *s);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(study, study_free)

typedef struct findings {
	struct traffic *traffic; /* by arc, from the origins in the sample */
	uint32_t *capacities;    /* by pair */
	uint64_t *path_counts;   /* of all_pairs, how many have 0, 1, ... candidate_set_size */
	uint64_t outages;
} findings;

bool study_fits(const study *s, const struct scenario *scenario, struct error *err);
findings *study_run(study *s, const struct scenario *scenario);
void findings_free(findings *found);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(findings, findings_free)
