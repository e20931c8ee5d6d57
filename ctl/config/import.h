/* From the reference's AS directory to an AS file that uses its keys and certificates in place. */
#pragma once

#include "util/base.h"

/*
 * The text of the AS file, which is still to be checked; `notes` gains a line for each setting that
 * was not carried over. NULL if a file cannot be read, and then `mistakes` has gained lines.
 */
char *config_import(const char *directory, GString *notes, GString *mistakes);
