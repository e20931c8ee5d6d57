/* The EPIC extension: unsigned, so that it can be detached, and bound to its entry by a digest. */
#pragma once

#include "proto/extensions.pb-c.h"
#include "scion/mac.h"

#define EPIC_AUTHENTICATOR_LEN (FULL_MAC_LEN - MAC_LEN)
#define EPIC_DIGEST_LEN 16

/* False if an authenticator has the wrong length. */
bool epic_digest(const Pb__EpicDetachedExtension *epic, uint8_t digest[EPIC_DIGEST_LEN]);
