/*
 * The whole PKI of one or more ISDs made in one place, for labs and tests, in the directory layout
 * that the reference reads too. Every key is in one pair of hands: a real ISD uses `graft pki`.
 */
#pragma once

#include "scion/addr.h"
#include "util/clock.h"

/*
 * Where no AS of an ISD is voting, all its core ASes are; the same goes for authoritative and for
 * issuing.
 */
struct isd_member {
	isd_as ia;
	const char *directory; /* gains certs/ and crypto/ */
	bool core, voting, authoritative, issuing;
	isd_as issuer; /* 0: itself if it issues, else the first AS of its ISD that does */
};

struct isd_options {
	nanos now;
	nanos as_lifetime; /* from now; 0 for a year */
	nanos backdate;    /* how long ago everything became valid; 0 for an hour */
};

/* The members may be of several ISDs. Each gets the base TRC of them all. Overwrites nothing. */
bool isd_create(const struct isd_member *members, size_t count, const struct isd_options *options,
                struct error *err);

/* Writes keys/master0.key and keys/master1.key in an AS directory. Overwrites nothing. */
bool master_keys_create(const char *directory, struct error *err);
