/* The commonest slips in YAML, JSON and TOML, which a parser's own words do not name. */
#pragma once

#include "util/base.h"

/* For a line, from 1, at which parsing failed. NULL if it shows none. */
const char *slip_on_line(const char *text, size_t line, bool is_yaml);
