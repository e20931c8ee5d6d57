/* Trust root configurations: their payload, their signatures, and the rules for updating one. */
#pragma once

#include "pki/certificate.h"

struct trc_id {
	uint16_t isd;
	uint64_t base, serial;
};

/* "ISD1-B1-S2" */
struct text trc_id_text(struct trc_id id);
#define trc_id_str(id) (trc_id_text(id).chars)

struct trc_payload {
	struct trc_id id;
	struct span validity;
	nanos grace_period;
	bool no_trust_reset;
	GArray *votes; /* of uint64_t: indices into the predecessor's certificates */
	uint64_t quorum;
	GArray *core_ases, *authoritative_ases; /* of isd_as */
	char *description;
	GPtrArray *certificates;
};

/* Gives it its empty arrays. */
void trc_payload_init(struct trc_payload *payload);
void trc_payload_clear(struct trc_payload *payload);
/* Both check the rules that concern a payload alone. Decoding needs an initialised payload. */
bool trc_payload_decode(struct bytes der, struct trc_payload *payload, struct error *err);
GBytes *trc_payload_encode(const struct trc_payload *payload, struct error *err);

typedef struct trc {
	struct trc_payload payload;
	struct envelope *envelope;
	GBytes *der; /* as received: encoding it again could break its signatures */
} trc;

/* From DER or PEM. The signatures are not looked at. */
trc *trc_decode(struct bytes content, struct error *err);
trc *trc_ref(trc *config);
void trc_unref(trc *config);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(trc, trc_unref)

static inline bool trc_is_base(const struct trc_payload *payload)
{
	return payload->id.base == payload->id.serial;
}

bool trc_has_core(const trc *config, isd_as ia);

/* A base TRC takes a NULL predecessor. No clock is consulted. */
bool trc_verify(const trc *config, const trc *predecessor, struct error *err);
