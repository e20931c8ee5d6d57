/* What a child gives up before it reads its first packet. */
#pragma once

#include "util/base.h"
#include <sys/types.h>

struct account {
	uid_t uid;
	gid_t gid;
};

/* NULL means "graft", or else "nobody". Whoever is not root stays who they are. */
bool account_find(const char *user, struct account *account, struct error *err);

/* Creates a folder that only the account can enter, or hands an existing one over to it. */
bool account_own_directory(const struct account *account, const char *path, struct error *err);

/* Unmaps what was inherited of the memory that keepers share with XDP and the routers. */
bool sandbox_drop_shared_memory(struct error *err);

/* Becomes the account, with no capabilities and only the system calls that a role needs. */
bool sandbox_enter(const struct account *account, struct error *err);
