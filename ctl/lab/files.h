/* What a lab's ASes have on disk: an AS file each, keys and certificates. */
#pragma once

#include "lab/plan.h"

/* Whether the keys that the lab file passes on make valid AS files. It writes nothing. */
bool files_check(const plan *lab, GString *mistakes);
bool files_write(const plan *lab, struct error *err);
