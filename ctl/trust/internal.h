/* The parts of the trust service, and the state that they share. For this folder only. */
#pragma once

#include "pki/files.h"
#include "trust/service.h"
#include "util/worker.h"

/* From the keeper: for each file an "error", or "folder", "path" and "content" or a descriptor. */
#define MESSAGE_FILE "trust_file"
#define MESSAGE_FILES_END "trust_files_end"

#define MAX_REFUSALS 32
#define PERSISTENT_FAILURES 4 /* fewer are usual while a network starts */

/* The last signature of an AS that could not be checked. */
struct refusal {
	isd_as ia;
	nanos time;
	struct error why;
};

/* What the operator's files hold, beyond what has gone into the store. */
struct installed {
	GPtrArray *trcs;
	GPtrArray *chains; /* offered to the store again whenever it gains a TRC */
	GPtrArray *ca_certificates, *ca_keys;
	GPtrArray *faults; /* a line for each file that is of no use */
};

struct renewal {
	struct rpc_call *call;
	EVP_PKEY *key;     /* that the call asks to have certified */
	nanos not_before;  /* monotonic: the next attempt */
	nanos ca_lifetime; /* of the last certificate that the CA offered, or 0 */
	unsigned failures; /* since the last success */
	struct error last_failure;
	uint64_t succeeded, failed;
};

struct trust_service {
	rpc *node;
	const as_config *config;
	char *name;
	bool is_control, is_loaded;
	struct trust_hooks hooks;
	trust_store *store;
	trust_fetcher *fetcher;
	struct worker *worker;
	struct timer *tick;
	nanos next_sweep;     /* monotonic */
	nanos next_trc_start; /* 0 when one has just been added */
	nanos refreshed_at;

	struct installed *installed, *arriving;
	signer *signer; /* or NULL, and then why: */
	struct error no_signer;

	char *state_directory; /* or NULL */
	unsigned writes_since_sweep;
	struct error archive_failure; /* of the last write */
	GQueue unsaved;               /* writes that failed and must not be lost */

	GQueue forwarded;    /* requests for chains that we are asking others for */
	GQueue applications; /* that the CA is working on */
	struct renewal renewal;
	uint64_t issued, not_issued, fetched, unverifiable;
	struct refusal refusals[MAX_REFUSALS];
};

/* service.c: picks the signer anew, and tells the owner if anything has changed. */
void service_refresh(trust_service *service);

/* report.c; either may be NULL. */
const trc *service_own_trc(const trust_service *service, nanos now);
const trc *successor_in(const trust_store *store, const trc *config);

/* health.c */
void trust_report_problems(const trust_service *service, nanos now, struct report *report);

/* installed.c */
struct installed *installed_new(void);
void installed_free(struct installed *files);
void installed_add(struct installed *files, trust_store *store, struct message *message);
/* Whether the store gained any. */
bool installed_offer_trcs(struct installed *files, trust_store *store);
void installed_offer_chains(const struct installed *files, trust_store *store, nanos now);

/* archive.c */
void archive_trc(trust_service *service, const trc *update);
void archive_chain(trust_service *service, const chain *certs);
void archive_own(trust_service *service, const chain *certs, const EVP_PKEY *key);
void archive_sweep(trust_service *service);
void archive_retry(trust_service *service);
/* Offers the store the chains that renewals have brought, with their keys. */
void archive_offer_own(const trust_service *service, nanos now);
/* Once the worker has ended. */
void archive_stop(trust_service *service);

/* material.c */
void material_serve_chains(void *arg, struct rpc_request *request);
void material_serve_trc(void *arg, struct rpc_request *request);
void material_stop(trust_service *service);

/* ca.c */
void ca_serve(void *arg, struct rpc_request *request);
/* The CA certificate and key that are trusted for longest, and until when. */
bool ca_choose(const trust_service *service, nanos now, struct credential *ca, nanos *until,
               struct error *err);

/* renew.c; the first three need a signer. */
/* Its root has left the TRC, and the grace period ends before its certificate does. */
bool signer_is_in_grace(const trust_service *service, nanos now);
nanos renewal_due(const trust_service *service, nanos now);
isd_as renewal_ca(const trust_service *service);
void renewal_consider(trust_service *service, nanos now);
void renewal_stop(trust_service *service);
