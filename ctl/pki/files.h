/* Keys, certificates and TRCs on disk, where the reference keeps them. Errors name the path. */
#pragma once

#include "pki/chain.h"

/* Within an AS directory. */
#define TRC_FOLDER "certs"
#define AS_FOLDER "crypto/as"
#define CA_FOLDER "crypto/ca"
#define VOTING_FOLDER "crypto/voting"
#define ROOT_KEY_NAME "cp-root.key"

#define PUBLIC_MODE 0644
#define SECRET_MODE 0600

/* "ISD1-ASff00_0_110" */
struct text ia_file_stem(isd_as ia);

trc *trc_load(const char *path, struct error *err);
chain *chain_load(const char *path, struct error *err);
GPtrArray *certificates_load(const char *path, struct error *err);
/* The file must hold exactly one. */
certificate *certificate_load(const char *path, struct error *err);
EVP_PKEY *key_load(const char *path, struct error *err);

/* Neither overwrites. public_create() takes `content`. */
bool key_create(const char *path, const EVP_PKEY *key, struct error *err);
bool public_create(const char *path, GBytes *content, struct error *err);
