/*
 * Signed TRCs. The rules of an update turn two payloads into a list of duties, the signatures that
 * the later one needs; verifying ticks them off, and a ceremony hands them out.
 */
#include "pki/trc.h"
#include <inttypes.h>

static bool read_trc(trc *config, struct bytes content, struct error *err)
{
	if (!(config->der = pem_decode_one(content, TRC_LABEL, err)) ||
	    !(config->envelope = envelope_decode(bytes_of(config->der), err)))
		return false;
	if (envelope_certificate_count(config->envelope))
		return fail(err, "a TRC carries no certificates beside its payload");
	return trc_payload_decode(envelope_content(config->envelope), &config->payload, err);
}

trc *trc_decode(struct bytes content, struct error *err)
{
	g_autoptr(trc) config = g_atomic_rc_box_new0(trc);

	trc_payload_init(&config->payload);
	return read_trc(config, content, err) ? g_steal_pointer(&config) : NULL;
}

GBytes *trc_encode(const trc *config)
{
	return pem_encode(bytes_of(config->der), TRC_LABEL);
}

trc *trc_ref(trc *config)
{
	return g_atomic_rc_box_acquire(config);
}

static void trc_clear(void *box)
{
	trc *config = box;

	trc_payload_clear(&config->payload);
	envelope_free(config->envelope);
	g_bytes_unref(config->der);
}

void trc_unref(trc *config)
{
	g_atomic_rc_box_release_full(config, trc_clear);
}

bool trc_anchors(const trc *config, const certificate *ca)
{
	FOR_EACH(root, (certificate **)config->payload.certificates->pdata,
	         config->payload.certificates->len)
		if ((*root)->kind == CERTIFICATE_ROOT && certificate_issued_by(ca, *root))
			return true;
	return false;
}

static bool same_ases(const GArray *a, const GArray *b)
{
	return a->len == b->len && memcmp(a->data, b->data, a->len * sizeof(isd_as)) == 0;
}

bool trc_is_regular_change(const trc_payload *payload, const trc_payload *predecessor,
                           struct error *why)
{
	if (payload->quorum != predecessor->quorum)
		return fail(why, "the quorum changes");
	if (!same_ases(payload->core_ases, predecessor->core_ases) ||
	    !same_ases(payload->authoritative_ases, predecessor->authoritative_ases))
		return fail(why, "the core or authoritative ASes change");
	FOR_EACH(cert, (certificate **)payload->certificates->pdata, payload->certificates->len) {
		const certificate *old = trc_namesake(predecessor, *cert);

		if (!old || (old->kind == CERTIFICATE_SENSITIVE && !certificate_equal(old, *cert)))
			return fail(why, "the %s is new", certificate_str(*cert));
	}
	return payload->certificates->len == predecessor->certificates->len ||
	       fail(why, "a certificate is removed");
}

static void add_duty(GArray *duties, certificate *cert, const char *role)
{
	g_array_append_vals(duties, &(struct duty){cert, role}, 1);
}

static bool has_duty(const GArray *duties, const certificate *cert)
{
	FOR_EACH(duty, (const struct duty *)duties->data, duties->len)
		if (duty->cert == cert)
			return true;
	return false;
}

static bool check_succession(const trc_payload *payload, const trc_payload *predecessor,
                             struct error *err)
{
	struct trc_id expected = payload->id;

	expected.serial--;
	if (!predecessor)
		return fail(err, "it is an update, which only %s can verify", trc_id_str(expected));
	if (trc_id_compare(predecessor->id, expected) != 0)
		return fail(err, "%s does not follow %s", trc_id_str(payload->id),
		            trc_id_str(predecessor->id));
	if (payload->no_trust_reset != predecessor->no_trust_reset)
		return fail(err, "an update may not change noTrustReset");
	return payload->votes->len >= predecessor->quorum ||
	       fail(err, "its votes, %u, are below the quorum of %" PRIu64, payload->votes->len,
	            predecessor->quorum);
}

/* Sets `kind` to that of all the voters, which decides what the update may change. */
static bool add_votes(GArray *duties, const trc_payload *payload, const trc_payload *predecessor,
                      enum certificate_kind *kind, struct error *err)
{
	const GPtrArray *voters = predecessor->certificates;

