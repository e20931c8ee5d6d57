/* The subcommands of `graft pki`. None of them overwrites a file. */
#pragma once

#include "cli/cli.h"
#include "pki/files.h"
#include "util/json.h"

int pki_create(struct invocation *call);
int pki_request(struct invocation *call);
int pki_issue(struct invocation *call);
int pki_renew(struct invocation *call);
int pki_payload(struct invocation *call);
int pki_sign(struct invocation *call);
int pki_combine(struct invocation *call);
int pki_verify(struct invocation *call);
int pki_inspect(struct invocation *call);

/* The exit status of a command that has either done its work or set `err`. */
int pki_status(bool done, const struct error *err);
/* A line on standard output, escaped: names in certificates are anybody's text. */
PRINTF(1, 2) void pki_say(const char *format, ...);

struct validity_options {
	const char *not_before;
	nanos length; /* 0 if not given */
};

/* clang-format off */
#define VALIDITY_OPTIONS(given, usual)                                                         \
	{"not-before", 0, "TIME", "when it begins, as 2030-01-31T12:00:00Z; else now",         \
	 .text = &(given).not_before},                                                         \
	{"validity", 0, "DURATION", "how long it lasts; else " usual, .duration = &(given).length}
/* clang-format on */

/* What was not given is taken from `usual`, which counts from now, and cut to `limit`. */
bool validity_choose(const struct validity_options *given, struct span usual, struct span limit,
                     struct span *validity, struct error *err);

/* One AS, without wildcards. */
bool pki_parse_ia(const char *text, isd_as *ia, struct error *err);

/* A credential that owns its two parts. */
typedef struct credential own_credential;
bool credential_load(const char *cert_path, const char *key_path, own_credential *credential,
                     struct error *err);
void credential_clear(own_credential *credential);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(own_credential, credential_clear)

/* Writes both or neither; the key only if it has a path. Takes `content`. */
bool pair_create(const char *path, GBytes *content, const char *key_path, const EVP_PKEY *key,
                 struct error *err);
