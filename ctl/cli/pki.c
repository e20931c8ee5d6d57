#include "cli/pki.h"
#include "util/text.h"
#include <stdio.h>
#include <unistd.h>

#define MAX_VALIDITY (40 * YEAR)

static const struct command commands[] = {
	{"create", "KIND ISD-AS CERT KEY",
         "Make a sensitive, regular, root or ca certificate and its key", pki_create},
	{"request", "ISD-AS REQUEST KEY", "Make a key and a request for an AS's first certificate",
         pki_request},
	{"issue", "REQUEST CHAIN", "Answer a request with a certificate chain", pki_issue},
	{"renew", "", "Get a new certificate from the CA now, over the network", pki_renew},
	{"payload", "PAYLOAD CERT...", "Draft a base TRC or an update, and say who must sign it",
         pki_payload},
	{"sign", "PAYLOAD CERT KEY PART", "Sign a TRC's payload", pki_sign},
	{"combine", "TRC PART...", "Join the signed parts into a TRC, and verify it", pki_combine},
	{"verify", "FILE...", "Check each TRC against the one before it, and chains against them",
         pki_verify},
	{"inspect", "FILE...", "Show a TRC, payload, certificate, chain, request or key",
         pki_inspect},
	{0},
};

int command_pki(struct invocation *call)
{
	return cli_dispatch(call, commands);
}

int pki_status(bool done, const struct error *err)
{
	return done ? EXIT_OK : cli_fail("%s", err->text);
}

void pki_say(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	g_autofree char *line = g_strdup_vprintf(format, args);
	va_end(args);
	g_autofree char *escaped = text_escape(line);

	puts(escaped);
}

static bool time_parse(const char *text, nanos *time, struct error *err)
{
	g_autoptr(GDateTime) parsed = g_date_time_new_from_iso8601(text, NULL);

	if (!parsed || g_date_time_get_year(parsed) < 1970 || g_date_time_get_year(parsed) > 2170)
		return fail(err, "\"%s\" is not a time such as 2030-01-31T12:00:00Z", text);
	*time = g_date_time_to_unix(parsed) * SECOND;
	return true;
}

bool validity_choose(const struct validity_options *given, struct span usual, struct span limit,
                     struct span *validity, struct error *err)
{
	nanos start = wall_time();

	if (given->length < 0 || given->length > MAX_VALIDITY)
		return fail(err, "--validity is at most %s", duration_str(MAX_VALIDITY));
	if (given->not_before && !time_parse(given->not_before, &start, err))
		return fail_within(err, "--not-before");
	validity->from =
		whole_seconds(given->not_before ? start : MAX(start + usual.from, limit.from));
	validity->until = whole_seconds(given->length ? start + given->length
	                                              : MIN(start + usual.until, limit.until));
	return validity->from < validity->until ||
	       fail(err, "it would begin at %s and end at %s", time_str(validity->from),
	            time_str(validity->until));
}

bool pki_parse_ia(const char *text, isd_as *ia, struct error *err)
{
	return ia_parse(text, ia, err) && ia_is_single(*ia, err);
}

bool credential_load(const char *cert_path, const char *key_path, own_credential *credential,
                     struct error *err)
{
	if (!(credential->cert = certificate_load(cert_path, err)) ||
	    !(credential->key = key_load(key_path, err)))
		return false;
	return certificate_has_key(credential->cert, credential->key) ||
	       fail(err, "%s is not the key of %s", key_path, cert_path);
}

void credential_clear(own_credential *credential)
{
	g_clear_pointer(&credential->cert, certificate_unref);
	EVP_PKEY_free(credential->key);
}

bool pair_create(const char *path, GBytes *content, const char *key_path, const EVP_PKEY *key,
                 struct error *err)
{
	g_autoptr(GBytes) taken = content;

	if (key_path && !key_create(key_path, key, err))
		return false;
	if (public_create(path, g_steal_pointer(&taken), err))
		return true;
	if (key_path)
		unlink(key_path);
	return false;
}
