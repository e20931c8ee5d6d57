#include "segment/extend.h"

#include "proto/segment.pb-c.h"
#include "segment/describe.h"
#include "segment/epic.h"
#include "util/protobuf.h"
#include <endian.h>
#include <openssl/rand.h>

#define KEY_MARK_LEN 4

struct draft {
	const segment *beacon; /* or NULL, and then: */
	GBytes *info;
	GBytes *body;
	GBytes *detachable; /* the encoded unsigned extensions, or NULL */
	signer *key;
	enum segment_form form;
};

struct entry_builder {
	const struct author *author;
	const struct extension *what;
	struct info_field info;
	uint8_t exp_time;
	GPtrArray *memory;
	Pb__AsEntrySignedBody body;
};

static bool choose_exp_time(struct entry_builder *b, const signer *key, nanos timestamp,
                            struct error *err)
{
	nanos covered = key->validity.until - timestamp;

	if (covered < hop_lifetime(0))
		return fail(err, "the AS certificate expires at %s, before a hop field could",
		            time_str(key->validity.until));
	b->exp_time =
		CLAMP(MIN(covered, b->what->hop_lifetime) / hop_lifetime(0) - 1, 0, UINT8_MAX);
	return true;
}

/* The MAC is kept whole, for EPIC to find the rest behind the bytes that the field shows. */
static Pb__HopField *hop_field(struct entry_builder *b, uint16_t ingress)
{
	Pb__HopField *field = MESSAGE_IN(b->memory, Pb__HopField, PB__HOP_FIELD__INIT);
	struct hop_field wire = hop_to_wire(&(struct hop){ingress, b->what->egress, b->exp_time});

	field->ingress = ingress;
	field->egress = b->what->egress;
	field->exp_time = b->exp_time;
	field->mac = (ProtobufCBinaryData){MAC_LEN, keep_in(b->memory, g_malloc(FULL_MAC_LEN))};
	hop_mac(b->author->cipher, &b->info, &wire, field->mac.data);
	return field;
}

static void add_hop_entry(struct entry_builder *b)
{
	const struct interface_config *ingress = config_interface(b->author->as, b->what->ingress);
	Pb__HopEntry *entry = MESSAGE_IN(b->memory, Pb__HopEntry, PB__HOP_ENTRY__INIT);

	entry->ingress_mtu = ingress ? ingress->mtu : 0;
	entry->hop_field = hop_field(b, b->what->ingress);
	b->body.hop_entry = entry;
	b->info.accumulator ^=
		htobe16(entry->hop_field->mac.data[0] << 8 | entry->hop_field->mac.data[1]);
}

static bool is_announced(const struct author *author, const struct interface_config *interface)
{
	return interface->link == LINK_PEER && interface->remote_interface &&
	       (!author->is_up || author->is_up(author->arg, interface->id));
}

static void add_peer_entries(struct entry_builder *b)
{
	const as_config *as = b->author->as;

	b->body.peer_entries = keep_in(b->memory, g_new(Pb__PeerEntry *, as->interface_count));
	FOR_EACH(interface, as->interfaces, as->interface_count) {
		if (!is_announced(b->author, *interface))
			continue;

		Pb__PeerEntry *peer = MESSAGE_IN(b->memory, Pb__PeerEntry, PB__PEER_ENTRY__INIT);

		peer->peer_isd_as = (*interface)->neighbour;
		peer->peer_interface = (*interface)->remote_interface;
		peer->peer_mtu = (*interface)->mtu;
		peer->hop_field = hop_field(b, (*interface)->id);
		b->body.peer_entries[b->body.n_peer_entries++] = peer;
	}
}

static ProtobufCBinaryData authenticator(const Pb__HopField *field)
{
	return (ProtobufCBinaryData){EPIC_AUTHENTICATOR_LEN, field->mac.data + MAC_LEN};
}

/* Adds the digest to the body, and returns the unsigned part. */
static GBytes *add_epic(struct entry_builder *b)
{
	Pb__PathSegmentUnsignedExtensions detachable = PB__PATH_SEGMENT_UNSIGNED_EXTENSIONS__INIT;
	Pb__EpicDetachedExtension epic = PB__EPIC_DETACHED_EXTENSION__INIT;
	Pb__Digest *digest = MESSAGE_IN(b->memory, Pb__Digest, PB__DIGEST__INIT);

	epic.auth_hop_entry = authenticator(b->body.hop_entry->hop_field);
	epic.auth_peer_entries =
		keep_in(b->memory, g_new(ProtobufCBinaryData, b->body.n_peer_entries));
	FOR_EACH(peer, b->body.peer_entries, b->body.n_peer_entries)
		epic.auth_peer_entries[epic.n_auth_peer_entries++] =
			authenticator((*peer)->hop_field);
	digest->digest = (ProtobufCBinaryData){EPIC_DIGEST_LEN,
	                                       keep_in(b->memory, g_malloc(EPIC_DIGEST_LEN))};
	epic_digest(&epic, digest->digest.data);
	b->body.extensions->digests =
		MESSAGE_IN(b->memory, Pb__DigestExtension, PB__DIGEST_EXTENSION__INIT);
	b->body.extensions->digests->epic = digest;
	detachable.epic = &epic;
	return pb_pack(&detachable);
}

/*
 * A MAC differs in every copy of a beacon, so a new key alone would not be news downstream, and
 * diversity passes on little else. This is the MAC of a hop field that expired in 1970.
 */
