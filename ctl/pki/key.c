#include "pki/key.h"
#include "util/text.h"
#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/pem.h>

G_DEFINE_AUTOPTR_CLEANUP_FUNC(EVP_PKEY_CTX, EVP_PKEY_CTX_free)

static const struct {
	const char *name;
	int nid;
	const EVP_MD *(*hash)(void);
} curves[CURVE_COUNT] = {
	[CURVE_P256] = {"P-256", NID_X9_62_prime256v1, EVP_sha256},
	[CURVE_P384] = {"P-384", NID_secp384r1, EVP_sha384},
	[CURVE_P521] = {"P-521", NID_secp521r1, EVP_sha512},
};

const char *curve_name(enum curve curve)
{
	return curves[curve].name;
}

const EVP_MD *curve_hash(enum curve curve)
{
	return curves[curve].hash();
}

bool curve_parse(const char *name, enum curve *curve, struct error *err)
{
	for (*curve = 0; *curve < CURVE_COUNT; ++*curve)
		if (g_ascii_strcasecmp(name, curves[*curve].name) == 0)
			return true;
	return fail(err, "\"%s\" is not P-256, P-384 or P-521", name);
}

bool key_id_from_bytes(struct bytes bytes, struct key_id *id)
{
	if (bytes.len == 0 || bytes.len > sizeof(id->bytes))
		return false;
	*id = (struct key_id){.len = bytes.len};
	memcpy(id->bytes, bytes.data, bytes.len);
	return true;
}

bool key_id_equal(const struct key_id *a, const struct key_id *b)
{
	return memcmp(a, b, sizeof(*a)) == 0;
}

struct text key_id_text(const struct key_id *id)
{
	g_autofree char *hex = hex_encode((struct bytes){id->bytes, id->len});

	return text_of("%s", hex);
}

EVP_PKEY *key_generate(enum curve curve)
{
	EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", curves[curve].name);

	MUST(key);
	return key;
}

static bool passes(int (*check)(EVP_PKEY_CTX *), const EVP_PKEY *key)
{
	g_autoptr(EVP_PKEY_CTX) context = EVP_PKEY_CTX_new_from_pkey(NULL, (EVP_PKEY *)key, NULL);
	bool valid = context && check(context) == 1;

	ERR_clear_error();
	return valid;
}

/* OpenSSL decodes the point at infinity, under which anyone can sign, so the point is checked. */
bool key_curve(const EVP_PKEY *key, enum curve *curve)
{
	char group[32];

	if (!key || !EVP_PKEY_is_a(key, "EC") ||
	    !EVP_PKEY_get_group_name(key, group, sizeof(group), NULL))
		return false;
	for (*curve = 0; *curve < CURVE_COUNT; ++*curve)
		if (OBJ_sn2nid(group) == curves[*curve].nid)
			return passes(EVP_PKEY_public_check_quick, key);
	return false;
}

const EVP_MD *key_hash(const EVP_PKEY *key)
{
	enum curve curve;

	MUST(key_curve(key, &curve));
	return curve_hash(curve);
}

EVP_PKEY *key_ref(EVP_PKEY *key)
{
	MUST(EVP_PKEY_up_ref(key));
	return key;
}

/* Without this, OpenSSL would ask at the terminal. */
static int no_password(char *buffer, int size, int writing, void *arg)
{
	return -1;
}

static EVP_PKEY *read_pem(const void *text, size_t len)
{
	g_autoptr(BIO) in = BIO_new_mem_buf(text, len);

	return PEM_read_bio_PrivateKey(in, NULL, no_password, NULL);
}

static EVP_PKEY *read_der(struct bytes der)
{
	return d2i_AutoPrivateKey(NULL, &der.data, der.len);
}

/* The last resort, because converting text can leave copies of it in freed memory. */
static EVP_PKEY *read_converted(struct bytes content)
{
	g_autofree char *text = text_decode(content, NULL);

	if (!text)
		return NULL;
	EVP_PKEY *key = read_pem(text, strlen(text));

	explicit_bzero(text, strlen(text));
	return key;
}

static EVP_PKEY *read_key(struct bytes content)
{
	return read_pem(content.data, content.len) ?: read_der(content) ?: read_converted(content);
}

static bool check_key(const EVP_PKEY *key, struct error *err)
{
	enum curve curve;

	if (!key)
		return fail(err, "not an unencrypted private key in PEM or DER");
	if (!key_curve(key, &curve))
		return fail(err, "not a key on P-256, P-384 or P-521");
	/* OpenSSL believes the public half in the file, which would still match a certificate. */
	return passes(EVP_PKEY_pairwise_check, key) ||
	       fail(err, "the key is damaged: its private and public halves do not match");
}

