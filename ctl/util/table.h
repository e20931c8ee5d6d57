/* Rows of JSON objects as an aligned text table. */
#pragma once

#include "util/json.h"
#include <stdio.h>

/* The keys are the headings. Arrays and objects are flattened; text is escaped. */
void table_print(FILE *out, json_t *rows);
