/*
 * Which paths a host may use, in the reference's two languages. Both are made of hop predicates:
 * "1", "1-ff00:0:110", "1-ff00:0:110#2" (in or out) or "1-ff00:0:110#2,3", with 0 for any.
 *
 * A sequence is a regular expression over the ASes of a path: "0* 1-ff00:0:110|1-ff00:0:120 0*".
 * An ACL is a list of which the first match decides for each interface: "- 1-ff00:0:110#2, +".
 */
#pragma once

#include "scion/addr.h"

#define MAX_PREDICATES 128 /* in a sequence, and in an ACL */

/* A path is a list of these: one for its first and its last AS, and two for each in between. */
struct path_interface {
	isd_as ia;
	uint16_t id;
};

typedef struct path_policy path_policy;

/* Either text may be NULL or blank, and then allows every path. */
path_policy *path_policy_parse(const char *sequence, const char *acl, struct error *err);
void path_policy_free(path_policy *policy);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(path_policy, path_policy_free)

/* A NULL policy allows everything. The time taken is linear in `count`. */
bool path_policy_allows(const path_policy *policy, const struct path_interface *interfaces,
                        size_t count);
