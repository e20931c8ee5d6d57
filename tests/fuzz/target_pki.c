/* TRCs, chains, requests, renewals and keys, in DER or PEM. The first byte says which. */
#include "../unit/pki_cast.h"
#include "fuzz.h"
#include "pki/renewal.h"

struct isd {
	struct cast *cast;
	struct member leaf;
};

/* Unsigned, so that the rules of an update are reached. What it decodes, it encodes alike. */
static bool read_payload(const struct isd *isd, struct bytes input, struct error *err)
{
	g_auto(trc_payload) payload, again;

	trc_payload_init(&payload);
	trc_payload_init(&again);
	if (!trc_payload_decode(input, &payload, err))
		return false;

	const trc_payload *before = trc_is_base(&payload) ? NULL : &isd->cast->base->payload;
	g_autoptr(GArray) duties = trc_duties(&payload, before, err);
	g_autoptr(GBytes) der = trc_payload_encode(&payload, err);

	/* We write fewer payloads than we accept. */
	if (!der)
		return false;
	g_assert_true(trc_payload_decode(bytes_of(der), &again, err));
	g_assert_cmpint(trc_id_compare(payload.id, again.id), ==, 0);
	g_assert_cmpuint(payload.certificates->len, ==, again.certificates->len);
	return duties;
}

static bool read_trc(const struct isd *isd, struct bytes input, struct error *err)
{
	g_autoptr(trc) config = trc_decode(input, err);

	if (!config)
		return false;

	g_autoptr(GBytes) pem = trc_encode(config);
	g_autoptr(GBytes) der = pem_decode_one(bytes_of(pem), TRC_LABEL, err);

	g_assert_true(der && g_bytes_equal(der, config->der));
	for (size_t i = 0; i < envelope_signature_count(config->envelope); i++)
		envelope_signer_name(config->envelope, i);
	return trc_verify(config, trc_is_base(&config->payload) ? NULL : isd->cast->base, err);
}

static bool read_chain(const struct isd *isd, struct bytes input, struct error *err)
{
	g_autoptr(chain) certs = chain_decode(input, err);

	if (!certs)
		return false;

	g_autoptr(GBytes) pem = chain_encode(certs);
	g_autoptr(chain) again = chain_decode(bytes_of(pem), err);

	g_assert_true(again && certificate_equal(certs->as, again->as) &&
	              certificate_equal(certs->ca, again->ca));
	return trc_anchors(isd->cast->base, certs->ca);
}

static bool read_certificate(const struct isd *isd, struct bytes input, struct error *err)
{
	g_autoptr(certificate) cert = certificate_decode(input, err);

	return cert && *certificate_str(cert);
}

static bool read_request(const struct isd *isd, struct bytes input, struct error *err)
{
	isd_as ia;
	g_autoptr(X509_REQ) request = request_decode(input, &ia, err);

	return request;
}

static bool read_renewal(const struct isd *isd, struct bytes input, struct error *err)
{
	g_autoptr(chain) requester = NULL;
	g_autoptr(X509_REQ) request = renewal_open(input, &requester, err);

	return request;
}

static bool read_response(const struct isd *isd, struct bytes input, struct error *err)
{
	g_autoptr(chain) issued = renewal_accept(input, LEAF_IA, isd->leaf.key, err);

	return issued;
}

static bool read_key(const struct isd *isd, struct bytes input, struct error *err)
{
	g_autoptr(EVP_PKEY) key = key_decode(input, err);

	return key;
}

typedef bool reader(const struct isd *isd, struct bytes input, struct error *err);

static reader *const readers[] = {read_payload, read_trc,     read_chain,    read_certificate,
                                  read_request, read_renewal, read_response, read_key};

/* A refusal always has a cause. */
static bool test(void *state, struct bytes input)
{
	reader *read = readers[take_byte(&input) % G_N_ELEMENTS(readers)];
	struct error err = {""};
	bool accepted = read(state, input, &err);

	g_assert_true(accepted || *err.text || read == read_chain);
	return accepted;
}

/* Takes `content`. */
static void add_seed(GPtrArray *seeds, reader *read, GBytes *content)
{
	uint8_t kind = 0;

	while (readers[kind] != read)
		kind++;
	g_ptr_array_add(seeds, g_byte_array_free_to_bytes(g_byte_array_prepend(
				       g_bytes_unref_to_array(content), &kind, 1)));
}

static void add_trc(GPtrArray *seeds, const trc *config)
{
	struct bytes payload = envelope_content(config->envelope);

	add_seed(seeds, read_payload, g_bytes_new(payload.data, payload.len));
	add_seed(seeds, read_trc, g_bytes_ref(config->der));
}

static void add_member(GPtrArray *seeds, const struct isd *isd)
{
	chain *certs = isd->leaf.chain;
	EVP_PKEY *key = isd->leaf.key;
	g_autoptr(signer) self = signer_new(key, certs, isd->cast->base->payload.id, T0 + DAY);
	g_autoptr(GBytes) key_pem = key_encode(key);

	add_seed(seeds, read_chain, chain_encode(certs));
	add_seed(seeds, read_chain, concatenate(certs->as->der, certs->ca->der));
	add_seed(seeds, read_request, request_create(X509_get_subject_name(certs->as->x509), key));
	add_seed(seeds, read_renewal, renewal_request(self, key, T0));
	add_seed(seeds, read_response, renewal_response(self, certs, T0));
	add_seed(seeds, read_key, pem_decode_one(bytes_of(key_pem), "PRIVATE KEY", NULL));
	add_seed(seeds, read_key, g_bytes_ref(key_pem));
}

static void *set_up(GPtrArray *seeds)
{
	struct isd *isd = g_new(struct isd, 1);
	struct cast *cast = isd->cast = cast_new(T0);
	struct credential ca;

	isd->leaf = cast_member(cast, LEAF_IA, &cast->ca, (struct span){T0, T0 + DAY}, CURVE_P256);
	FOR_EACH(cert, (certificate **)cast->certificates->pdata, cast->certificates->len)
		add_seed(seeds, read_certificate, g_bytes_ref((*cert)->der));
	add_trc(seeds, cast->base);
	add_trc(seeds, cast_new_root(cast, T0, HOUR, &ca));
	add_seed(seeds, read_trc, trc_encode(cast->base));
	add_member(seeds, isd);
	return isd;
}

static void tear_down(void *state)
{
	struct isd *isd = state;

	cast_free(isd->cast);
	g_free(isd);
}

const struct target pki_target = {
	8192,
	"\x30\x80 \x30\x82 \x02\x01\xff \x01\x01\xff 99991231235959Z 500101000000Z 0-0 -----BEGIN",
	set_up, test, tear_down};