bool key_use_common_form(EVP_PKEY *key)
{
	return EVP_PKEY_set_utf8_string_param(key, OSSL_PKEY_PARAM_EC_ENCODING,
	                                      OSSL_PKEY_EC_ENCODING_GROUP) == 1 &&
	       EVP_PKEY_set_utf8_string_param(key, OSSL_PKEY_PARAM_EC_POINT_CONVERSION_FORMAT,
	                                      OSSL_PKEY_EC_POINT_CONVERSION_FORMAT_UNCOMPRESSED) ==
	               1;
}

EVP_PKEY *key_decode(struct bytes content, struct error *err)
{
	g_autoptr(EVP_PKEY) key = content.len ? read_key(content) : NULL;

	ERR_clear_error();
	if (!check_key(key, err))
		return NULL;
	MUST(key_use_common_form(key));
	return g_steal_pointer(&key);
}

GBytes *key_encode(const EVP_PKEY *key)
{
	BIO *out = BIO_new(BIO_s_secmem());
	char *text;

	MUST(out && PEM_write_bio_PrivateKey(out, key, NULL, NULL, 0, NULL, NULL));
	long len = BIO_get_mem_data(out, &text);

	return g_bytes_new_with_free_func(text, len, (GDestroyNotify)BIO_vfree, out);
}

/* OpenSSL 3 looks algorithms up by name, under a lock, in each call that is not given one. */
struct ecdsa {
	EVP_PKEY_CTX *prepared; /* only ever copied */
	EVP_MD *hashes[CURVE_COUNT];
};

static struct ecdsa *ecdsa_new(EVP_PKEY *key, int (*prepare)(EVP_PKEY_CTX *))
{
	struct ecdsa *ecdsa = g_new(struct ecdsa, 1);

	ecdsa->prepared = EVP_PKEY_CTX_new_from_pkey(NULL, key, NULL);
	MUST(ecdsa->prepared && prepare(ecdsa->prepared) == 1);
	for (enum curve curve = 0; curve < CURVE_COUNT; curve++) {
		ecdsa->hashes[curve] =
			EVP_MD_fetch(NULL, EVP_MD_get0_name(curve_hash(curve)), NULL);
		MUST(ecdsa->hashes[curve]);
	}
	return ecdsa;
}

struct ecdsa *ecdsa_for_signing(EVP_PKEY *key)
{
	return ecdsa_new(key, EVP_PKEY_sign_init);
}

struct ecdsa *ecdsa_for_verifying(EVP_PKEY *key)
{
	return ecdsa_new(key, EVP_PKEY_verify_init);
}

void ecdsa_free(struct ecdsa *ecdsa)
{
	EVP_PKEY_CTX_free(ecdsa->prepared);
	FOR_EACH(hash, ecdsa->hashes, CURVE_COUNT)
		EVP_MD_free(*hash);
	g_free(ecdsa);
}

struct digest digest_of(const EVP_MD *hash, struct message_parts message)
{
	g_autoptr(EVP_MD_CTX) context = EVP_MD_CTX_new();
	struct digest digest;

	MUST(context && EVP_DigestInit_ex2(context, hash, NULL));
	MUST(EVP_DigestUpdate(context, message.first.data, message.first.len));
	FOR_EACH(part, message.rest, message.rest_count)
		MUST(EVP_DigestUpdate(context, part->data, part->len));
	MUST(EVP_DigestFinal_ex(context, digest.bytes, &digest.len));
	return digest;
}

GBytes *ecdsa_sign(const struct ecdsa *ecdsa, enum curve hash, struct message_parts message)
{
	g_autoptr(EVP_PKEY_CTX) context = EVP_PKEY_CTX_dup(ecdsa->prepared);
	struct digest digest = digest_of(ecdsa->hashes[hash], message);
	uint8_t signature[MAX_SIGNATURE_LEN];
	size_t len = sizeof(signature);

	MUST(context && EVP_PKEY_sign(context, signature, &len, digest.bytes, digest.len) == 1);
	return g_bytes_new(signature, len);
}

bool ecdsa_verify(const struct ecdsa *ecdsa, enum curve hash, struct message_parts message,
                  struct bytes signature)
{
	if (signature.len == 0 || signature.len > MAX_SIGNATURE_LEN)
		return false;
	g_autoptr(EVP_PKEY_CTX) context = EVP_PKEY_CTX_dup(ecdsa->prepared);
	struct digest digest = digest_of(ecdsa->hashes[hash], message);

	MUST(context);
	if (EVP_PKEY_verify(context, signature.data, signature.len, digest.bytes, digest.len) == 1)
		return true;
	ERR_clear_error();
	return false;
}
