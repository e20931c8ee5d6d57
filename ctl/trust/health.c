/* What the trust service shows: its rows, its metrics, and the problems that it cannot mend. */
#include "trust/internal.h"

#define MAX_WARNING_TIME (30 * DAY)
#define RECENTLY (10 * MINUTE)
#define MAX_CHAIN_ROWS 4096

#define GET_CERTIFICATE "put a new key and chain in " AS_FOLDER "; see 'graft pki request'"

static bool ends_soon(struct span span, nanos now)
{
	return span.until - now < MIN(span.until / 4 - span.from / 4, MAX_WARNING_TIME);
}

static const trc *own_trc(const trust_service *service, nanos now)
{
	return trust_store_latest_trc(service->store, ISD_OF(service->config->ia), now);
}

static const trc *successor_of(const trust_store *store, const trc *config)
{
	struct trc_id id = config->payload.id;

	id.serial++;
	return trust_store_trc(store, id);
}

static void check_trc_expiry(const trust_service *service, const trc *config, nanos now,
                             struct report *report)
{
	const trc_payload *payload = &config->payload;
	bool own = config == own_trc(service, now);

	if (payload->validity.until < now)
		report_problem(report, "expired_trc", "put its update in " TRC_FOLDER,
		               "%s expired at %s", trc_id_str(payload->id),
		               time_str(payload->validity.until));
	else if (own && ends_soon(payload->validity, now) && !successor_of(service->store, config))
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
	const trc *latest = own_trc(service, now);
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
	else if (until < own_trc(service, now)->payload.validity.until &&
	         (ends_soon((struct span){ca.cert->validity.from, until}, now) ||
	          until - now < service->config->ca.validity || until < ca.cert->validity.until))
		report_problem(report, "expiring_ca", remedy, "the %s is usable until %s",
		               certificate_str(ca.cert), time_str(until));
}

static void report_problems(const trust_service *service, nanos now, struct report *report)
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

static json_t *json_time(nanos time)
{
	return json_string(time_str(time));
}

static void report_signer(const trust_service *service, nanos now, struct report *report)
{
	const signer *current = service->signer;
	const trc *latest = own_trc(service, now);
	bool renews = current && service->config->renewal.enabled;

	report_row(report, "signers",
	           json_pack("{ss ss? ss? so? so? sI}", "control", report->source, "trc",
	                     latest ? trc_id_str(latest->payload.id) : NULL, "ca",
	                     current ? ia_str(renewal_ca(service)) : NULL, "expires",
	                     current ? json_time(current->validity.until) : NULL, "next_renewal",
	                     renews ? json_time(MAX(renewal_due(service, now), now)) : NULL,
	                     "renewals", (json_int_t)service->renewal.succeeded));
}

static const char *trc_state(const trust_store *store, const trc *config, nanos now)
{
	const trc *latest = trust_store_latest_trc(store, config->payload.id.isd, now);

	if (now < config->payload.validity.from)
		return "future";
	if (config != latest &&
	    (successor_of(store, config) != latest ||
	     latest->payload.validity.from + latest->payload.grace_period < now))
		return "replaced";
	if (config->payload.validity.until < now)
		return "expired";
	return config == latest ? "active" : "grace";
}

static void report_trcs(const trust_service *service, nanos now, struct report *report)
{
	g_autoptr(GPtrArray) trcs = trust_store_trcs(service->store);

	FOR_EACH(config, (const trc **)trcs->pdata, trcs->len) {
		const trc_payload *payload = &(*config)->payload;

		report_row(report, "trcs",
		           json_pack("{ss ss ss so so so}", "source", report->source, "trc",
		                     trc_id_str(payload->id), "state",
		                     trc_state(service->store, *config, now), "not_before",
		                     json_time(payload->validity.from), "not_after",
		                     json_time(payload->validity.until), "core_ases",
		                     ases_json(payload->core_ases)));
	}
}

static int compare_ases(const void *a, const void *b)
{
	isd_as first = (*(chain *const *)a)->as->ia, second = (*(chain *const *)b)->as->ia;

	return (first > second) - (first < second);
}

