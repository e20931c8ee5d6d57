/* The problems that the trust service cannot mend, each with its remedy. */
#include "trust/internal.h"

#define MAX_WARNING_TIME (30 * DAY)
#define RECENTLY (10 * MINUTE)

#define GET_CERTIFICATE "put a new key and chain in " AS_FOLDER "; see 'graft pki request'"

static bool ends_soon(struct span span, nanos now)
{
	return span.until - now < MIN(span.until / 4 - span.from / 4, MAX_WARNING_TIME);
}

static void check_trc_expiry(const trust_service *service, const trc *config, nanos now,
                             struct report *report)
{
	const trc_payload *payload = &config->payload;
	bool own = config == service_own_trc(service, now);

	if (payload->validity.until < now)
		report_problem(report, "expired_trc", "put its update in " TRC_FOLDER,
		               "%s expired at %s", trc_id_str(payload->id),
		               time_str(payload->validity.until));
	else if (own && ends_soon(payload->validity, now) && !successor_in(service->store, config))
		report_problem(report, "expiring_trc", "have the ISD's voters sign an update",
		               "%s expires at %s", trc_id_str(payload->id),
		               time_str(payload->validity.until));
}

/* Only of ISDs that matter: ours, our neighbours', and those whose signatures we had to refuse. */
static void check_trcs(const trust_service *service, nanos now, struct report *report)
{
	g_autoptr(GHashTable) seen = g_hash_table_new(NULL, NULL);
	g_autoptr(GArray) ases = g_array_new(false, false, sizeof(isd_as));
	const as_config *config = service->config;

	g_array_append_val(ases, config->ia);
	FOR_EACH(interface, config->interfaces, service->is_control ? config->interface_count : 0)
		if ((*interface)->link != LINK_PEER)
			g_array_append_val(ases, (*interface)->neighbour);
	FOR_EACH(refusal, service->refusals, MAX_REFUSALS)
		if (refusal->ia && now - refusal->time < RECENTLY)
			g_array_append_val(ases, refusal->ia);
	FOR_EACH(ia, (isd_as *)ases->data, ases->len) {
		const trc *latest = trust_store_latest_trc(service->store, ISD_OF(*ia), now);

		if (!g_hash_table_add(seen, GUINT_TO_POINTER(ISD_OF(*ia))))
			continue;
		if (latest)
			check_trc_expiry(service, latest, now, report);
		else
			report_problem(report, "missing_trc",
			               "get it from someone you trust and put it in " TRC_FOLDER,
			               "no TRC of ISD %u is installed and has begun", ISD_OF(*ia));
	}
}

/* Of our last certificate, even if the store no longer takes it; 0 if there is none. */
static nanos last_expiry(const trust_service *service)
{
	isd_as ia = service->config->ia;
	g_autoptr(GPtrArray) chains = trust_store_chains(service->store, ia, NULL, ANY_TIME);
	const GPtrArray *installed = service->installed->chains;
	nanos last = 0;

	FOR_EACH(certs, (chain **)installed->pdata, installed->len)
		g_ptr_array_add(chains, chain_ref(*certs));
	FOR_EACH(certs, (chain **)chains->pdata, chains->len)
		if ((*certs)->as->ia == ia)
			last = MAX(last, (*certs)->as->validity.until);
	return last;
}

static void explain_no_signer(const trust_service *service, nanos now, struct report *report)
{
	const GPtrArray *installed = service->installed->chains;
	nanos expiry = last_expiry(service);
	struct error why = service->no_signer;

	if (expiry && expiry < now) {
		report_problem(report, "expired_certificate", GET_CERTIFICATE,
		               "the certificate of %s expired at %s", ia_str(service->config->ia),
		               time_str(expiry));
		return;
	}
	FOR_EACH(certs, (chain **)installed->pdata, installed->len)
		if ((*certs)->as->ia == service->config->ia &&
		    (*certs)->as->validity.until == expiry)
			(void)trust_store_check(service->store, *certs, now, &why);
	report_problem(report, "no_signer", GET_CERTIFICATE, "cannot sign: %s", why.text);
}

static void check_signer(const trust_service *service, nanos now, struct report *report)
{
	const trc *latest = service_own_trc(service, now);
	const signer *current = service->signer;

	if (!latest || latest->payload.validity.until < now)
		return;
	if (!current)
		explain_no_signer(service, now, report);
	else if (service->renewal.failures >= PERSISTENT_FAILURES)
		report_problem(report, "expiring_certificate",
		               "mend the way to the CA, or " GET_CERTIFICATE,
		               "the certificate is usable until %s, and renewing it fails: %s",
		               time_str(current->validity.until),
		               service->renewal.last_failure.text);
	else if (!service->config->renewal.enabled &&
	         (ends_soon(current->chain->as->validity, now) || signer_is_in_grace(service, now)))
		report_problem(report, "expiring_certificate",
		               "turn renewal on, or " GET_CERTIFICATE,
		               "the certificate is usable until %s, and renewal is off",
		               time_str(current->validity.until));
	if (ases_contain(latest->payload.core_ases, service->config->ia) != service->config->core)
		report_problem(report, "core_mismatch", "correct 'core' in the AS file",
		               "%s says that %s is %s core AS", trc_id_str(latest->payload.id),
		               ia_str(service->config->ia), service->config->core ? "not a" : "a");
}

static void check_ca(const trust_service *service, nanos now, struct report *report)
{
	const char *remedy =
		"put a new CA certificate and key in " CA_FOLDER "; see 'graft pki create'";
	struct credential ca;
	struct error err;
	nanos until;

	if (!ca_choose(service, now, &ca, &until, &err))
		report_problem(report, "unusable_ca", remedy, "the CA cannot issue: %s", err.text);
	else if (until < service_own_trc(service, now)->payload.validity.until &&
	         (ends_soon((struct span){ca.cert->validity.from, until}, now) ||
	          until - now < service->config->ca.validity || until < ca.cert->validity.until))
		report_problem(report, "expiring_ca", remedy, "the %s is usable until %s",
		               certificate_str(ca.cert), time_str(until));
}

void trust_report_problems(const trust_service *service, nanos now, struct report *report)
{
	const GPtrArray *faults = service->installed->faults;

	check_trcs(service, now, report);
	if (service->is_control)
		check_signer(service, now, report);
	if (service->is_control && service->config->ca.enabled)
		check_ca(service, now, report);
	FOR_EACH(fault, (char **)faults->pdata, faults->len)
		report_problem(report, "bad_trust_file", "replace or remove the file", "%s",
		               *fault);
	if (service->archive_failure.text[0])
		report_problem(
			report, "trust_not_saved",
			"make room in the state directory: a restart would lose renewed keys", "%s",
			service->archive_failure.text);
}
