/*
 * Signers expire and TRCs begin by the wall clock, which can step. So instead of a timer for each,
 * one tick a second looks at what is current; that takes a few hash look-ups.
 */
#include "rpc/methods.h"
#include "trust/archive.h"
#include "trust/internal.h"
#include "util/log.h"

#define TICK SECOND
#define SWEEP_INTERVAL HOUR
#define EVERYWHERE (RPC_OVER_SCION | RPC_OVER_TCP)

static nanos next_trc_start(const trust_store *store, nanos now)
{
	g_autoptr(GPtrArray) trcs = trust_store_trcs(store);
	nanos next = INT64_MAX;

	FOR_EACH(config, (const trc **)trcs->pdata, trcs->len)
		if ((*config)->payload.validity.from > now)
			next = MIN(next, (*config)->payload.validity.from);
	return next;
}

static bool refresh_signer(trust_service *service, nanos now)
{
	g_autoptr(signer) previous = service->signer;
	signer *current = trust_store_signer(service->store, service->config->ia, now, now,
	                                     &service->no_signer);

	service->signer = current;
	if (!current && (previous || !service->is_loaded))
		log_error("cannot sign: %s", service->no_signer.text);
	if (current && (!previous || previous->chain != current->chain)) {
		rpc_set_identity(service->node, current->key, current->chain->as->x509,
		                 current->chain->ca->x509);
		log_info("signing with key %.16s, valid until %s", key_id_str(&current->id.key_id),
		         time_str(current->validity.until));
	}
	return current != previous;
}

void service_refresh(trust_service *service)
{
	nanos now = wall_time();
	/* A clock that was ahead has made the store refuse or prune chains that are good. */
	bool changed = now >= service->next_trc_start || now < service->refreshed_at;

	service->refreshed_at = now;
	if (changed) {
		service->next_trc_start = next_trc_start(service->store, now);
		installed_offer_chains(service->installed, service->store, now);
		archive_offer_own(service, now);
	}
	if (service->is_control)
		changed |= refresh_signer(service, now);
	service->is_loaded = true;
	if (changed && service->hooks.changed)
		service->hooks.changed(service->hooks.arg);
}

static void tick(void *arg)
{
	trust_service *service = arg;

	service_refresh(service);
	renewal_consider(service, wall_time());
	archive_retry(service);
	if (monotonic_time() >= service->next_sweep) {
		service->next_sweep = monotonic_time() + SWEEP_INTERVAL;
		trust_store_prune(service->store, wall_time());
		archive_sweep(service);
	}
	timer_set(service->tick, TICK);
}

static void on_fetched_trc(void *arg, const trc *update)
{
	trust_service *service = arg;

	log_info("fetched and verified %s", trc_id_str(update->payload.id));
	service->fetched++;
	archive_trc(service, update);
	service->next_trc_start = 0;
	timer_set(service->tick, 0);
}

static void on_fetched_chain(void *arg, const chain *certs)
{
	trust_service *service = arg;

	service->fetched++;
	archive_chain(service, certs);
}

/* Replaces the AS's last refusal, or else the oldest. */
static void on_fetch_failure(void *arg, isd_as ia, const char *error)
{
	trust_service *service = arg;
	struct refusal *slot = service->refusals;

	FOR_EACH(refusal, service->refusals, MAX_REFUSALS)
		if (slot->ia != ia && (refusal->ia == ia || refusal->time < slot->time))
			slot = refusal;
	*slot = (struct refusal){ia, wall_time()};
	error_set(&slot->why, "%s", error);
	service->unverifiable++;
}

static void serve(trust_service *service, bool on)
{
	if (!service->is_control)
		return;
	rpc_serve(service->node, &rpc_chains, EVERYWHERE, on ? material_serve_chains : NULL,
	          service);
	rpc_serve(service->node, &rpc_trc, EVERYWHERE, on ? material_serve_trc : NULL, service);
	rpc_serve(service->node, &rpc_renewal, EVERYWHERE,
	          on && service->config->ca.enabled ? ca_serve : NULL, service);
}

trust_service *trust_service_new(const struct child_context *context, rpc *node,
                                 const struct trust_hooks *hooks)
{
	const struct entry *entry = config_entry(context->settings.as, context->name);
	trust_service *service = g_new0(trust_service, 1);

	service->node = node;
	service->name = g_strdup(context->name);
	service->state_directory = g_strdup(context->state_directory);
	service->is_control = entry && entry->kind == ENTRY_CONTROL;
	service->hooks = hooks ? *hooks : (struct trust_hooks){};
	service->store = trust_store_new();
	service->fetcher = trust_fetcher_new(context->loop, node, service->store);
	service->worker = worker_new(context->loop);
	service->tick = timer_new(context->loop, tick, service);
	service->installed = installed_new();
	service->arriving = installed_new();
	trust_fetcher_observe(service->fetcher,
	                      &(struct fetch_observer){on_fetched_trc, on_fetched_chain,
	                                               on_fetch_failure, service});
	trust_service_apply(service, context->settings.as);
	return service;
}

void trust_service_free(trust_service *service)
{
	if (!service)
		return;
	serve(service, false);
	renewal_stop(service);
	material_stop(service);
	trust_fetcher_free(service->fetcher);
	worker_free(service->worker);
	archive_stop(service);
	timer_free(service->tick);
	installed_free(service->installed);
	installed_free(service->arriving);
	g_clear_pointer(&service->signer, signer_unref);
	trust_store_free(service->store);
	g_free(service->state_directory);
	g_free(service->name);
	g_free(service);
}

void trust_service_apply(trust_service *service, const as_config *config)
{
	service->config = config;
	service->renewal.not_before = 0;
	serve(service, true);
}

static void take_files(trust_service *service)
{
	installed_free(service->installed);
	service->installed = service->arriving;
	service->arriving = installed_new();
	if (installed_offer_trcs(service->installed, service->store) && service->state_directory)
		trust_store_load_archive(service->store, service->state_directory, wall_time());
	service->next_trc_start = 0;
	service->renewal.not_before = 0;
	tick(service);
}

bool trust_service_receive(trust_service *service, struct message *message)
{
	if (strcmp(message->type, MESSAGE_FILE) == 0)
		installed_add(service->arriving, service->store, message);
	else if (strcmp(message->type, MESSAGE_FILES_END) == 0)
		take_files(service);
	else
		return false;
	return true;
}

trust_store *trust_service_store(trust_service *service)
{
	return service->store;
}

trust_fetcher *trust_service_fetcher(trust_service *service)
{
	return service->fetcher;
}
