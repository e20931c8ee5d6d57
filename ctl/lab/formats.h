/* The keys of the two kinds of topology file. Both fill a struct topology. */
#pragma once

#include "config/schema.h"

extern const struct section lab_file_section, topo_file_section;