static void report_chains(const trust_service *service, nanos now, struct report *report)
{
	g_autoptr(GPtrArray) chains =
		trust_store_chains(service->store, 0, NULL, (struct span){INT64_MAX, now});

	g_ptr_array_sort(chains, compare_ases);
	FOR_EACH(certs, (chain **)chains->pdata, MIN(chains->len, MAX_CHAIN_ROWS)) {
		const certificate *as = (*certs)->as;

		report_row(report, "chains",
		           json_pack("{ss ss ss ss so so}", "source", report->source, "isd_as",
		                     ia_str(as->ia), "key_id", key_id_str(&as->key_id), "issuer",
		                     ia_str(as->issuer_ia), "not_before",
		                     json_time(as->validity.from), "not_after",
		                     json_time(as->validity.until)));
	}
}

static void report_refusals(const trust_service *service, struct report *report)
{
	FOR_EACH(refusal, service->refusals, MAX_REFUSALS)
		if (refusal->ia)
			report_row(report, "unverifiable",
			           json_pack("{ss ss so so}", "source", report->source, "isd_as",
			                     ia_str(refusal->ia), "time", json_time(refusal->time),
			                     "reason", json_text(refusal->why.text)));
}

static void time_gauge(struct report *report, const char *name, const char *help, nanos time)
{
	report_gauge(report, name, help, (double)whole_seconds(time) / SECOND);
}

static void outcomes(struct report *report, const char *name, const char *help, uint64_t good,
                     uint64_t bad)
{
	const struct metric metric = {name, "counter", help};

	report_metric(report, &metric, json_pack("{ss}", "result", "ok_success"), good);
	report_metric(report, &metric, json_pack("{ss}", "result", "err_not_classified"), bad);
}

static void report_ca_metrics(const trust_service *service, nanos now, struct report *report)
{
	struct credential ca;
	nanos until = 0;

	report_gauge(report, "renewal_signer_active_boolean",
	             "Whether the CA can issue certificates.",
	             ca_choose(service, now, &ca, &until, NULL));
	time_gauge(report, "renewal_signer_expiration_time_second",
	           "When the CA certificate stops being usable.", until);
	outcomes(report, "renewal_handled_requests_total", "Renewal requests that the CA answered.",
	         service->issued, service->not_issued);
}

static void report_metrics(const trust_service *service, nanos now, struct report *report)
{
	const trc *latest = own_trc(service, now);
	const trc_payload *payload = latest ? &latest->payload : &(trc_payload){};

	report_gauge(report, "trustengine_latest_trc_serial_number",
	             "The serial number of our ISD's TRC.", payload->id.serial);
	time_gauge(report, "trustengine_latest_trc_not_before_time_seconds",
	           "When our ISD's TRC began.", payload->validity.from);
	time_gauge(report, "trustengine_latest_trc_not_after_time_seconds",
	           "When our ISD's TRC expires.", payload->validity.until);
	outcomes(report, "graft_trust_fetches_total",
	         "Chains and TRCs fetched, and signatures for which they could not be had.",
	         service->fetched, service->unverifiable);
	if (!service->is_control)
		return;
	time_gauge(report, "trustengine_signer_expiration_time_second",
	           "When the AS certificate stops being usable; 0 without one.",
	           service->signer ? service->signer->validity.until : 0);
	outcomes(report, "graft_certificate_renewals_total",
	         "Attempts to renew the AS certificate.", service->renewal.succeeded,
	         service->renewal.failed);
	if (service->config->ca.enabled)
		report_ca_metrics(service, now, report);
}

void trust_service_report(trust_service *service, struct report *report)
{
	enum topic topic = report->topic;
	nanos now = wall_time();

	if (!service->is_loaded)
		return;
	if (service->is_control && (topic == TOPIC_STATUS || topic == TOPIC_TRUST))
		report_signer(service, now, report);
	if (topic == TOPIC_STATUS || topic == TOPIC_DOCTOR)
		report_problems(service, now, report);
	if (topic == TOPIC_METRICS)
		report_metrics(service, now, report);
	if (topic == TOPIC_TRUST) {
		report_trcs(service, now, report);
		report_chains(service, now, report);
		report_refusals(service, report);
	}
}
