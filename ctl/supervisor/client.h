/* Asking every instance of an AS that runs on this machine. Both calls block. */
#pragma once

#include "util/report.h"

/* The sum of their tables. Fails if none answers; one that is dead shows as a problem. */
json_t *client_survey(const char *runtime_directory, enum topic topic, struct error *err);

/* On failure, `refusals` has gained the reasons, line by line. */
bool client_reload(const char *runtime_directory, GString *refusals);
