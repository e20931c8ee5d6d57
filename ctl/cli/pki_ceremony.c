/* graft pki payload, sign and combine: only public files travel between the voters. */
#include "cli/pki.h"
#include "util/file.h"

#define USUAL_GRACE_PERIOD (7 * DAY)
#define NOT_GIVEN (-1)

struct draft {
	const char *predecessor_path, *description;
	GPtrArray *core, *authoritative, *voters, *removed;
	uint64_t quorum, base;
	bool no_trust_reset, sensitive;
	nanos grace_period;
	struct validity_options validity;
};

static void inherit(trc_payload *payload, const trc_payload *predecessor)
{
	payload->id = predecessor->id;
	payload->id.serial++;
	payload->grace_period = USUAL_GRACE_PERIOD;
	payload->no_trust_reset = predecessor->no_trust_reset;
	payload->quorum = predecessor->quorum;
	g_array_append_vals(payload->core_ases, predecessor->core_ases->data,
	                    predecessor->core_ases->len);
	g_array_append_vals(payload->authoritative_ases, predecessor->authoritative_ases->data,
	                    predecessor->authoritative_ases->len);
	FOR_EACH(cert, (certificate **)predecessor->certificates->pdata,
	         predecessor->certificates->len)
		g_ptr_array_add(payload->certificates, certificate_ref(*cert));
}

/* Each word may be a list with commas. Without any, `ases` stays as it is. */
static bool read_ases(const GPtrArray *words, GArray *ases, struct error *err)
{
	if (words->len)
		g_array_set_size(ases, 0);
	FOR_EACH(word, (char **)words->pdata, words->len) {
		g_auto(GStrv) parts = g_strsplit(*word, ",", -1);
		isd_as ia;

		for (char **part = parts; *part; part++) {
			if (!pki_parse_ia(g_strstrip(*part), &ia, err))
				return false;
			g_array_append_val(ases, ia);
		}
	}
	return true;
}

static bool find_in(const trc_payload *payload, const char *path, unsigned *index,
                    struct error *err)
{
	g_autoptr(certificate) cert = certificate_load(path, err);

	return cert &&
	       (g_ptr_array_find(payload->certificates, trc_namesake(payload, cert), index) ||
	        fail(err, "%s: the predecessor has no %s", path, certificate_str(cert)));
}

/* In an update, a certificate takes the place of its namesake. */
static bool change_certificates(trc_payload *payload, const struct draft *draft, char **paths,
                                int count, struct error *err)
{
	unsigned index;

	FOR_EACH(path, (char **)draft->removed->pdata, draft->removed->len) {
		if (!find_in(payload, *path, &index, err))
			return false;
		g_ptr_array_remove_index(payload->certificates, index);
	}
	FOR_EACH(path, paths, count) {
		certificate *cert = certificate_load(*path, err);

		if (!cert)
			return false;
		if (draft->predecessor_path &&
		    g_ptr_array_find(payload->certificates, trc_namesake(payload, cert), &index))
			g_ptr_array_remove_index(payload->certificates, index);
		g_ptr_array_add(payload->certificates, cert);
	}
	return true;
}

static bool choose_validity(trc_payload *payload, const struct draft *draft, struct error *err)
{
	struct span limit = {INT64_MIN, INT64_MAX};

	FOR_EACH(cert, (certificate **)payload->certificates->pdata, payload->certificates->len) {
		limit.from = MAX(limit.from, (*cert)->validity.from);
		limit.until = MIN(limit.until, (*cert)->validity.until);
	}
	return validity_choose(&draft->validity, (struct span){0, YEAR}, limit, &payload->validity,
	                       err);
}

static bool complete_base(trc_payload *payload, const struct draft *draft, struct error *err)
{
	const GArray *core = payload->core_ases;
	uint64_t base = draft->base ?: 1;

	if (core->len == 0)
		return fail(err, "a base TRC needs --core, and an update --predecessor");
	if (draft->voters->len || draft->sensitive)
		return fail(err, "there is no vote on a base TRC");
	payload->id = (struct trc_id){ISD_OF(g_array_index(core, isd_as, 0)), base, base};
	if (payload->authoritative_ases->len == 0)
		g_array_append_vals(payload->authoritative_ases, core->data, core->len);
	if (!payload->quorum)
		payload->quorum = trc_count(payload, CERTIFICATE_SENSITIVE) / 2 + 1;
	if (!payload->description)
		payload->description = g_strdup_printf("ISD %u", payload->id.isd);
	return true;
}

