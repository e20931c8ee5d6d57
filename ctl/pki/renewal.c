#include "pki/renewal.h"
#include <openssl/err.h>

#define MAX_RENEWAL_SIZE 65536

GBytes *request_create(const X509_NAME *subject, EVP_PKEY *key)
{
	g_autoptr(X509_REQ) request = X509_REQ_new();

	MUST(request && X509_REQ_set_subject_name(request, subject) &&
	     X509_REQ_set_pubkey(request, key) && X509_REQ_sign(request, key, key_hash(key)));
	return der_encode(ASN1_ITEM_rptr(X509_REQ), request);
}

static bool check_request(X509_REQ *request, isd_as *ia, struct error *err)
{
	enum curve curve;

	if (!request)
		return fail(err, "not a certificate request");
	EVP_PKEY *key = X509_REQ_get0_pubkey(request);

	if (!key_curve(key, &curve) || !key_use_common_form(key))
		return fail(err, "the request's key is not on P-256, P-384 or P-521");
	if (X509_REQ_verify(request, key) != 1)
		return fail(err, "the request is not signed with its own key");
	return name_ia(X509_REQ_get_subject_name(request), ia, err) &&
	       (*ia || fail(err, "the request names no ISD-AS"));
}

X509_REQ *request_decode(struct bytes content, isd_as *ia, struct error *err)
{
	g_autoptr(GBytes) der = pem_decode_one(content, REQUEST_LABEL, err);

	if (!der)
		return NULL;
	g_autoptr(X509_REQ) request = der_decode(ASN1_ITEM_rptr(X509_REQ), bytes_of(der));
	bool valid = check_request(request, ia, err);

	ERR_clear_error();
	return valid ? g_steal_pointer(&request) : NULL;
}

chain *request_grant(X509_REQ *request, struct credential ca, struct span validity,
                     struct error *err)
{
	struct certificate_template template = {CERTIFICATE_AS, X509_REQ_get_subject_name(request),
	                                        X509_REQ_get0_pubkey(request), validity};
	g_autoptr(certificate) as = certificate_issue(&template, &ca, err);

	return as ? chain_new(as, ca.cert, err) : NULL;
}

static GBytes *seal(GBytes *content, const signer *by, nanos now)
{
	g_autoptr(envelope) sealed = envelope_new(bytes_of(content));

	envelope_add_certificate(sealed, by->chain->as);
	envelope_add_certificate(sealed, by->chain->ca);
	envelope_sign(sealed, (struct credential){by->chain->as, by->key}, now);
	return envelope_encode(sealed);
}

static envelope *unseal(struct bytes der, struct error *err)
{
	if (der.len <= MAX_RENEWAL_SIZE)
		return envelope_decode(der, err);
	error_set(err, "it is larger than %d bytes", MAX_RENEWAL_SIZE);
	return NULL;
}

GBytes *renewal_request(const signer *current, EVP_PKEY *key, nanos now)
{
	g_autoptr(GBytes) request =
		request_create(X509_get_subject_name(current->chain->as->x509), key);

	return seal(request, current, now);
}

static chain *sender_of(const envelope *sealed, struct error *err)
{
	if (envelope_certificate_count(sealed) != 2 || envelope_signature_count(sealed) != 1) {
		error_set(err, "it must carry two certificates and one signature");
		return NULL;
	}
	g_autoptr(certificate) first = envelope_certificate(sealed, 0, err);
	g_autoptr(certificate) second = first ? envelope_certificate(sealed, 1, err) : NULL;

	if (!second)
		return NULL;
	return first->kind == CERTIFICATE_AS ? chain_new(first, second, err)
	                                     : chain_new(second, first, err);
}

X509_REQ *renewal_open(struct bytes der, chain **requester, struct error *err)
{
	g_autoptr(envelope) sealed = unseal(der, err);
	g_autoptr(chain) sender = sealed ? sender_of(sealed, err) : NULL;
	isd_as ia = 0;

	if (!sender)
		return NULL;
	if (!envelope_signature_is_by(sealed, 0, sender->as)) {
		error_set(err, "it is not signed by the %s", certificate_str(sender->as));
		return NULL;
	}
	g_autoptr(X509_REQ) request = request_decode(envelope_content(sealed), &ia, err);

	if (!request)
		return NULL;
	if (ia != sender->as->ia) {
		error_set(err, "%s asks for a certificate of %s", ia_str(sender->as->ia),
		          ia_str(ia));
		return NULL;
	}
	*requester = g_steal_pointer(&sender);
	return g_steal_pointer(&request);
}

GBytes *renewal_response(const signer *ca_as, const chain *issued, nanos now)
{
	g_autoptr(GBytes) both = concatenate(issued->as->der, issued->ca->der);

	return seal(both, ca_as, now);
}

chain *renewal_accept(struct bytes der, isd_as ia, const EVP_PKEY *key, struct error *err)
{
	g_autoptr(envelope) sealed = unseal(der, err);
	g_autoptr(chain) issued = sealed ? chain_decode(envelope_content(sealed), err) : NULL;

	if (issued && (issued->as->ia != ia || !certificate_has_key(issued->as, key))) {
		error_set(err, "the CA certified another AS or key than it was asked to");
		return NULL;
	}
	return g_steal_pointer(&issued);
}
