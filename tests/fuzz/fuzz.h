/*
 * Each target feeds one family of parsers, and aborts where an invariant does not hold. fuzzer.c
 * runs one under libFuzzer, and replay.c runs them all as unit tests. Both start in the tree's
 * root.
 */
#pragma once

#include "util/clock.h"

#define FUZZ_TARGETS(X) \
	X(packet) X(segment) X(pki) X(http2) X(quic) X(frame) X(config) X(lab) X(import) X(policy)

struct target {
	size_t max_len;
	const char *words; /* for the dictionary, between spaces; a seed's own words join them */
	/* Adds well-formed inputs, as GBytes. Returns the state that the other two get. */
	void *(*set_up)(GPtrArray *seeds);
	/* Whether the input was well-formed. */
	bool (*test)(void *state, struct bytes input);
	void (*tear_down)(void *state); /* optional */
};

#define X(name) extern const struct target name##_target;
FUZZ_TARGETS(X)
#undef X

#define YAML_WORDS \
	"&a *a <<: --- ... !!str ~ null {} [] | > \" ' \\0 \t \r\n \xff\xfe 65535 65536 -1"

GPtrArray *seeds_new(void);
void seed_text(GPtrArray *seeds, const char *text);
/* Adds each file that matches, and returns how many. */
size_t seed_files(GPtrArray *seeds, const char *pattern);

/* Both take off the front of an input, and make do with what is left of it. */
uint8_t take_byte(struct bytes *input);
/* Two bytes of length and that many more. It is a copy, so that ASan guards its end. */
GBytes *take_piece(struct bytes *input);
void put_piece(GByteArray *seed, struct bytes piece);

#define BYTES(text) ((struct bytes){(const uint8_t *)(text), strlen(text)})

#define SCRATCH_PREFIX "graft-fuzz-"

/* A new empty folder, for parsers that take a path. */
char *scratch_new(void);
/* Removes it with its files. */
void scratch_free(void *folder);
/* Returns the file's path. */
char *scratch_write(const char *folder, const char *name, struct bytes content);
