/* From bytes to a segment, with every check that needs neither a clock nor a certificate. */
#include "proto/segment.pb-c.h"
#include "segment/epic.h"
#include "segment/segment.h"
#include "segment/strict.h"
#include "util/protobuf.h"
#include <endian.h>

/* protobuf-c copies every field. Finding the copy in its source lets the segment keep one. */
static struct bytes locate(struct bytes within, struct bytes copy)
{
	if (copy.len == 0)
		return (struct bytes){within.data, 0};
	return (struct bytes){memmem(within.data, within.len, copy.data, copy.len), copy.len};
}

/* Blind to the order of the bytes, since Go encodes the entries of a map in random order. */
static uint32_t weigh(struct bytes bytes)
{
	uint32_t sum = 0;

	FOR_EACH(byte, bytes.data, bytes.len)
		sum += (*byte + 1U) * (*byte + 1U) * (*byte + 1U);
	return sum;
}

static const Pb__Digest *epic_digest_in(const Pb__AsEntrySignedBody *body)
{
	return body->extensions && body->extensions->digests ? body->extensions->digests->epic
	                                                     : NULL;
}

/* Of the whole body and the signer's identity, less what derives from the timestamp. */
static uint32_t entry_content(const struct as_entry *entry, const Pb__AsEntrySignedBody *body)
{
	const struct signer_id *id = &entry->header.signer;
	const Pb__Digest *epic = epic_digest_in(body);
	uint32_t sum = weigh(entry->body) - weigh((struct bytes){entry->hop.mac, MAC_LEN});

	FOR_EACH(peer, entry->peers, entry->peer_count)
		sum -= weigh((struct bytes){peer->hop.mac, MAC_LEN});
	if (epic)
		sum -= weigh(bytes_of_pb(epic->digest));
	return sum + weigh((struct bytes){id->key_id.bytes, id->key_id.len}) +
	       (uint32_t)id->trc_serial;
}

static bool read_hop(const Pb__HopField *field, struct hop *hop, struct error *err)
{
	if (!field)
		return fail(err, "no hop field");
	if (field->ingress > UINT16_MAX || field->egress > UINT16_MAX)
		return fail(err, "an interface ID exceeds 16 bits");
	if (field->exp_time > UINT8_MAX)
		return fail(err, "the expiry time exceeds 8 bits");
	if (field->mac.len != MAC_LEN)
		return fail(err, "the MAC has %zu bytes", field->mac.len);
	*hop = (struct hop){field->ingress, field->egress, field->exp_time};
	memcpy(hop->mac, field->mac.data, MAC_LEN);
	return true;
}

static bool read_mtu(uint32_t announced, uint16_t *mtu, struct error *err)
{
	*mtu = MIN(announced, UINT16_MAX);
	return announced <= INT32_MAX || fail(err, "an MTU exceeds 31 bits");
}

static bool read_peer(const Pb__PeerEntry *message, uint16_t egress, struct peer_entry *peer,
                      struct error *err)
{
	if (ia_is_wildcard(message->peer_isd_as))
		return fail(err, "%s is a wildcard", ia_str(message->peer_isd_as));
	if (message->peer_interface > UINT16_MAX)
		return fail(err, "an interface ID exceeds 16 bits");
	if (!read_hop(message->hop_field, &peer->hop, err))
		return false;
	if (peer->hop.egress != egress)
		return fail(err, "its egress is %u, but the hop's is %u", peer->hop.egress, egress);
	peer->ia = message->peer_isd_as;
	peer->interface = message->peer_interface;
	return read_mtu(message->peer_mtu, &peer->mtu, err);
}

static bool read_peers(const Pb__AsEntrySignedBody *body, struct as_entry *entry, struct error *err)
{
	struct peer_entry *peers = g_new0(struct peer_entry, body->n_peer_entries);

	entry->peers = peers;
	entry->peer_count = body->n_peer_entries;
	for (size_t i = 0; i < entry->peer_count; i++)
		if (!read_peer(body->peer_entries[i], entry->hop.egress, &peers[i], err))
			return fail_within(err, "peer entry %zu", i);
	return true;
}

