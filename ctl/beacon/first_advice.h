/*
 * Advice as Graft's first release, 0.1, gives and takes it, in a field of its own. That release
 * knows no notices, requests or withdrawals: it pushes paths, and expects to have them pushed.
 */
#pragma once

#include "beacon/advice.h"

/* Of our own advice. Empty if that is. */
struct advice_wire first_advice_from(struct advice_wire ours);
/* As advice_decode(). */
bool first_advice_decode(struct bytes wire, struct advice *advice);
