/* A lab as it is now, for people and for scripts. */
#pragma once

#include "lab/plan.h"
#include "util/json.h"

json_t *lab_status_json(const plan *lab);
void lab_status_print(const plan *lab);
