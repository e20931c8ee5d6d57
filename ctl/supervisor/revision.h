/* One reading of the AS file, with all that follows from it on this machine. */
#pragma once

#include "config/config.h"
#include "supervisor/sandbox.h"
#include "util/role.h"

typedef struct revision {
	as_config *as;
	struct forwarding_keys keys; /* read only if an entry of ours needs them */
	struct account account;
	GPtrArray *entries; /* those that this instance runs */
} revision;

/* `before` is the one running, or NULL. On failure, `mistakes` has gained a line for each. */
revision *revision_load(const char *path, const char *const *only, const revision *before,
                        GString *mistakes);
void revision_free(revision *self);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(revision, revision_free)

/* Borrowed; NULL unless this instance runs it. */
const struct entry *revision_entry(const revision *self, const char *name);
struct settings revision_settings(const revision *self, enum entry_kind kind);

const struct role *role_of(enum entry_kind kind);
const char *role_name(enum entry_kind kind);
