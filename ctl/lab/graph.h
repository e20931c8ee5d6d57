/* Pictures of a topology. `down` has an element for each link. */
#pragma once

#include "lab/topology.h"
#include <stdio.h>

void graph_print_dot(FILE *out, const topology *network, const bool *down);
void graph_print_svg(FILE *out, const topology *network, const bool *down);
