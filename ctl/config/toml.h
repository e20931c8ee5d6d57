/*
 * TOML as a tree like that of document.h, for importing the reference's files; Debian 12 has no C
 * library for it. Values of every type become text, and are checked by whoever uses them.
 */
#pragma once

#include "config/document.h"

/* NULL after adding a mistake. */
node *toml_read(const char *text, struct mistakes *mistakes);
