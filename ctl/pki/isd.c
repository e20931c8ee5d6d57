#include "pki/isd.h"
#include "pki/files.h"
#include "util/file.h"
#include <openssl/rand.h>

#define MASTER_KEY_LEN 16

/* Where each kind goes in an AS directory. */
static const struct {
	const char *folder, *key_name, *suffix;
} places[CERTIFICATE_KINDS] = {
	[CERTIFICATE_SENSITIVE] = {VOTING_FOLDER, "sensitive-voting.key", ".sensitive.crt"},
	[CERTIFICATE_REGULAR] = {VOTING_FOLDER, "regular-voting.key", ".regular.crt"},
	[CERTIFICATE_ROOT] = {CA_FOLDER, ROOT_KEY_NAME, ".root.crt"},
	[CERTIFICATE_CA] = {CA_FOLDER, "cp-ca.key", ".ca.crt"},
	[CERTIFICATE_AS] = {AS_FOLDER, "cp-as.key", ".pem"},
};

struct participant {
	struct isd_member member;
	struct credential held[CERTIFICATE_KINDS]; /* owned */
};

struct ceremony {
	uint16_t isd;
	GArray *participants;
	struct span as_validity, validity;
};

#define PARTICIPANTS(ceremony) ((struct participant *)(ceremony)->participants->data)

static void participant_clear(void *data)
{
	struct participant *who = data;

	FOR_EACH(held, who->held, CERTIFICATE_KINDS) {
		g_clear_pointer(&held->cert, certificate_unref);
		EVP_PKEY_free(held->key);
	}
}

static void assign_roles(struct ceremony *ceremony)
{
	struct isd_member any = {};

	FOR_EACH(who, PARTICIPANTS(ceremony), ceremony->participants->len) {
		any.voting |= who->member.voting;
		any.authoritative |= who->member.authoritative;
		any.issuing |= who->member.issuing;
	}
	FOR_EACH(who, PARTICIPANTS(ceremony), ceremony->participants->len) {
		who->member.voting |= who->member.core && !any.voting;
		who->member.authoritative |= who->member.core && !any.authoritative;
		who->member.issuing |= who->member.core && !any.issuing;
	}
}

static bool save(const struct participant *who, enum certificate_kind kind,
                 const struct credential *issuer, struct error *err)
{
	const struct credential *held = &who->held[kind];
	g_autofree char *folder =
		g_build_filename(who->member.directory, places[kind].folder, NULL);
	g_autofree char *key_path = g_build_filename(folder, places[kind].key_name, NULL);
	g_autofree char *path = g_strconcat(folder, "/", ia_file_stem(who->member.ia).chars,
	                                    places[kind].suffix, NULL);

	return key_create(key_path, held->key, err) &&
	       public_create(path,
	                     kind == CERTIFICATE_AS
	                             ? chain_encode(&(chain){held->cert, issuer->cert})
	                             : certificate_encode(held->cert),
	                     err);
}

static bool certify(const struct ceremony *ceremony, struct participant *who,
                    enum certificate_kind kind, const struct credential *issuer, struct error *err)
{
	g_autoptr(X509_NAME) subject = name_new(who->member.ia, kind, NULL, NULL);
	struct credential *held = &who->held[kind];
	struct certificate_template template = {
		.kind = kind,
		.subject = subject,
		.key = held->key = key_generate(CURVE_P256),
		.validity = kind == CERTIFICATE_AS ? ceremony->as_validity : ceremony->validity,
	};

	held->cert = certificate_issue(&template, issuer, err);
	return held->cert && save(who, kind, issuer, err);
}

static bool certify_authority(const struct ceremony *ceremony, struct participant *who,
                              struct error *err)
{
	if (who->member.voting && !(certify(ceremony, who, CERTIFICATE_SENSITIVE, NULL, err) &&
	                            certify(ceremony, who, CERTIFICATE_REGULAR, NULL, err)))
		return false;
	return !who->member.issuing ||
	       (certify(ceremony, who, CERTIFICATE_ROOT, NULL, err) &&
	        certify(ceremony, who, CERTIFICATE_CA, &who->held[CERTIFICATE_ROOT], err));
}

static bool certify_as(const struct ceremony *ceremony, struct participant *who, struct error *err)
{
	isd_as wanted = who->member.issuer ?: who->member.issuing ? who->member.ia : 0;

	FOR_EACH(ca, PARTICIPANTS(ceremony), ceremony->participants->len)
		if (ca->member.issuing && (!wanted || ca->member.ia == wanted))
			return certify(ceremony, who, CERTIFICATE_AS, &ca->held[CERTIFICATE_CA],
			               err);
	if (!wanted)
		return fail(err, "it has no core AS");
	return fail(err, "%s, the issuer of %s, is not an issuing AS of this ISD", ia_str(wanted),
	            ia_str(who->member.ia));
}

