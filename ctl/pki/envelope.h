/* The CMS SignedData around a TRC's payload, a renewal request or its response. */
#pragma once

#include "pki/certificate.h"

typedef struct envelope envelope;

/* Without signatures. */
envelope *envelope_new(struct bytes content);
/* Verifies no signature, but leaves no byte unchecked that a signature does not cover. */
envelope *envelope_decode(struct bytes der, struct error *err);
GBytes *envelope_encode(const envelope *self);
void envelope_free(envelope *self);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(envelope, envelope_free)

/* Borrowed. */
struct bytes envelope_content(const envelope *self);

void envelope_add_certificate(envelope *self, const certificate *cert);
size_t envelope_certificate_count(const envelope *self);
certificate *envelope_certificate(const envelope *self, size_t index, struct error *err);

void envelope_sign(envelope *self, struct credential by, nanos now);
/* Copies the signatures of an envelope with the same content. */
bool envelope_merge(envelope *self, const envelope *other, struct error *err);

size_t envelope_signature_count(const envelope *self);
/* Whether that signature names the certificate, and is valid. */
bool envelope_signature_is_by(const envelope *self, size_t index, const certificate *cert);
/* The common name of the issuer that it names. */
struct text envelope_signer_name(const envelope *self, size_t index);
