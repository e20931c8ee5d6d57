/* The report of `graft sim` as text, made from what --json prints. */
#pragma once

#include "util/json.h"

void sim_report_print(const json_t *report);
