#include "pki/chain.h"
#include <openssl/x509v3.h>

static bool check_pair(const certificate *as, const certificate *ca, struct error *err)
{
	if (as->kind != CERTIFICATE_AS || ca->kind != CERTIFICATE_CA)
		return fail(err, "a chain is an AS certificate and then a CA certificate");
	if (ISD_OF(as->ia) != ISD_OF(ca->ia) || ISD_OF(ca->ia) != ISD_OF(ca->issuer_ia))
		return fail(err, "the chain of %s leaves its ISD", ia_str(as->ia));
	if (!span_covers(ca->validity, as->validity))
		return fail(err, "the %s is valid for longer than its CA's", certificate_str(as));
	if (!(X509_get_extended_key_usage(ca->x509) & XKU_TIMESTAMP))
		return fail(err, "the key purposes of the %s exclude AS certificates",
		            certificate_str(ca));
	return certificate_issued_by(as, ca) || fail(err, "the %s was not issued by the %s",
	                                             certificate_str(as), certificate_str(ca));
}

chain *chain_new(certificate *as, certificate *ca, struct error *err)
{
	if (!check_pair(as, ca, err))
		return NULL;
	chain *certs = g_atomic_rc_box_new(chain);

	certs->as = certificate_ref(as);
	certs->ca = certificate_ref(ca);
	certs->verifier = ecdsa_for_verifying(X509_get0_pubkey(as->x509));
	return certs;
}

chain *chain_decode(struct bytes content, struct error *err)
{
	g_autoptr(GPtrArray) certs = certificates_decode(content, err);

	if (certs && certs->len != 2)
		error_set(err, "a chain has two certificates, not %u", certs->len);
	return certs && certs->len == 2 ? chain_new(certs->pdata[0], certs->pdata[1], err) : NULL;
}

chain *chain_decode_pair(struct bytes as_der, struct bytes ca_der, struct error *err)
{
	g_autoptr(certificate) as = certificate_decode(as_der, err);
	g_autoptr(certificate) ca = as ? certificate_decode(ca_der, err) : NULL;

	return ca ? chain_new(as, ca, err) : NULL;
}

GBytes *chain_encode(const chain *certs)
{
	g_autoptr(GBytes) as = certificate_encode(certs->as);
	g_autoptr(GBytes) ca = certificate_encode(certs->ca);

	return concatenate(as, ca);
}

chain *chain_ref(chain *certs)
{
	return g_atomic_rc_box_acquire(certs);
}

static void chain_clear(void *box)
{
	chain *certs = box;

	certificate_unref(certs->as);
	certificate_unref(certs->ca);
	ecdsa_free(certs->verifier);
}

void chain_unref(chain *certs)
{
	g_atomic_rc_box_release_full(certs, chain_clear);
}

GPtrArray *chains_new(void)
{
	return g_ptr_array_new_with_free_func((GDestroyNotify)chain_unref);
}
