/* A plan's namespaces and devices, in the kernel. */
#pragma once

#include "lab/plan.h"

bool network_build(const plan *lab, struct error *err);

/*
 * A direct link goes down at the end `side`, and the other loses its carrier. A switched link goes
 * down in the middle, where only BFD can notice.
 */
bool network_set_link(const plan *lab, const struct lab_link *link, int side, bool up,
                      struct error *err);
bool network_link_is_up(const plan *lab, const struct lab_link *link);