/* Unless voters are named, all of the kind that the change needs vote. */
static bool complete_update(trc_payload *payload, const trc_payload *predecessor,
                            const struct draft *draft, struct error *err)
{
	bool regular = !draft->sensitive && trc_is_regular_change(payload, predecessor, NULL);
	enum certificate_kind kind = regular ? CERTIFICATE_REGULAR : CERTIFICATE_SENSITIVE;
	unsigned index;

	if (draft->base)
		return fail(err, "an update keeps its predecessor's base number");
	FOR_EACH(path, (char **)draft->voters->pdata, draft->voters->len) {
		if (!find_in(predecessor, *path, &index, err))
			return false;
		g_array_append_vals(payload->votes, &(uint64_t){index}, 1);
	}
	for (uint64_t i = 0; !draft->voters->len && i < predecessor->certificates->len; i++)
		if (((certificate *)predecessor->certificates->pdata[i])->kind == kind)
			g_array_append_val(payload->votes, i);
	return true;
}

static bool compose(trc_payload *payload, const trc_payload *predecessor, const struct draft *draft,
                    const struct invocation *call, struct error *err)
{
	if (predecessor)
		inherit(payload, predecessor);
	if (predecessor || draft->description)
		payload->description = g_strdup(draft->description ?: predecessor->description);
	if (draft->grace_period != NOT_GIVEN)
		payload->grace_period = draft->grace_period;
	payload->quorum = draft->quorum ?: payload->quorum;
	payload->no_trust_reset |= draft->no_trust_reset;
	return read_ases(draft->core, payload->core_ases, err) &&
	       read_ases(draft->authoritative, payload->authoritative_ases, err) &&
	       change_certificates(payload, draft, call->argv + 1, call->argc - 1, err) &&
	       choose_validity(payload, draft, err) &&
	       (predecessor ? complete_update(payload, predecessor, draft, err)
	                    : complete_base(payload, draft, err));
}

/* The voters compare this by another channel before they sign. */
static void say_payload(const char *path, const char *what, struct trc_id id, struct bytes der)
{
	g_autofree char *digest = g_compute_checksum_for_data(G_CHECKSUM_SHA256, der.data, der.len);

	pki_say("%s: %s%s, payload SHA-256 %s", path, what, trc_id_str(id), digest);
}

static bool write_payload(const struct draft *draft, const struct invocation *call,
                          struct error *err)
{
	g_autoptr(trc) before = NULL;
	g_auto(trc_payload) payload;

	trc_payload_init(&payload);
	if (draft->predecessor_path && !(before = trc_load(draft->predecessor_path, err)))
		return false;
	const trc_payload *predecessor = before ? &before->payload : NULL;

	if (!compose(&payload, predecessor, draft, call, err))
		return false;
	g_autoptr(GBytes) der = trc_payload_encode(&payload, err);
	g_autoptr(GArray) duties = der ? trc_duties(&payload, predecessor, err) : NULL;

	if (!duties)
		return fail_within(err, "%s", trc_id_str(payload.id));
	if (!public_create(call->argv[0], pem_encode(bytes_of(der), TRC_PAYLOAD_LABEL), err))
		return false;
	say_payload(call->argv[0], "", payload.id, bytes_of(der));
	FOR_EACH(duty, (struct duty *)duties->data, duties->len)
		pki_say("  needs the %s of the %s, key %.16s", duty->role,
		        certificate_str(duty->cert), key_id_str(&duty->cert->key_id));
	return true;
}

