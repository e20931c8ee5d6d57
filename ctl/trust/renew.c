/*
 * Renews the AS certificate, each time with a new key. The old signer stays in the store until it
 * expires, for the beacons that are older than the new certificate.
 */
#include "pki/renewal.h"
#include "rpc/methods.h"
#include "trust/internal.h"
#include "util/log.h"

#define RENEWAL_TIMEOUT (10 * SECOND)
#define MIN_MARGIN (hop_lifetime(0) + 30 * SECOND) /* a hop field must end before its signer */
#define MAX_MARGIN (30 * DAY)
#define MAX_RETRY_DELAY (10 * MINUTE)

static nanos lifetime_of(const certificate *cert)
{
	return cert->validity.until - cert->validity.from;
}

bool signer_is_in_grace(const trust_service *service, nanos now)
{
	const signer *current = service->signer;
	const trc *latest = trust_store_latest_trc(service->store, ISD_OF(current->id.ia), now);

	return latest && current->validity.until < MIN(current->chain->as->validity.until,
	                                               latest->payload.validity.until);
}

nanos renewal_due(const trust_service *service, nanos now)
{
	const certificate *cert = service->signer->chain->as;
	nanos lifetime = lifetime_of(cert);

	if (signer_is_in_grace(service, now))
		return now;
	/* A long first certificate gains nothing from the CA's short ones until near its end. */
	if (service->renewal.ca_lifetime)
		lifetime = MIN(lifetime, service->renewal.ca_lifetime);
	return cert->validity.until -
	       (service->config->renewal.before ?: CLAMP(lifetime / 2, MIN_MARGIN, MAX_MARGIN));
}

isd_as renewal_ca(const trust_service *service)
{
	return service->config->renewal.ca ?: service->signer->chain->ca->ia;
}

/* Backs off, but leaves room for many more attempts before the signer ends. */
static void retry_later(trust_service *service, const struct error *why)
{
	struct renewal *renewal = &service->renewal;
	nanos left = service->signer ? service->signer->validity.until - wall_time() : 0;
	nanos delay = SECOND / 2 << MIN(renewal->failures, 12);

	renewal->not_before = monotonic_time() + MIN(delay, MIN(left / 20, MAX_RETRY_DELAY));
	renewal->last_failure = *why;
	renewal->failed++;
	if (++renewal->failures >= PERSISTENT_FAILURES)
		log_warning("cannot renew the certificate: %s", why->text);
}

static bool outlasts_signer(const trust_service *service, const chain *issued, nanos now)
{
	nanos until = issued->as->validity.until;

	if (!service->signer)
		return true;
	if (signer_is_in_grace(service, now))
		return MIN(until, trust_store_anchored_until(service->store, issued->ca, now)) >
		       service->signer->validity.until;
	return until > service->signer->chain->as->validity.until;
}

/* No failure, if knowing how long the CA's certificates last shows that we asked too early. */
static bool excuse(trust_service *service, const chain *issued, nanos now, struct error *err)
{
	if (signer_is_in_grace(service, now))
		return fail(err,
		            "the CA still issues under a root that the latest TRC has dropped");
	if (issued->as->validity.until == issued->ca->validity.until)
		return fail(err, "the CA's own certificate ends at %s",
		            time_str(issued->ca->validity.until));
	service->renewal.ca_lifetime = lifetime_of(issued->as);
	return renewal_due(service, now) > now ||
	       fail(err, "the CA offers no certificate that lasts longer than ours");
}

static bool adopt(trust_service *service, const struct rpc_result *result, struct error *err)
{
	const Pb__ChainRenewalResponse *response = result->response;
	struct renewal *renewal = &service->renewal;
	nanos now = wall_time();

	if (result->status != RPC_OK)
		return fail(err, "%s", result->error);
	g_autoptr(chain) issued = renewal_accept(bytes_of_pb(response->cms_signed_response),
	                                         service->config->ia, renewal->key, err);

	if (!issued)
		return false;
	if (!outlasts_signer(service, issued, now))
		return excuse(service, issued, now, err);
	if (!trust_store_add_chain(service->store, issued, now, err))
		return false;
	trust_store_add_key(service->store, renewal->key);
	archive_own(service, issued, renewal->key);
	log_info("renewed the certificate until %s", time_str(issued->as->validity.until));
	renewal->succeeded++;
	/* Even if the file asks for the impossible, leave the CA in peace for a while. */
	renewal->not_before = monotonic_time() + MAX(lifetime_of(issued->as) / 200, 2 * SECOND);
	return true;
}

static void on_response(void *arg, const struct rpc_result *result)
{
	trust_service *service = arg;
	struct error err;

	service->renewal.call = NULL;
	if (adopt(service, result, &err))
		service->renewal.failures = 0;
	else
		retry_later(service, &err);
	renewal_stop(service);
	service_refresh(service);
}

/* Within the AS, each control service is tried in turn: not all need hold the CA's key. */
static bool find_ca(const trust_service *service, struct remote *remote, struct rpc_target *target,
                    struct error *err)
{
	const as_config *config = service->config;
	isd_as ca = renewal_ca(service);

	if (ca == config->ia) {
		target->tcp = &config->controls[service->renewal.failures % config->control_count]
		                       .entry.address;
		return true;
	}
	target->scion = remote;
	return (service->hooks.route && service->hooks.route(service->hooks.arg, ca, remote)) ||
	       fail(err, "no path to the CA, %s, is known", ia_str(ca));
}

void renewal_consider(trust_service *service, nanos now)
{
	Pb__ChainRenewalRequest request = PB__CHAIN_RENEWAL_REQUEST__INIT;
	struct renewal *renewal = &service->renewal;
	struct rpc_target target = {};
	struct remote remote;
	struct error err;

	if (!service->signer || !service->config->renewal.enabled ||
	    renewal_due(service, now) > now) {
		renewal->failures = 0;
		return;
	}
	if (renewal->call || monotonic_time() < renewal->not_before)
		return;
	if (!find_ca(service, &remote, &target, &err)) {
		retry_later(service, &err);
		return;
	}
	renewal->key = key_generate(service->signer->curve);
	g_autoptr(GBytes) sealed = renewal_request(service->signer, renewal->key, now);

	request.cms_signed_request = pb_bytes(bytes_of(sealed));
	renewal->call = rpc_call(service->node, target, &rpc_renewal, &request, RENEWAL_TIMEOUT,
	                         on_response, service);
}

void renewal_stop(trust_service *service)
{
	g_clear_pointer(&service->renewal.call, rpc_cancel);
	g_clear_pointer(&service->renewal.key, EVP_PKEY_free);
}
