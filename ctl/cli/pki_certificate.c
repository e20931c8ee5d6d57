/* graft pki create, request and issue. */
#include "cli/pki.h"
#include "pki/renewal.h"
#include "util/file.h"

#define FIRST_VALIDITY (3 * DAY)
#define UNLIMITED ((struct span){INT64_MIN, INT64_MAX})

static const struct {
	const char *word;
	nanos lifetime;
} kinds[] = {
	[CERTIFICATE_SENSITIVE] = {"sensitive", 5 * YEAR},
	[CERTIFICATE_REGULAR] = {"regular", 5 * YEAR},
	[CERTIFICATE_ROOT] = {"root", 5 * YEAR},
	[CERTIFICATE_CA] = {"ca", YEAR},
};

struct options {
	const char *curve, *name, *subject_path, *issuer_path, *issuer_key_path;
	bool reuse_key;
	struct validity_options validity;
};

/* clang-format off */
#define SUBJECT_OPTIONS(given)                                                                    \
	{"name", 0, "TEXT", "the common name; else the ISD-AS and the kind", .text = &(given).name}, \
	{"subject", 0, "CERT", "copy the whole name of this certificate",                         \
	 .text = &(given).subject_path},                                                          \
	{"curve", 0, "CURVE", "P-256 (the default), P-384 or P-521", .text = &(given).curve},     \
	{"reuse-key", 0, NULL, "read KEY instead of making it", .flag = &(given).reuse_key}
#define ISSUER_OPTIONS(given, kind)                                                               \
	{"issuer", 0, "CERT", "the " kind " certificate that signs", .text = &(given).issuer_path}, \
	{"issuer-key", 0, "KEY", "its key", .text = &(given).issuer_key_path}
/* clang-format on */

static bool kind_parse(const char *word, enum certificate_kind *kind, struct error *err)
{
	for (*kind = 0; *kind < G_N_ELEMENTS(kinds); ++*kind)
		if (g_ascii_strcasecmp(word, kinds[*kind].word) == 0)
			return true;
	return fail(err,
	            "\"%s\" is not sensitive, regular, root or ca; an AS uses 'graft pki request'",
	            word);
}

static X509_NAME *subject_for(const struct options *given, const char *owner,
                              enum certificate_kind kind, struct error *err)
{
	isd_as ia;

	if (!pki_parse_ia(owner, &ia, err))
		return NULL;
	if (!given->subject_path)
		return name_new(ia, kind, given->name, err);
	g_autoptr(GPtrArray) models = certificates_load(given->subject_path, err);
	const certificate *model = models ? models->pdata[0] : NULL;

	if (model && given->name)
		error_set(err, "give --name or --subject, not both");
	else if (model && model->ia && model->ia != ia)
		error_set(err, "%s is a certificate of %s", given->subject_path, ia_str(model->ia));
	else if (model)
		return X509_NAME_dup(X509_get_subject_name(model->x509));
	return NULL;
}

static EVP_PKEY *key_for(const struct options *given, const char *path, struct error *err)
{
	enum curve curve;

	if (given->reuse_key)
		return key_load(path, err);
	return curve_parse(given->curve ?: "P-256", &curve, err) ? key_generate(curve) : NULL;
}

static bool load_issuer(const struct options *given, own_credential *issuer, struct error *err)
{
	if (!given->issuer_path || !given->issuer_key_path)
		return fail(err, "--issuer and --issuer-key are needed");
	return credential_load(given->issuer_path, given->issuer_key_path, issuer, err);
}

static void announce(const char *path, const certificate *cert)
{
	pki_say("%s: %s of %s, valid until %s", path, certificate_str(cert), ia_str(cert->ia),
	        time_str(cert->validity.until));
}

static bool create(const struct options *given, char **operands, struct error *err)
{
	const char *path = operands[2], *key_path = operands[3];
	struct certificate_template template = {};
	g_auto(own_credential) root = {};

	if (!kind_parse(operands[0], &template.kind, err))
		return false;
	if (template.kind != CERTIFICATE_CA && (given->issuer_path || given->issuer_key_path))
		return fail(err, "only a CA certificate has an issuer; the others sign themselves");
	if ((template.kind == CERTIFICATE_CA && !load_issuer(given, &root, err)) ||
	    !validity_choose(&given->validity,
	                     (struct span){-BACKDATE, kinds[template.kind].lifetime},
	                     root.cert ? root.cert->validity : UNLIMITED, &template.validity, err))
		return false;
	g_autoptr(X509_NAME) subject = subject_for(given, operands[1], template.kind, err);
	g_autoptr(EVP_PKEY) key = subject ? key_for(given, key_path, err) : NULL;

	template.subject = subject;
	template.key = key;
	g_autoptr(certificate) cert =
		key ? certificate_issue(&template, root.cert ? &root : NULL, err) : NULL;

	if (!cert || !pair_create(path, certificate_encode(cert),
	                          given->reuse_key ? NULL : key_path, key, err))
		return false;
	announce(path, cert);
	return true;
}

int pki_create(struct invocation *call)
{
	struct options given = {};
	struct error err;

	cli_parse(call,
	          (struct cli_option[]){SUBJECT_OPTIONS(given),
	                                VALIDITY_OPTIONS(given.validity, "5y, and 1y for a CA"),
	                                ISSUER_OPTIONS(given, "root"),
	                                {0}},
	          4, 4);
	return pki_status(create(&given, call->argv, &err), &err);
}

static bool request(const struct options *given, char **operands, struct error *err)
{
	const char *path = operands[1], *key_path = operands[2];
	g_autoptr(X509_NAME) subject = subject_for(given, operands[0], CERTIFICATE_AS, err);
	g_autoptr(EVP_PKEY) key = subject ? key_for(given, key_path, err) : NULL;

	if (!key)
		return false;
	g_autoptr(GBytes) der = request_create(subject, key);

	if (!pair_create(path, pem_encode(bytes_of(der), REQUEST_LABEL),
	                 given->reuse_key ? NULL : key_path, key, err))
		return false;
	pki_say("%s: send this request to the CA, and keep %s to yourself", path, key_path);
	return true;
}

int pki_request(struct invocation *call)
{
	struct options given = {};
	struct error err;

	cli_parse(call, (struct cli_option[]){SUBJECT_OPTIONS(given), {0}}, 3, 3);
	return pki_status(request(&given, call->argv, &err), &err);
}

static bool issue(const struct options *given, const char *request_path, const char *path,
                  struct error *err)
{
	g_autoptr(GBytes) content = file_read(request_path, PKI_MAX_FILE_SIZE, err);
	g_auto(own_credential) ca = {};
	struct span validity;
	isd_as ia;

	if (!content || !load_issuer(given, &ca, err) ||
	    !validity_choose(&given->validity, (struct span){-BACKDATE, FIRST_VALIDITY},
	                     ca.cert->validity, &validity, err))
		return false;
	g_autoptr(X509_REQ) asked = request_decode(bytes_of(content), &ia, err);

	if (!asked)
		return fail_within(err, "%s", request_path);
	g_autoptr(chain) issued = request_grant(asked, ca, validity, err);

	if (!issued || !public_create(path, chain_encode(issued), err))
		return false;
	announce(path, issued->as);
	return true;
}

int pki_issue(struct invocation *call)
{
	struct options given = {};
	struct error err;

	cli_parse(call,
	          (struct cli_option[]){
			  ISSUER_OPTIONS(given, "CA"), VALIDITY_OPTIONS(given.validity, "3d"), {0}},
	          2, 2);
	return pki_status(issue(&given, call->argv[0], call->argv[1], &err), &err);
}
