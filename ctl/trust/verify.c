/*
 * A verification first gathers a chain for each entry, on the loop and one fetch at a time, and
 * then has the worker check the signatures. Only the worker touches the cache. As its jobs run in
 * order, segments that arrive together still share the work on their prefix. Chains are looked up
 * every time, so the cache never outlasts the trust in a certificate.
 */
#include "trust/verify.h"

#include "util/worker.h"

#define MAX_BACKLOG 16384
#define CACHE_SLOTS 16384

/* Of an entry, its signature, its signer's certificate and all that precedes them. */
struct prefix_digest {
	uint8_t bytes[32];
};

struct verifier {
	trust_store *store;
	trust_fetcher *fetcher;
	struct worker *worker;
	GQueue under_way;
	struct verifier_counters counters;
	struct prefix_digest *cache; /* direct-mapped */
};

struct verification {
	GList link;
	verifier *owner;
	const segment *seg;
	struct remote scion;
	struct endpoint tcp;
	struct rpc_target source;
	verify_callback *done; /* NULL once cancelled */
	void *arg;
	struct trust_wait *wait;
	enum verdict_on_segment verdict;
	struct error why;
	unsigned verified, cached;
	size_t chain_count;
	chain *chains[];
};

static void reject(struct verification *job, enum verdict_on_segment verdict, size_t index,
                   const char *why)
{
	job->verdict = verdict;
	error_set(&job->why, "AS entry %zu of %s: %s", index, ia_str(job->seg->entries[index].ia),
	          why);
}

static void fold(EVP_MD_CTX *context, struct prefix_digest *digest, const struct bytes *parts,
                 size_t count)
{
	MUST(EVP_DigestInit_ex(context, curve_hash(CURVE_P256), NULL) &&
	     EVP_DigestUpdate(context, digest, sizeof(*digest)));
	FOR_EACH(part, parts, count)
		MUST(EVP_DigestUpdate(context, &part->len, sizeof(part->len)) &&
		     EVP_DigestUpdate(context, part->data, part->len));
	MUST(EVP_DigestFinal_ex(context, digest->bytes, NULL));
}

static struct bytes public_key_of(const chain *certs)
{
	return bytes_of_asn1(X509_get0_pubkey_bitstr(certs->as->x509));
}

static bool check_signature(struct verification *job, size_t index,
                            const struct prefix_digest *digest)
{
	struct prefix_digest *slot =
		&job->owner->cache[(digest->bytes[0] << 8 | digest->bytes[1]) % CACHE_SLOTS];
	const struct as_entry *entry = &job->seg->entries[index];
	struct bytes parts[MAX_ASSOCIATED_PARTS];

	if (memcmp(slot, digest, sizeof(*slot)) == 0) {
		job->cached++;
		return true;
	}
	job->verified++;

	size_t count = segment_associated_data(job->seg, index, parts);

	if (!signed_verify(job->chains[index], &entry->header, entry->header_and_body,
	                   entry->signature, parts, count))
		return false;
	*slot = *digest;
	return true;
}

/* On the worker. */
static void check_signatures(void *arg)
{
	struct verification *job = arg;

	if (job->verdict != SEGMENT_VALID)
		return;

	g_autoptr(EVP_MD_CTX) context = EVP_MD_CTX_new();
	struct prefix_digest digest = {0};

	fold(context, &digest, &job->seg->info, 1);
	for (size_t i = 0; i < job->seg->entry_count && job->verdict == SEGMENT_VALID; i++) {
		const struct as_entry *entry = &job->seg->entries[i];
		struct bytes parts[] = {entry->header_and_body, entry->signature,
		                        public_key_of(job->chains[i])};

		fold(context, &digest, parts, G_N_ELEMENTS(parts));
		if (!check_signature(job, i, &digest))
			reject(job, SEGMENT_BAD_SIGNATURE, i, "the signature is wrong");
	}
}

