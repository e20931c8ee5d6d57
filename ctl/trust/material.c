/*
 * Serves chains and TRCs. A chain that we lack is asked of the other control services of the AS,
 * since the caller may have the signature from one of them, and for a local caller then of a core
 * AS.
 */
#include "rpc/methods.h"
#include "trust/internal.h"

#define YEAR_ONE INT64_C(-62135596800) /* Go's zero time: no constraint */
#define MAX_FORWARDED 256

struct forwarded {
	GList link;
	trust_service *service;
	struct rpc_request *request;
	struct signer_id id;
	struct span span;
	size_t asked; /* of the control services, and one more for the core AS */
	struct trust_wait *wait;
};

static struct span span_asked(const Pb__ChainsRequest *query)
{
	const Pb__Timestamp *until = query->at_least_valid_until;
	const Pb__Timestamp *since = query->at_least_valid_since ?: until;
	struct span span = ANY_TIME;

	if (since && since->seconds != YEAR_ONE)
		span.from = time_from_seconds(since->seconds) + since->nanos;
	if (until && until->seconds != YEAR_ONE)
		span.until = time_from_seconds(until->seconds) + until->nanos;
	return span;
}

static void reply_with(struct rpc_request *request, const GPtrArray *chains)
{
	g_autofree Pb__Chain *pairs = g_new(Pb__Chain, chains->len);
	g_autofree Pb__Chain **list = g_new(Pb__Chain *, chains->len);
	Pb__ChainsResponse response = PB__CHAINS_RESPONSE__INIT;

	for (unsigned i = 0; i < chains->len; i++) {
		const chain *certs = chains->pdata[i];

		pb__chain__init(list[i] = &pairs[i]);
		pairs[i].as_cert = pb_bytes(bytes_of(certs->as->der));
		pairs[i].ca_cert = pb_bytes(bytes_of(certs->ca->der));
	}
	response.chains = list;
	response.n_chains = chains->len;
	rpc_reply(request, &response);
}

static void conclude(struct forwarded *query)
{
	g_autoptr(GPtrArray) chains = trust_store_chains(query->service->store, query->id.ia,
	                                                 &query->id.key_id, query->span);

	reply_with(query->request, chains);
	g_queue_unlink(&query->service->forwarded, &query->link);
	g_free(query);
}

static bool route_to_core(const trust_service *service, uint16_t isd, struct remote *to)
{
	const struct trust_hooks *hooks = &service->hooks;
	uint16_t own = ISD_OF(service->config->ia);

	if (!hooks->route)
		return false;
	if (isd != own && hooks->route(hooks->arg, IA(isd, 0), to))
		return true;
	return !service->config->core && hooks->route(hooks->arg, IA(own, 0), to);
}

static void on_answer(void *arg, chain *certs, const char *error);

static struct trust_wait *ask_next(struct forwarded *query)
{
	const trust_service *service = query->service;
	const as_config *config = service->config;
	struct remote core;

	while (query->asked < config->control_count) {
		const struct entry *sibling = &config->controls[query->asked++].entry;

		if (strcmp(sibling->name, service->name) != 0)
			return trust_fetch_from_sibling(service->fetcher, &query->id, query->span,
			                                &sibling->address, on_answer, query);
	}
	if (query->asked++ > config->control_count || query->request->peer ||
	    !route_to_core(service, ISD_OF(query->id.ia), &core))
		return NULL;
	return trust_fetch(service->fetcher, &query->id, query->span,
	                   (struct rpc_target){.scion = &core}, on_answer, query);
}

static void on_answer(void *arg, chain *certs, const char *error)
{
	struct forwarded *query = arg;

	if (certs || !(query->wait = ask_next(query)))
		conclude(query);
}

static bool forward(trust_service *service, struct rpc_request *request, struct signer_id id,
                    struct span span)
{
	const Pb__ChainsRequest *asked = request->message;
	const trc *latest = trust_store_latest_trc(service->store, ISD_OF(id.ia), wall_time());
	bool from_sibling =
		!request->peer && asked->at_least_valid_until && !asked->at_least_valid_since;
	bool over_share =
		service->forwarded.length >= MAX_FORWARDED && request->held > RPC_SHARE_OF_REQUESTS;

	if (from_sibling || !latest || !id.key_id.len || over_share)
		return false;
	struct forwarded *query = g_new(struct forwarded, 1);

	id.trc_base = latest->payload.id.base;
	*query = (struct forwarded){{query}, service, request, id, span};
	g_queue_push_tail_link(&service->forwarded, &query->link);
	on_answer(query, NULL, NULL);
	return true;
}

void material_serve_chains(void *arg, struct rpc_request *request)
{
	trust_service *service = arg;
	const Pb__ChainsRequest *query = request->message;
	struct signer_id id = {.ia = query->isd_as};
	struct span span = span_asked(query);

	if (ia_is_wildcard(id.ia) ||
	    (query->subject_key_id.len &&
	     !key_id_from_bytes(bytes_of_pb(query->subject_key_id), &id.key_id))) {
		rpc_refuse(request, RPC_INVALID_ARGUMENT, "not one AS and key identifier");
		return;
	}
	g_autoptr(GPtrArray) chains =
		trust_store_chains(service->store, id.ia, id.key_id.len ? &id.key_id : NULL, span);

	if (chains->len || !forward(service, request, id, span))
		reply_with(request, chains);
}

void material_serve_trc(void *arg, struct rpc_request *request)
{
	const trust_service *service = arg;
	const Pb__TrcRequest *query = request->message;
	struct trc_id id = {query->isd, query->base_number, query->serial_number};
	Pb__TrcResponse response = PB__TRC_RESPONSE__INIT;

	if (query->isd == 0 || query->isd > UINT16_MAX) {
		rpc_refuse(request, RPC_INVALID_ARGUMENT, "there is no ISD %u", query->isd);
		return;
	}
	const trc *config = id.base || id.serial
	                            ? trust_store_trc(service->store, id)
	                            : trust_store_latest_trc(service->store, id.isd, wall_time());

	if (config)
		response.trc = pb_bytes(bytes_of(config->der));
	rpc_reply(request, &response);
}

void material_stop(trust_service *service)
{
	while (service->forwarded.head) {
		struct forwarded *query = service->forwarded.head->data;

		trust_cancel(query->wait);
		conclude(query);
	}
}
