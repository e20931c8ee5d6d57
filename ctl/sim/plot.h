/* SVG plots of a report, with a line for each run, after the paper's Figures 5 to 9. */
#pragma once

#include "util/json.h"

/* `report` is summarize_study() with an array `runs` of summarize_run(). */
bool plots_write(const json_t *report, const char *folder, struct error *err);
