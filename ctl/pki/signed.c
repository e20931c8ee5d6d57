#include "pki/signed.h"
#include "proto/signed.pb-c.h"
#include "util/protobuf.h"

#define FIRST_ALGORITHM PB__SIGNATURE_ALGORITHM__SIGNATURE_ALGORITHM_ECDSA_WITH_SHA256

signer *signer_new(EVP_PKEY *key, chain *certs, struct trc_id latest, nanos expiry)
{
	signer *self = g_atomic_rc_box_new0(signer);

	self->id = (struct signer_id){certs->as->ia, certs->as->key_id, latest.base, latest.serial};
	self->validity = (struct span){certs->as->validity.from, expiry};
	self->chain = chain_ref(certs);
	self->key = key_ref(key);
	self->ecdsa = ecdsa_for_signing(key);
	MUST(key_curve(key, &self->curve));
	return self;
}

signer *signer_ref(signer *self)
{
	return g_atomic_rc_box_acquire(self);
}

static void signer_clear(void *box)
{
	signer *self = box;

	ecdsa_free(self->ecdsa);
	EVP_PKEY_free(self->key);
	chain_unref(self->chain);
}

void signer_unref(signer *self)
{
	g_atomic_rc_box_release_full(self, signer_clear);
}

static size_t total_len(const struct bytes *parts, size_t count)
{
	size_t len = 0;

	FOR_EACH(part, parts, count)
		len += part->len;
	return len;
}

static GBytes *encode_signer_id(const struct signer_id *id)
{
	Pb__VerificationKeyId message = PB__VERIFICATION_KEY_ID__INIT;

	message.isd_as = id->ia;
	message.subject_key_id = pb_bytes((struct bytes){id->key_id.bytes, id->key_id.len});
	message.trc_base = id->trc_base;
	message.trc_serial = id->trc_serial;
	return pb_pack(&message);
}

static GBytes *encode_header(const signer *self, size_t associated_len, nanos now)
{
	g_autoptr(GBytes) id = encode_signer_id(&self->id);
	Pb__Timestamp timestamp = PB__TIMESTAMP__INIT;
	Pb__Header header = PB__HEADER__INIT;

	timestamp.seconds = now / SECOND;
	timestamp.nanos = now % SECOND;
	header.signature_algorithm = FIRST_ALGORITHM + self->curve;
	header.verification_key_id = pb_bytes(bytes_of(id));
	header.timestamp = &timestamp;
	header.associated_data_length = associated_len;
	return pb_pack(&header);
}

void signer_sign(const signer *self, struct bytes body, const struct bytes *associated,
                 size_t associated_count, nanos now, GBytes **header_and_body, GBytes **signature)
{
	g_autoptr(GBytes) header =
		encode_header(self, total_len(associated, associated_count), now);
	Pb__HeaderAndBody both = PB__HEADER_AND_BODY__INIT;

	both.header = pb_bytes(bytes_of(header));
	both.body = pb_bytes(body);
	*header_and_body = pb_pack(&both);
	*signature = ecdsa_sign(
		self->ecdsa, self->curve,
		(struct message_parts){bytes_of(*header_and_body), associated, associated_count});
}

static bool decode_signer_id(struct bytes encoded, struct signer_id *id, struct error *err)
{
	auto_pb Pb__VerificationKeyId *message = PB_UNPACK(verification_key_id, encoded);

	if (!message || ia_is_wildcard(message->isd_as) ||
	    !key_id_from_bytes(bytes_of_pb(message->subject_key_id), &id->key_id))
		return fail(err, "a signature does not name its key");
	id->ia = message->isd_as;
	id->trc_base = message->trc_base;
	id->trc_serial = message->trc_serial;
	return true;
}

static bool decode_header(struct bytes encoded, struct signed_header *header, struct error *err)
{
	auto_pb Pb__Header *message = PB_UNPACK(header, encoded);

	if (!message || message->associated_data_length < 0)
		return fail(err, "the header of a signed message is malformed");
	unsigned hash = (unsigned)message->signature_algorithm - FIRST_ALGORITHM;

	if (hash >= CURVE_COUNT)
		return fail(err, "signature algorithm %d is unknown", message->signature_algorithm);
	*header = (struct signed_header){.hash = hash,
	                                 .associated_len = message->associated_data_length};
	if (message->timestamp)
		header->timestamp =
			time_from_seconds(message->timestamp->seconds) + message->timestamp->nanos;
	return decode_signer_id(bytes_of_pb(message->verification_key_id), &header->signer, err);
}

GBytes *signed_decode(struct bytes header_and_body, struct signed_header *header, struct error *err)
{
	auto_pb Pb__HeaderAndBody *both = PB_UNPACK(header_and_body, header_and_body);

	if (!both) {
		error_set(err, "a signed message is malformed");
		return NULL;
	}
	if (!decode_header(bytes_of_pb(both->header), header, err))
		return NULL;
	return g_bytes_new(both->body.data, both->body.len);
}

bool signed_verify(const chain *certs, const struct signed_header *header,
                   struct bytes header_and_body, struct bytes signature,
                   const struct bytes *associated, size_t associated_count)
{
	return header->associated_len == total_len(associated, associated_count) &&
	       ecdsa_verify(certs->verifier, header->hash,
	                    (struct message_parts){header_and_body, associated, associated_count},
	                    signature);
}