int pki_payload(struct invocation *call)
{
	g_autoptr(GPtrArray) core = g_ptr_array_new();
	g_autoptr(GPtrArray) authoritative = g_ptr_array_new();
	g_autoptr(GPtrArray) voters = g_ptr_array_new();
	g_autoptr(GPtrArray) removed = g_ptr_array_new();
	struct draft draft = {.core = core,
	                      .authoritative = authoritative,
	                      .voters = voters,
	                      .removed = removed,
	                      .grace_period = NOT_GIVEN};
	const struct cli_option options[] = {
		{"core", 0, "ISD-AS,...", "the core ASes", .list = core},
		{"authoritative", 0, "ISD-AS,...", "else all core ASes", .list = authoritative},
		{"quorum", 0, "N", "votes needed for the next update; else a majority",
	         .number = &draft.quorum, .min = 1},
		{"description", 0, "TEXT", "of the ISD", .text = &draft.description},
		VALIDITY_OPTIONS(draft.validity, "1y"),
		{"base", 0, "N", "the base number, after a trust reset", .number = &draft.base,
	         .min = 1, .max = INT64_MAX},
		{"no-trust-reset", 0, NULL, "forbid trust resets", .flag = &draft.no_trust_reset},
		{"predecessor", 0, "TRC", "update this TRC, keeping all that is not given",
	         .text = &draft.predecessor_path},
		{"grace", 0, "DURATION", "how long its roots stay trusted; else 7d",
	         .duration = &draft.grace_period},
		{"remove", 0, "CERT", "leave this certificate of it out", .list = removed},
		{"voter", 0, "CERT", "one who votes; else all who can", .list = voters},
		{"sensitive", 0, NULL, "use sensitive votes even if regular ones would do",
	         .flag = &draft.sensitive},
		{0},
	};
	struct error err;

	cli_parse(call, options, 1, -1);
	return pki_status(write_payload(&draft, call, &err), &err);
}

static GBytes *load_der(const char *path, const char *label, struct error *err)
{
	g_autoptr(GBytes) content = file_read(path, PKI_MAX_FILE_SIZE, err);
	GBytes *der = content ? pem_decode_one(bytes_of(content), label, err) : NULL;

	if (content && !der)
		error_prefix(err, "%s", path);
	return der;
}

static bool sign(char **operands, struct error *err)
{
	g_autoptr(GBytes) der = load_der(operands[0], TRC_PAYLOAD_LABEL, err);
	g_auto(own_credential) voter = {};
	g_auto(trc_payload) payload;

	trc_payload_init(&payload);
	if (!der || !credential_load(operands[1], operands[2], &voter, err))
		return false;
	if (!trc_payload_decode(bytes_of(der), &payload, err))
		return fail_within(err, "%s", operands[0]);
	if (voter.cert->kind > CERTIFICATE_ROOT)
		return fail(err, "only voting and root certificates sign TRCs, not the %s",
		            certificate_str(voter.cert));
	g_autoptr(envelope) part = envelope_new(bytes_of(der));

	envelope_sign(part, voter, wall_time());
	g_autoptr(GBytes) encoded = envelope_encode(part);

	if (!public_create(operands[3], pem_encode(bytes_of(encoded), TRC_LABEL), err))
		return false;
	say_payload(operands[3], "a signature on ", payload.id, bytes_of(der));
	return true;
}

int pki_sign(struct invocation *call)
{
	struct error err;

	cli_parse(call, NULL, 4, 4);
	return pki_status(sign(call->argv, &err), &err);
}

static trc *join_parts(char **paths, int count, struct error *err)
{
	g_autoptr(envelope) whole = NULL;

	FOR_EACH(path, paths, count) {
		g_autoptr(trc) part = trc_load(*path, err);

		if (!part)
			return NULL;
		whole = whole ?: envelope_new(envelope_content(part->envelope));
		if (!envelope_merge(whole, part->envelope, err)) {
			error_prefix(err, "%s differs from %s", *path, paths[0]);
			return NULL;
		}
	}
	g_autoptr(GBytes) der = envelope_encode(whole);

	return trc_decode(bytes_of(der), err);
}

static bool combine(const struct invocation *call, const char *predecessor_path, struct error *err)
{
	g_autoptr(trc) whole = join_parts(call->argv + 1, call->argc - 1, err);
	g_autoptr(trc) predecessor = NULL;

	if (!whole || (predecessor_path && !(predecessor = trc_load(predecessor_path, err))))
		return false;
	if (!predecessor && !trc_is_base(&whole->payload))
		return fail(err, "%s is an update, and needs --predecessor",
		            trc_id_str(whole->payload.id));
	if (!trc_verify(whole, predecessor, err))
		return fail_within(err, "%s", trc_id_str(whole->payload.id));
	if (!public_create(call->argv[0], trc_encode(whole), err))
		return false;
	say_payload(call->argv[0], "", whole->payload.id, envelope_content(whole->envelope));
	return true;
}

int pki_combine(struct invocation *call)
{
	const char *predecessor = NULL;
	struct error err;

	cli_parse(call,
	          (struct cli_option[]){{"predecessor", 0, "TRC", "the TRC that this one updates",
	                                 .text = &predecessor},
	                                {0}},
	          2, -1);
	return pki_status(combine(call, predecessor, &err), &err);
}
