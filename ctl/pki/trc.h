/* Trust root configurations: their payload, their signatures, and the rules for updating one. */
#pragma once

#include "pki/envelope.h"
#include "util/json.h"

#define TRC_LABEL "TRC"
#define TRC_PAYLOAD_LABEL "TRC PAYLOAD"

struct trc_id {
	uint16_t isd;
	uint64_t base, serial;
};

/* "ISD1-B1-S2" */
struct text trc_id_text(struct trc_id id);
#define trc_id_str(id) (trc_id_text(id).chars)
/* By ISD, base and serial number. */
int trc_id_compare(struct trc_id a, struct trc_id b);

typedef struct trc_payload {
	struct trc_id id;
	struct span validity;
	nanos grace_period;
	bool no_trust_reset;
	GArray *votes; /* of uint64_t: indices into the predecessor's certificates */
	uint64_t quorum;
	GArray *core_ases, *authoritative_ases; /* of isd_as */
	char *description;
	GPtrArray *certificates;
} trc_payload;

/* Gives it its empty arrays. */
void trc_payload_init(trc_payload *payload);
void trc_payload_clear(trc_payload *payload);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(trc_payload, trc_payload_clear)
/* Both check the rules that concern a payload alone. Decoding needs an initialised payload. */
bool trc_payload_decode(struct bytes der, trc_payload *payload, struct error *err);
GBytes *trc_payload_encode(const trc_payload *payload, struct error *err);

typedef struct trc {
	trc_payload payload;
	envelope *envelope;
	GBytes *der; /* as received: encoding it again could break its signatures */
} trc;

/* From DER or PEM. The signatures are not looked at. */
trc *trc_decode(struct bytes content, struct error *err);
trc *trc_ref(trc *config);
void trc_unref(trc *config);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(trc, trc_unref)

static inline bool trc_is_base(const trc_payload *payload)
{
	return payload->id.base == payload->id.serial;
}

/* As PEM. */
GBytes *trc_encode(const trc *config);
/* For arrays of isd_as. */
json_t *ases_json(const GArray *ases);
bool ases_contain(const GArray *ases, isd_as ia);
/* Whether one of its roots issued this CA certificate. No clock is consulted. */
bool trc_anchors(const trc *config, const certificate *ca);

/* A signature that a TRC needs. */
struct duty {
	certificate *cert; /* borrowed from one of the payloads */
	const char *role;  /* "vote", "proof of possession" or "root acknowledgement" */
};

/* Checks the rules of an update, if it is one, and lists its struct duty. */
GArray *trc_duties(const trc_payload *payload, const trc_payload *predecessor, struct error *err);
/* Whether regular votes suffice for this update. If not, `why` says what needs sensitive ones. */
bool trc_is_regular_change(const trc_payload *payload, const trc_payload *predecessor,
                           struct error *why);
size_t trc_count(const trc_payload *payload, enum certificate_kind kind);
/* The certificate of the same kind and subject, borrowed, or NULL. */
certificate *trc_namesake(const trc_payload *payload, const certificate *cert);

/* A base TRC takes a NULL predecessor. No clock is consulted. */
bool trc_verify(const trc *config, const trc *predecessor, struct error *err);