	FOR_EACH(vote, (const uint64_t *)payload->votes->data, payload->votes->len) {
		certificate *voter = *vote < voters->len ? voters->pdata[*vote] : NULL;

		if (!voter || voter->kind == CERTIFICATE_ROOT)
			return fail(err, "vote %" PRIu64 " names no voting certificate", *vote);
		if (duties->len && voter->kind != *kind)
			return fail(err, "it mixes regular and sensitive votes");
		if (has_duty(duties, voter))
			return fail(err, "the %s votes twice", certificate_str(voter));
		*kind = voter->kind;
		add_duty(duties, voter, "vote");
	}
	return true;
}

/* A regular update replaces nobody's certificate without their consent. */
static bool add_consents(GArray *duties, const trc_payload *payload, const trc_payload *predecessor,
                         struct error *err)
{
	if (!trc_is_regular_change(payload, predecessor, err))
		return fail_within(err, "it needs sensitive votes");
	FOR_EACH(cert, (certificate **)payload->certificates->pdata, payload->certificates->len) {
		certificate *old = trc_namesake(predecessor, *cert);

		if (certificate_equal(old, *cert))
			continue;
		if (old->kind == CERTIFICATE_ROOT)
			add_duty(duties, old, "root acknowledgement");
		else if (!has_duty(duties, old))
			return fail(err, "the %s is replaced without its vote",
			            certificate_str(old));
	}
	return true;
}

static bool add_update_duties(GArray *duties, const trc_payload *payload,
                              const trc_payload *predecessor, struct error *err)
{
	enum certificate_kind voters = CERTIFICATE_KINDS;

	return check_succession(payload, predecessor, err) &&
	       add_votes(duties, payload, predecessor, &voters, err) &&
	       (voters == CERTIFICATE_SENSITIVE || add_consents(duties, payload, predecessor, err));
}

GArray *trc_duties(const trc_payload *payload, const trc_payload *predecessor, struct error *err)
{
	g_autoptr(GArray) duties = g_array_new(false, false, sizeof(struct duty));

	if ((predecessor || !trc_is_base(payload)) &&
	    !add_update_duties(duties, payload, predecessor, err))
		return NULL;
	FOR_EACH(cert, (certificate **)payload->certificates->pdata, payload->certificates->len) {
		const certificate *old = predecessor ? trc_namesake(predecessor, *cert) : NULL;

		if ((*cert)->kind != CERTIFICATE_ROOT && !(old && certificate_equal(old, *cert)))
			add_duty(duties, *cert, "proof of possession");
	}
	return g_steal_pointer(&duties);
}

static const certificate *signer_among(const trc *config, size_t index, const trc *source)
{
	FOR_EACH(cert, (certificate **)source->payload.certificates->pdata,
	         source->payload.certificates->len)
		if (envelope_signature_is_by(config->envelope, index, *cert))
			return *cert;
	return NULL;
}

/* Every signature must be good, needed or not, so that no byte of a TRC can change unnoticed. */
static bool find_signers(const trc *config, const trc *predecessor, GPtrArray *signers,
                         struct error *err)
{
	for (size_t i = 0; i < envelope_signature_count(config->envelope); i++) {
		const certificate *old = predecessor ? signer_among(config, i, predecessor) : NULL;
		const certificate *current = signer_among(config, i, config);

		if (!old && !current)
			return fail(err, "the signature of \"%s\" is not valid",
			            envelope_signer_name(config->envelope, i).chars);
		/* One that is reissued with its key and serial number is both. */
		if (old)
			g_ptr_array_add(signers, (void *)old);
		if (current)
			g_ptr_array_add(signers, (void *)current);
	}
	return true;
}

bool trc_verify(const trc *config, const trc *predecessor, struct error *err)
{
	g_autoptr(GArray) duties =
		trc_duties(&config->payload, predecessor ? &predecessor->payload : NULL, err);
	g_autoptr(GPtrArray) signers = g_ptr_array_new();

	if (!duties || !find_signers(config, predecessor, signers, err))
		return false;
	FOR_EACH(duty, (const struct duty *)duties->data, duties->len)
		if (!g_ptr_array_find(signers, duty->cert, NULL))
			return fail(err, "it lacks the %s of the %s", duty->role,
			            certificate_str(duty->cert));
	return true;
}