static void finish(void *arg)
{
	struct verification *job = arg;

	g_queue_unlink(&job->owner->under_way, &job->link);
	job->owner->counters.verified += job->verified;
	job->owner->counters.cached += job->cached;
	if (job->done)
		job->done(job->arg, job->seg, job->verdict,
		          job->verdict == SEGMENT_VALID ? NULL : job->why.text);
	FOR_EACH(certs, job->chains, job->chain_count)
		chain_unref(*certs);
	segment_clear(&job->seg);
	g_free(job);
}

static trust_callback fetched;

/* False if the verification now waits for a fetch. */
static bool find_next_chain(struct verification *job)
{
	const struct as_entry *entry = &job->seg->entries[job->chain_count];
	const struct signer_id *id = &entry->header.signer;
	struct span span = {job->seg->timestamp, hop_expiry(job->seg, &entry->hop)};
	struct error why;
	chain *certs;

	if (id->ia != entry->ia)
		reject(job, SEGMENT_BAD_SIGNATURE, job->chain_count, "another AS signed it");
	else if ((certs = trust_store_find(job->owner->store, id, span, wall_time(), &why)))
		job->chains[job->chain_count++] = certs;
	else if (job->source.scion || job->source.tcp)
		job->wait = trust_fetch(job->owner->fetcher, id, span, job->source, fetched, job);
	else
		reject(job, SEGMENT_UNTRUSTED, job->chain_count, why.text);
	return !job->wait;
}

/* A verdict that is known already also goes by the worker, which defers the callback. */
static void gather_chains(struct verification *job)
{
	while (job->verdict == SEGMENT_VALID && job->chain_count < job->seg->entry_count)
		if (!find_next_chain(job))
			return;
	worker_submit(job->owner->worker, check_signatures, finish, job);
}

static void fetched(void *arg, chain *certs, const char *error)
{
	struct verification *job = arg;

	job->wait = NULL;
	if (certs)
		job->chains[job->chain_count++] = chain_ref(certs);
	else
		reject(job, SEGMENT_UNTRUSTED, job->chain_count, error);
	gather_chains(job);
}

struct verification *verify_segment(verifier *v, const segment *seg, struct rpc_target source,
                                    verify_callback *done, void *arg)
{
	struct verification *job = g_malloc(sizeof(*job) + seg->entry_count * sizeof(chain *));

	*job = (struct verification){
		.link.data = job, .owner = v, .seg = segment_ref(seg), .done = done, .arg = arg};
	if (source.scion)
		job->source.scion = memcpy(&job->scion, source.scion, sizeof(job->scion));
	else if (source.tcp)
		job->source.tcp = memcpy(&job->tcp, source.tcp, sizeof(job->tcp));
	if (v->under_way.length >= MAX_BACKLOG) {
		job->verdict = SEGMENT_OVERLOADED;
		error_set(&job->why, "too many segments await verification");
	}
	g_queue_push_tail_link(&v->under_way, &job->link);
	gather_chains(job);
	return job;
}

void verify_cancel(struct verification *verification)
{
	verification->done = NULL;
	if (verification->wait) {
		trust_cancel(verification->wait);
		finish(verification);
	}
}

struct remote verify_source(const struct rpc_request *request, const segment *seg)
{
	const struct as_entry *last = segment_last(seg);
	struct remote source = rpc_callers_service(request);
	struct ip caller;

	if (request->peer->addr.ia == last->ia && host_to_ip(&request->peer->addr.host, &caller) &&
	    ip_equal(&caller, &last->control.ip))
		source.addr = scion_addr_of(last->ia, &last->control);
	return source;
}

verifier *verifier_new(struct event_base *loop, trust_store *store, trust_fetcher *fetcher)
{
	verifier *v = g_new(verifier, 1);

	*v = (verifier){store, fetcher, worker_new(loop),
	                .cache = g_new0(struct prefix_digest, CACHE_SLOTS)};
	return v;
}

void verifier_free(verifier *v)
{
	if (!v)
		return;
	for (GList *link = v->under_way.head, *next; link; link = next) {
		next = link->next;
		verify_cancel(link->data);
	}
	worker_free(v->worker);
	g_free(v->cache);
	g_free(v);
}

struct verifier_counters verifier_counters(const verifier *v)
{
	return (struct verifier_counters){v->counters.verified, v->counters.cached,
	                                  v->under_way.length};
}