static GBytes *base_payload(const struct ceremony *ceremony, struct error *err)
{
	g_auto(trc_payload) payload;

	trc_payload_init(&payload);
	payload.id = (struct trc_id){ceremony->isd, 1, 1};
	payload.validity = ceremony->validity;
	payload.description = g_strdup_printf("ISD %u, for testing", ceremony->isd);
	FOR_EACH(who, PARTICIPANTS(ceremony), ceremony->participants->len) {
		if (who->member.core)
			g_array_append_val(payload.core_ases, who->member.ia);
		if (who->member.authoritative)
			g_array_append_val(payload.authoritative_ases, who->member.ia);
		FOR_EACH(held, who->held, CERTIFICATE_ROOT + 1)
			if (held->cert)
				g_ptr_array_add(payload.certificates, certificate_ref(held->cert));
	}
	payload.quorum = trc_count(&payload, CERTIFICATE_REGULAR) / 2 + 1;
	return trc_payload_encode(&payload, err);
}

/* Returns the base TRC as PEM. */
static GBytes *hold_ceremony(struct ceremony *ceremony, struct error *err)
{
	assign_roles(ceremony);
	FOR_EACH(who, PARTICIPANTS(ceremony), ceremony->participants->len)
		if (!certify_authority(ceremony, who, err))
			return NULL;
	FOR_EACH(who, PARTICIPANTS(ceremony), ceremony->participants->len)
		if (!certify_as(ceremony, who, err))
			return NULL;
	g_autoptr(GBytes) payload = base_payload(ceremony, err);

	if (!payload)
		return NULL;
	g_autoptr(envelope) signatures = envelope_new(bytes_of(payload));

	FOR_EACH(who, PARTICIPANTS(ceremony), ceremony->participants->len)
		FOR_EACH(held, who->held, who->member.voting ? CERTIFICATE_REGULAR + 1 : 0)
			envelope_sign(signatures, *held, ceremony->validity.from);
	g_autoptr(GBytes) der = envelope_encode(signatures);

	return pem_encode(bytes_of(der), TRC_LABEL);
}

static bool distribute(GBytes *pem, uint16_t isd, const struct isd_member *members, size_t count,
                       struct error *err)
{
	FOR_EACH(member, members, count) {
		g_autofree char *path =
			g_strdup_printf("%s/" TRC_FOLDER "/%s.trc", member->directory,
		                        trc_id_str(((struct trc_id){isd, 1, 1})));

		if (!public_create(path, g_bytes_ref(pem), err))
			return false;
	}
	return true;
}

static bool create_one(uint16_t isd, const struct isd_member *members, size_t count,
                       const struct isd_options *options, struct error *err)
{
	g_autoptr(GArray) participants = g_array_new(false, false, sizeof(struct participant));
	nanos from = whole_seconds(options->now - (options->backdate ?: HOUR));
	nanos until = whole_seconds(options->now + (options->as_lifetime ?: YEAR));
	struct ceremony ceremony = {isd, participants, {from, until}, {from, until + YEAR}};

	g_array_set_clear_func(participants, participant_clear);
	FOR_EACH(member, members, count)
		if (ISD_OF(member->ia) == isd)
			g_array_append_vals(participants, &(struct participant){*member}, 1);
	g_autoptr(GBytes) pem = hold_ceremony(&ceremony, err);

	return pem && distribute(pem, isd, members, count, err);
}

bool isd_create(const struct isd_member *members, size_t count, const struct isd_options *options,
                struct error *err)
{
	g_autoptr(GHashTable) seen = g_hash_table_new(NULL, NULL);

	FOR_EACH(member, members, count) {
		uint16_t isd = ISD_OF(member->ia);

		if (g_hash_table_add(seen, GUINT_TO_POINTER(isd)) &&
		    !create_one(isd, members, count, options, err))
			return fail_within(err, "ISD %u", isd);
	}
	return true;
}

static bool master_key_create(const char *directory, const char *name, struct error *err)
{
	g_autofree char *path = g_build_filename(directory, "keys", name, NULL);
	uint8_t key[MASTER_KEY_LEN], base64[2 * MASTER_KEY_LEN];

	MUST(RAND_priv_bytes(key, sizeof(key)) == 1);
	size_t len = EVP_EncodeBlock(base64, key, sizeof(key));
	bool created = file_create(path, (struct bytes){base64, len}, SECRET_MODE, err);

	OPENSSL_cleanse(key, sizeof(key));
	OPENSSL_cleanse(base64, sizeof(base64));
	return created;
}

bool master_keys_create(const char *directory, struct error *err)
{
	return master_key_create(directory, "master0.key", err) &&
	       master_key_create(directory, "master1.key", err);
}
