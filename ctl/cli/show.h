/* What the commands that show live state share. */
#pragma once

#include "cli/cli.h"
#include "util/report.h"

/* Prints the tables on a topic, as text or JSON. Returns the exit status. */
int show_topic(const struct invocation *call, enum topic topic, bool json);

/* Prints each row of the "problems" table with its remedy. */
void show_problems(json_t *tables);
/* One object with the ISD-AS and every table. */
void show_json(const as_config *config, json_t *tables);
