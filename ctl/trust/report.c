/* What the trust service shows: its rows and its metrics. */
#include "trust/internal.h"

#define MAX_CHAIN_ROWS 4096

const trc *service_own_trc(const trust_service *service, nanos now)
{
	return trust_store_latest_trc(service->store, ISD_OF(service->config->ia), now);
}

const trc *successor_in(const trust_store *store, const trc *config)
{
	struct trc_id id = config->payload.id;

	id.serial++;
	return trust_store_trc(store, id);
}

static json_t *json_time(nanos time)
{
	return json_string(time_str(time));
}

static void report_signer(const trust_service *service, nanos now, struct report *report)
{
	const signer *current = service->signer;
	const trc *latest = service_own_trc(service, now);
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
	    (successor_in(store, config) != latest ||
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
	const trc *latest = service_own_trc(service, now);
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
		trust_report_problems(service, now, report);
	if (topic == TOPIC_METRICS)
		report_metrics(service, now, report);
	if (topic == TOPIC_TRUST) {
		report_trcs(service, now, report);
		report_chains(service, now, report);
		report_refusals(service, report);
	}
}
