/* What a child has learnt or made, as ordinary PEM files in its state directory. */
#pragma once

#include "pki/store.h"

/* TRC updates are verified again, so the store must hold the installed ones first. */
void trust_store_load_archive(trust_store *store, const char *state_directory, nanos now);
