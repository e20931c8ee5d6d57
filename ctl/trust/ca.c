/*
 * The CA: whoever holds a valid certificate of this ISD gets another for the same AS. What a
 * stranger can make us compute is done on the worker, behind a short queue.
 */
#include "pki/renewal.h"
#include "rpc/methods.h"
#include "trust/internal.h"
#include "util/log.h"

#define MAX_APPLICATIONS 64
#define SHARE_OF_APPLICATIONS 4 /* for each interface, once the total is reached */

struct application {
	GList link;
	trust_service *service;
	struct rpc_request *call;
	X509_REQ *request;
	chain *requester;
	struct error err;
};

static EVP_PKEY *key_of(const struct installed *files, const certificate *cert)
{
	FOR_EACH(key, (EVP_PKEY **)files->ca_keys->pdata, files->ca_keys->len)
		if (certificate_has_key(cert, *key))
			return *key;
	return NULL;
}

bool ca_choose(const trust_service *service, nanos now, struct credential *ca, nanos *until,
               struct error *err)
{
	const GPtrArray *certs = service->installed->ca_certificates;

	*ca = (struct credential){};
	error_set(err, "%s holds no CA certificate of %s", CA_FOLDER, ia_str(service->config->ia));
	FOR_EACH(each, (certificate **)certs->pdata, certs->len) {
		certificate *cert = *each;

		if (cert->kind != CERTIFICATE_CA || cert->ia != service->config->ia)
			continue;
		nanos trusted = trust_store_anchored_until(service->store, cert, now);
		EVP_PKEY *key = key_of(service->installed, cert);

		if (!span_contains(cert->validity, now))
			error_set(err, "the %s is valid only from %s until %s",
			          certificate_str(cert), time_str(cert->validity.from),
			          time_str(cert->validity.until));
		else if (trusted < now)
			error_set(err, "the %s has no root in a TRC in force",
			          certificate_str(cert));
		else if (!key)
			error_set(err, "%s lacks the key of the %s", CA_FOLDER,
			          certificate_str(cert));
		else if (!ca->cert || trusted > *until) {
			*ca = (struct credential){cert, key};
			*until = trusted;
		}
	}
	return ca->cert != NULL;
}

static enum rpc_status judge(struct application *application, nanos now)
{
	const trust_service *service = application->service;

	if (!application->request)
		return RPC_INVALID_ARGUMENT;
	isd_as ia = application->requester->as->ia;

	if (ISD_OF(ia) != ISD_OF(service->config->ia)) {
		error_set(&application->err, "%s is of another ISD", ia_str(ia));
		return RPC_PERMISSION_DENIED;
	}
	if (!trust_store_check(service->store, application->requester, now, &application->err))
		return RPC_INVALID_ARGUMENT;
	return RPC_OK;
}

static bool grant(struct application *application, nanos now)
{
	trust_service *service = application->service;
	Pb__ChainRenewalResponse response = PB__CHAIN_RENEWAL_RESPONSE__INIT;
	struct credential ca;
	nanos until;

	if (!service->signer)
		return fail(&application->err, "the CA's AS cannot sign: %s",
		            service->no_signer.text);
	if (!ca_choose(service, now, &ca, &until, &application->err))
		return false;
	struct span limit = ca.cert->validity;
	struct span validity = {MAX(now - BACKDATE, limit.from),
	                        now + MIN(service->config->ca.validity, limit.until - now)};
	g_autoptr(chain) issued =
		request_grant(application->request, ca, validity, &application->err);

	if (!issued)
		return false;
	g_autoptr(GBytes) sealed = renewal_response(service->signer, issued, now);

	log_info("issued a certificate to %s, valid until %s", ia_str(issued->as->ia),
	         time_str(issued->as->validity.until));
	response.cms_signed_response = pb_bytes(bytes_of(sealed));
	rpc_reply(application->call, &response);
	return true;
}

static void open_application(void *job)
{
	struct application *application = job;
	const Pb__ChainRenewalRequest *message = application->call->message;

	application->request = renewal_open(bytes_of_pb(message->cms_signed_request),
	                                    &application->requester, &application->err);
}

static void decide(void *job)
{
	g_autofree struct application *application = job;
	trust_service *service = application->service;
	nanos now = wall_time();
	enum rpc_status status = judge(application, now);

	g_queue_unlink(&service->applications, &application->link);
	if (status == RPC_OK && grant(application, now)) {
		service->issued++;
	} else {
		service->not_issued++;
		log_warning("refused a renewal: %s", application->err.text);
		rpc_refuse(application->call, status ?: RPC_UNAVAILABLE, "%s",
		           application->err.text);
	}
	X509_REQ_free(application->request);
	g_clear_pointer(&application->requester, chain_unref);
}

static bool has_room(const GQueue *applications, uint16_t interface)
{
	unsigned of_interface = 0;

	for (const GList *link = applications->head; link; link = link->next)
		of_interface += ((struct application *)link->data)->call->interface == interface;
	return applications->length < MAX_APPLICATIONS || of_interface < SHARE_OF_APPLICATIONS;
}

void ca_serve(void *arg, struct rpc_request *request)
{
	trust_service *service = arg;

	if (!has_room(&service->applications, request->interface)) {
		service->not_issued++;
		rpc_refuse(request, RPC_RESOURCE_EXHAUSTED, "the CA is busy");
		return;
	}
	struct application *application = g_new(struct application, 1);

	*application = (struct application){{application}, service, request};
	g_queue_push_tail_link(&service->applications, &application->link);
	worker_submit(service->worker, open_application, decide, application);
}