static size_t read_addresses(char *const *texts, size_t count, struct endpoint *addresses,
                             size_t size)
{
	size_t found = 0;

	for (size_t i = 0; i < count && found < size; i++) {
		struct endpoint address;

		/* The reference takes no IPv4 address in brackets. */
		if (endpoint_parse(texts[i], &address, NULL) &&
		    (*texts[i] != '[' || strchr(texts[i], ':') != strrchr(texts[i], ':')))
			addresses[found++] = address;
	}
	return found;
}

static bool lacks_address(char *const *texts, size_t count, struct endpoint *first)
{
	return count > 0 && read_addresses(texts, count, first, 1) == 0;
}

static bool read_discovery(const Pb__AsEntrySignedBody *body, struct as_entry *entry,
                           struct error *err)
{
	const Pb__DiscoveryExtension *ext = body->extensions ? body->extensions->discovery : NULL;
	struct endpoint unused;

	if (ext && (lacks_address(ext->control_service_addresses, ext->n_control_service_addresses,
	                          &entry->control) ||
	            lacks_address(ext->discovery_service_addresses,
	                          ext->n_discovery_service_addresses, &unused)))
		return fail(err, "the discovery extension has no readable address");
	return true;
}

size_t entry_control_services(const struct as_entry *entry, struct endpoint *addresses, size_t size)
{
	if (!entry->control.ip.family)
		return 0;

	auto_pb Pb__AsEntrySignedBody *body = PB_UNPACK(as_entry_signed_body, entry->body);
	const Pb__DiscoveryExtension *ext = body->extensions->discovery;

	return read_addresses(ext->control_service_addresses, ext->n_control_service_addresses,
	                      addresses, size);
}

static bool check_detachable(const Pb__AsEntry *message, const Pb__AsEntrySignedBody *body,
                             struct error *err)
{
	const Pb__Digest *promised = epic_digest_in(body);
	uint8_t digest[EPIC_DIGEST_LEN];

	if (!message->unsigned_extensions || !message->unsigned_extensions->epic)
		return true;
	if (!promised || !epic_digest(message->unsigned_extensions->epic, digest) ||
	    !bytes_equal(bytes_of_pb(promised->digest), (struct bytes){digest, sizeof(digest)}))
		return fail(err, "the EPIC extension does not match its signed digest");
	return true;
}

static bool read_body(const Pb__AsEntrySignedBody *body, struct as_entry *entry, struct error *err)
{
	if (!body || !body->hop_entry)
		return fail(err, "no readable hop entry");
	if (ia_is_wildcard(body->isd_as))
		return fail(err, "%s is a wildcard", ia_str(body->isd_as));
	entry->ia = body->isd_as;
	entry->next_ia = body->next_isd_as;
	return read_mtu(body->mtu, &entry->mtu, err) &&
	       read_mtu(body->hop_entry->ingress_mtu, &entry->ingress_mtu, err) &&
	       read_hop(body->hop_entry->hop_field, &entry->hop, err) &&
	       read_peers(body, entry, err) && read_discovery(body, entry, err);
}

static bool read_entry(const Pb__AsEntry *message, segment *seg, struct as_entry *entry,
                       struct error *err)
{
	if (!message->signed_message)
		return fail(err, "no signed message");
	entry->header_and_body =
		locate(seg->raw, bytes_of_pb(message->signed_message->header_and_body));
	entry->signature = locate(seg->raw, bytes_of_pb(message->signed_message->signature));

	g_autoptr(GBytes) encoded = signed_decode(entry->header_and_body, &entry->header, err);

	if (!encoded)
		return false;
	entry->body = locate(entry->header_and_body, bytes_of(encoded));

	auto_pb Pb__AsEntrySignedBody *body = PB_UNPACK(as_entry_signed_body, entry->body);

	if (!read_body(body, entry, err) || !check_detachable(message, body, err))
		return false;
	seg->content = seg->content * 31 + entry_content(entry, body);
	return true;
}

