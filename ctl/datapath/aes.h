/* The tables and round keys of the XDP program's AES, in the form that bpf/aes.h describes. */
#pragma once

#include "config/config.h"
#include "maps.h"

/* `expanded` has room for each of `keys`. */
void fill_aes(__u64 tables[4][256], struct aes_key *expanded, const struct forwarding_keys *keys);
