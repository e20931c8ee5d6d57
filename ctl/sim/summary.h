/* Findings as JSON, from which tables and plots are made. docs/simulator.md lists the keys. */
#pragma once

#include "sim/study.h"
#include "util/json.h"

/* The network and the samples; after a run, with the distribution of the optimum. */
json_t *summarize_study(const study *s);
/* Traffic is scaled from the sample of origins to all of them. */
json_t *summarize_run(const study *s, const struct scenario *scenario, const findings *found);
/* Adds a row for each interface and each pair. */
void summarize_details(const study *s, const findings *found, json_t *run);
/* A row for each pair whose capacity or optimum differs. The studies have the same samples. */
json_t *summarize_changes(const study *before, const findings *found_before, const study *after,
                          const findings *found_after);
