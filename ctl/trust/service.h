/*
 * Everything that a child does about trust. It fills a store from the keeper's files and from its
 * state directory, and keeps there what it learns. In a control service it also serves chains and
 * TRCs, sets the TLS identity, renews the AS certificate and, if the file says so, acts as a CA.
 */
#pragma once

#include "config/config.h"
#include "trust/fetch.h"
#include "util/role.h"

/*
 * The keeper of the control and host roles. It sends each child the files in the AS directory,
 * first and whenever they change; private keys go to control services only.
 */
extern const struct keeper_ops trust_keeper;

struct trust_hooks {
	/*
	 * Optional. The keeper's files have arrived, or a TRC or our signer has changed. Until the
	 * first call the store is empty. Never called from within trust_service_new().
	 */
	void (*changed)(void *arg);
	/*
	 * Control services only: a way to the control service of `ia`, which for "1-0" is any core
	 * AS of that ISD. If none is known it may start a lookup and return false; we ask again.
	 */
	bool (*route)(void *arg, isd_as ia, struct remote *to);
	void *arg;
};

typedef struct trust_service trust_service;

/* The entry that `context` names says whether this is a control service. Borrows `node`. */
trust_service *trust_service_new(const struct child_context *context, rpc *node,
                                 const struct trust_hooks *hooks);
/* Before rpc_free(). */
void trust_service_free(trust_service *service);

void trust_service_apply(trust_service *service, const as_config *config);
/* False if the message is not from trust_keeper. */
bool trust_service_receive(trust_service *service, struct message *message);
/* For every topic: it knows which concern it. */
void trust_service_report(trust_service *service, struct report *report);

/* Both are borrowed, and the same for the life of the service. */
trust_store *trust_service_store(trust_service *service);
trust_fetcher *trust_service_fetcher(trust_service *service);
