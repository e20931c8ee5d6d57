/* A small ISD in memory: two voters, one root and its CA. Everything lives as long as the cast. */
#pragma once

#include "pki/store.h"

#define T0 (INT64_C(1800000000) * SECOND)
#define CORE_IA IA(1, 0xff0000000110)
#define OTHER_CORE_IA IA(1, 0xff0000000120)
#define LEAF_IA IA(1, 0xff0000000111)

struct cast {
	nanos now;
	GPtrArray *certificates, *keys, *chains, *trcs;
	struct credential sensitive[2], regular[2], root, ca;
	trc *base;
};

/* The indices of the base TRC's certificates, for votes. */
enum {
	SENSITIVE_0,
	SENSITIVE_1,
	REGULAR_0,
	REGULAR_1,
	ROOT
};

struct cast *cast_new(nanos now);
void cast_free(struct cast *cast);
/* For cmocka: a cast at T0. */
int cast_setup(void **state);
int cast_teardown(void **state);

/* Valid from a day ago for ten years, on P-256. */
struct credential cast_authority(struct cast *cast, enum certificate_kind kind, isd_as ia,
                                 const struct credential *issuer);

struct member {
	chain *chain;
	EVP_PKEY *key;
};

struct member cast_member(struct cast *cast, isd_as ia, const struct credential *ca,
                          struct span validity, enum curve curve);

/* The successor of `previous` with no change but the serial number, and both regular votes. */
void cast_draft(const trc *previous, trc_payload *payload);
void payload_replace(trc_payload *payload, unsigned index, certificate *cert);
/* The list of signers ends with NULL. */
trc *cast_sign(struct cast *cast, const trc_payload *payload, ...);
/* The base's successor, beginning at `from`, with a new root, whose CA it sets. */
trc *cast_new_root(struct cast *cast, nanos from, nanos grace_period, struct credential *ca);

#define assert_refused(accepted, err, words)                                       \
	do {                                                                       \
		assert_false(accepted);                                            \
		if (!strstr((err).text, words))                                    \
			fail_msg("\"%s\" does not say \"%s\"", (err).text, words); \
	} while (0)