static bool check_links(const segment *seg, size_t index, enum segment_form form, struct error *err)
{
	const struct as_entry *entry = &seg->entries[index];
	bool last = entry == segment_last(seg);

	if ((entry->hop.ingress == 0) != (index == 0))
		return fail(err, "the origin, and only the origin, has ingress 0");
	if (last && form == FORM_TERMINATED)
		return (!entry->next_ia && !entry->hop.egress) ||
		       fail(err, "the segment is not terminated");
	if (ia_is_wildcard(entry->next_ia) || !entry->hop.egress)
		return fail(err, "it leads to no next AS");
	if (!last && entry->next_ia != entry[1].ia)
		return fail(err, "it leads to %s, but %s follows", ia_str(entry->next_ia),
		            ia_str(entry[1].ia));
	return true;
}

static void identify(segment *seg)
{
	struct {
		uint64_t ia;
		uint16_t ingress, egress;
	} WIRE hops[MAX_AS_ENTRIES], *hop = hops;

	FOR_EACH(entry, seg->entries, seg->entry_count)
		*hop++ = (typeof(*hop)){htobe64(entry->ia), htobe16(entry->hop.ingress),
		                        htobe16(entry->hop.egress)};
	MUST(EVP_Digest(hops, seg->entry_count * sizeof(*hop), seg->id.bytes, NULL,
	                curve_hash(CURVE_P256), NULL));
}

static bool read_info(const Pb__PathSegment *message, segment *seg, uint16_t *accumulator,
                      struct error *err)
{
	seg->info = locate(seg->raw, bytes_of_pb(message->segment_info));

	auto_pb Pb__SegmentInformation *info = PB_UNPACK(segment_information, seg->info);

	if (!info)
		return fail(err, "the segment information is unreadable");
	if (info->timestamp < 0 || info->timestamp > UINT32_MAX)
		return fail(err, "the timestamp exceeds 32 bits");
	if (info->segment_id > UINT16_MAX)
		return fail(err, "the segment ID exceeds 16 bits");
	seg->timestamp = info->timestamp * SECOND;
	*accumulator = info->segment_id;
	return true;
}

static bool read_segment(const Pb__PathSegment *message, enum segment_form form, segment *seg,
                         struct error *err)
{
	struct as_entry *entries = g_new0(struct as_entry, message->n_as_entries);
	uint16_t accumulator;

	seg->entries = entries;
	seg->entry_count = message->n_as_entries;
	seg->expiry = INT64_MAX;
	if (!read_info(message, seg, &accumulator, err))
		return false;
	for (size_t i = 0; i < seg->entry_count; i++) {
		if (!read_entry(message->as_entries[i], seg, &entries[i], err))
			return fail_within(err, "AS entry %zu", i);
		entries[i].accumulator = accumulator;
		accumulator = accumulator_after(&entries[i]);
		seg->expiry = MIN(seg->expiry, hop_expiry(seg, &entries[i].hop));
	}
	for (size_t i = 0; i < seg->entry_count; i++)
		if (!check_links(seg, i, form, err))
			return fail_within(err, "AS entry %zu", i);
	identify(seg);
	return true;
}

/* Before protobuf-c sees it, which takes quadratic time to merge a message that is repeated. */
static bool check_encoding(struct bytes raw, struct error *err)
{
	if (raw.len > MAX_SEGMENT_SIZE)
		return fail(err, "%zu bytes; the limit is %d", raw.len, MAX_SEGMENT_SIZE);
	return check_strict_encoding(raw, err);
}

static bool check_length(const Pb__PathSegment *message, enum segment_form form, struct error *err)
{
	/* A terminated segment needs an entry for each end of a link. */
	size_t least = form == FORM_TERMINATED ? 2 : 1;

	if (!message)
		return fail(err, "not a PathSegment");
	if (message->n_as_entries < least || message->n_as_entries > MAX_AS_ENTRIES)
		return fail(err, "%zu AS entries, not %zu to %d", message->n_as_entries, least,
		            MAX_AS_ENTRIES);
	return true;
}

const segment *segment_parse(struct bytes raw, enum segment_form form, struct error *err)
{
	if (!check_encoding(raw, err))
		return NULL;

	auto_pb Pb__PathSegment *message = PB_UNPACK(path_segment, raw);

	if (!check_length(message, form, err))
		return NULL;

	segment *seg = g_atomic_rc_box_new0(segment);

	seg->raw = (struct bytes){g_memdup2(raw.data, raw.len), raw.len};
	if (read_segment(message, form, seg, err))
		return seg;
	segment_unref(seg);
	return NULL;
}
