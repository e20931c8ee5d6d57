/* graft pki verify. TRCs are put in order by what they say, since file names can mislead. */
#include "cli/pki.h"
#include "pki/store.h"
#include "util/file.h"

struct candidate {
	const char *path;
	trc *trc; /* or */
	chain *chain;
};

static void candidate_clear(void *data)
{
	struct candidate *candidate = data;

	g_clear_pointer(&candidate->trc, trc_unref);
	g_clear_pointer(&candidate->chain, chain_unref);
}

/* Chains come last. */
static int compare_candidates(const void *a, const void *b)
{
	const trc *first = ((const struct candidate *)a)->trc;
	const trc *second = ((const struct candidate *)b)->trc;

	return first && second ? trc_id_compare(first->payload.id, second->payload.id)
	                       : !first - !second;
}

static int refuse(const char *path, const struct error *why)
{
	cli_fail("%s: %s", path, why->text);
	return EXIT_NO;
}

/* DER has no label, so there it is the content that decides. */
static bool holds_certificates(struct bytes content)
{
	struct text label = pem_label(content);
	g_autoptr(GPtrArray) certs = label.chars[0] ? NULL : certificates_decode(content, NULL);

	return certs || strcmp(label.chars, CERTIFICATE_LABEL) == 0;
}

static int add_candidate(GArray *candidates, const char *path)
{
	struct candidate candidate = {path};
	struct error err;
	g_autoptr(GBytes) content = file_read(path, PKI_MAX_FILE_SIZE, &err);

	if (!content)
		return cli_fail("%s", err.text);
	if (holds_certificates(bytes_of(content)))
		candidate.chain = chain_decode(bytes_of(content), &err);
	else
		candidate.trc = trc_decode(bytes_of(content), &err);
	if (!candidate.trc && !candidate.chain)
		return refuse(path, &err);
	g_array_append_val(candidates, candidate);
	return EXIT_OK;
}

static bool same_series(const trc *a, const trc *b)
{
	return b && a->payload.id.isd == b->payload.id.isd &&
	       a->payload.id.base == b->payload.id.base;
}

/* A series may start with an update, which is then believed for the sake of what follows it. */
static bool is_anchor(const GArray *candidates, unsigned index)
{
	const struct candidate *all = (const struct candidate *)candidates->data;
	const trc *config = all[index].trc;

	if (trc_is_base(&config->payload) || (index > 0 && same_series(config, all[index - 1].trc)))
		return false;
	return all[candidates->len - 1].chain ||
	       (index + 1 < candidates->len && same_series(config, all[index + 1].trc) &&
	        all[index + 1].trc->payload.id.serial > config->payload.id.serial);
}

static int verify_trc(trust_store *verified, const struct candidate *candidate, bool anchor)
{
	struct trc_id id = candidate->trc->payload.id, previous = {id.isd, id.base, id.serial - 1};
	const trc *predecessor = trust_store_trc(verified, previous);
	struct error err;

	if ((!anchor && !trc_verify(candidate->trc, predecessor, &err)) ||
	    !trust_store_install_trc(verified, candidate->trc, &err)) {
		error_prefix(&err, "%s", trc_id_str(id));
		return refuse(candidate->path, &err);
	}
	if (anchor)
		pki_say("%s: %s is taken on trust, without the TRC before it", candidate->path,
		        trc_id_str(id));
	else if (predecessor)
		pki_say("%s: %s is a valid update of %s", candidate->path, trc_id_str(id),
		        trc_id_str(previous));
	else
		pki_say("%s: %s is a valid base TRC", candidate->path, trc_id_str(id));
	return EXIT_OK;
}

static int verify_chain(const trust_store *verified, const struct candidate *candidate)
{
	const chain *certs = candidate->chain;
	nanos now = wall_time();
	struct error err;

	if (!trust_store_check(verified, certs, now, &err))
		return refuse(candidate->path, &err);
	nanos anchored = trust_store_anchored_until(verified, certs->ca, now);

	pki_say("%s: the chain of %s is valid until %s", candidate->path, ia_str(certs->as->ia),
	        time_str(MIN(certs->as->validity.until, anchored)));
	return EXIT_OK;
}

int pki_verify(struct invocation *call)
{
	cli_parse(call, NULL, 1, -1);
	g_autoptr(GArray) candidates = g_array_new(false, false, sizeof(struct candidate));
	g_autoptr(trust_store) verified = trust_store_new();
	int worst = EXIT_OK;

	g_array_set_clear_func(candidates, candidate_clear);
	FOR_EACH(path, call->argv, call->argc) {
		int status = add_candidate(candidates, *path);

		worst = MAX(worst, status);
	}
	g_array_sort(candidates, compare_candidates);
	for (unsigned i = 0; i < candidates->len; i++) {
		const struct candidate *next = &g_array_index(candidates, struct candidate, i);
		int status = next->trc ? verify_trc(verified, next, is_anchor(candidates, i))
		                       : verify_chain(verified, next);

		worst = MAX(worst, status);
	}
	return worst;
}