static ProtobufCBinaryData key_mark(struct entry_builder *b)
{
	uint8_t *mac = keep_in(b->memory, g_malloc(FULL_MAC_LEN));

	hop_mac(b->author->cipher, &(struct info_field){0}, &(struct hop_field){0}, mac);
	return (ProtobufCBinaryData){KEY_MARK_LEN, mac};
}

static void write_body(struct entry_builder *b, draft *self)
{
	const as_config *as = b->author->as;
	const struct interface_config *egress = config_interface(as, b->what->egress);
	Pb__PathSegmentExtensions *extensions =
		MESSAGE_IN(b->memory, Pb__PathSegmentExtensions, PB__PATH_SEGMENT_EXTENSIONS__INIT);

	b->body.isd_as = as->ia;
	b->body.next_isd_as = egress ? egress->neighbour : 0;
	b->body.mtu = as->mtu;
	b->body.extensions = extensions;
	add_hop_entry(b);
	add_peer_entries(b);
	extensions->static_info =
		describe_static_info(as, b->what->ingress, b->what->egress, b->memory);
	extensions->discovery = describe_services(as, b->author->address, b->memory);
	if (as->beaconing.propagation.selection == SELECTION_DIVERSITY)
		extensions->key_mark = key_mark(b);
	if (as->beaconing.epic)
		self->detachable = add_epic(b);
	self->body = pb_pack(&b->body);
}

static GBytes *segment_information(const struct info_field *field)
{
	Pb__SegmentInformation info = PB__SEGMENT_INFORMATION__INIT;

	info.timestamp = be32toh(field->timestamp);
	info.segment_id = be16toh(field->accumulator);
	return pb_pack(&info);
}

draft *draft_new(const struct author *author, signer *key, const struct extension *what,
                 struct error *err)
{
	g_autoptr(GPtrArray) memory = g_ptr_array_new_with_free_func(g_free);
	struct entry_builder b = {author, what, .memory = memory,
	                          .body = PB__AS_ENTRY_SIGNED_BODY__INIT};
	nanos timestamp =
		what->beacon ? what->beacon->timestamp : what->timestamp / SECOND * SECOND;

	if (!choose_exp_time(&b, key, timestamp, err))
		return NULL;

	draft *self = g_new0(draft, 1);

	self->key = signer_ref(key);
	self->form = what->egress ? FORM_BEACON : FORM_TERMINATED;
	b.info.timestamp = htobe32(timestamp / SECOND);
	if (what->beacon) {
		self->beacon = segment_ref(what->beacon);
		b.info.accumulator = htobe16(accumulator_after(segment_last(what->beacon)));
	} else {
		MUST(RAND_bytes((uint8_t *)&b.info.accumulator, sizeof(b.info.accumulator)) == 1);
		self->info = segment_information(&b.info);
	}
	write_body(&b, self);
	return self;
}

void draft_free(draft *self)
{
	if (!self)
		return;
	segment_clear(&self->beacon);
	g_bytes_unref(self->info);
	g_bytes_unref(self->body);
	g_bytes_unref(self->detachable);
	signer_unref(self->key);
	g_free(self);
}

/* A PathSegment of one entry. Two encoded messages end to end are read as one, lists joined. */
static GBytes *encode_tail(const draft *self, GBytes *header_and_body, GBytes *signature)
{
	auto_pb Pb__PathSegmentUnsignedExtensions *detachable =
		self->detachable
			? PB_UNPACK(path_segment_unsigned_extensions, bytes_of(self->detachable))
			: NULL;
	Pb__SignedMessage message = PB__SIGNED_MESSAGE__INIT;
	Pb__AsEntry entry = PB__AS_ENTRY__INIT;
	Pb__PathSegment tail = PB__PATH_SEGMENT__INIT;

	message.header_and_body = pb_bytes(bytes_of(header_and_body));
	message.signature = pb_bytes(bytes_of(signature));
	entry.signed_message = &message;
	entry.unsigned_extensions = detachable;
	tail.as_entries = (Pb__AsEntry *[]){&entry};
	tail.n_as_entries = 1;
	if (self->info)
		tail.segment_info = pb_bytes(bytes_of(self->info));
	return pb_pack(&tail);
}

static GBytes *sign_tail(const draft *self, nanos now)
{
	g_autoptr(GBytes) header_and_body = NULL;
	g_autoptr(GBytes) signature = NULL;
	struct bytes parts[MAX_ASSOCIATED_PARTS];
	size_t count = 1;

	if (self->beacon)
		count = segment_associated_data(self->beacon, self->beacon->entry_count, parts);
	else
		parts[0] = bytes_of(self->info);
	signer_sign(self->key, bytes_of(self->body), parts, count, now, &header_and_body,
	            &signature);
	return encode_tail(self, header_and_body, signature);
}

const segment *draft_sign(const draft *self, nanos now, struct error *err)
{
	g_autoptr(GBytes) tail = sign_tail(self, now);
	g_autoptr(GByteArray) raw = g_byte_array_new();

	if (self->beacon)
		g_byte_array_append(raw, self->beacon->raw.data, self->beacon->raw.len);
	g_byte_array_append(raw, bytes_of(tail).data, bytes_of(tail).len);
	return segment_parse((struct bytes){raw->data, raw->len}, self->form, err);
}
