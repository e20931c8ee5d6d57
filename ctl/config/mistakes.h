/* What is wrong with one file, gathered in any order and told in the order of its lines. */
#pragma once

#include "util/base.h"

#define MAX_MISTAKES 100 /* the rest are only counted */

struct mistakes {
	const char *file;
	size_t count;
	GArray *told;
};

/* `line` may be 0 and `key` "" where there is none. */
void mistakes_add(struct mistakes *mistakes, unsigned line, const char *key, const char *text);
/* Appends a line "FILE:LINE: KEY: text" for each, and forgets them. True if there were none. */
bool mistakes_flush(struct mistakes *mistakes, GString *out);
/* Appends one line about a file as a whole. `file` is NULL if the text names it. */
void mistakes_add_alone(GString *out, const char *file, const char *text);
