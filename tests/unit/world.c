#include "check.h"

#include "world.h"

#include "host/combine.h"
#include "proto/segment.pb-c.h"
#include "util/protobuf.h"
#include <endian.h>

world *world_new(unsigned seed)
{
	world *w = g_new0(world, 1);

	w->rand = g_rand_new_with_seed(seed);
	return w;
}

void world_free(world *w)
{
	FOR_EACH(as, w->ases, w->as_count) {
		hop_cipher_free(as->cipher);
		g_ptr_array_unref(as->segments);
	}
	g_rand_free(w->rand);
	g_free(w);
}

static unsigned below(world *w, unsigned limit)
{
	return g_rand_int_range(w->rand, 0, limit);
}

struct world_as *world_add(world *w, uint16_t isd, bool core)
{
	struct world_as *as = &w->ases[w->as_count++];
	uint32_t master[4] = {g_rand_int(w->rand), w->as_count};

	*as = (struct world_as){IA(isd, w->as_count), core, 1280 + below(w, 200),
	                        10 + below(w, 200)};
	as->key = forwarding_key_derive((struct bytes){(uint8_t *)master, sizeof(master)});
	as->cipher = hop_cipher_new(&as->key);
	as->segments = g_ptr_array_new_with_free_func(segment_unref);
	return as;
}

void world_link(world *w, struct world_as *from, struct world_as *to, enum link_type type)
{
	enum link_type back = type == LINK_CHILD    ? LINK_PARENT
	                      : type == LINK_PARENT ? LINK_CHILD
	                                            : type;
	uint16_t near = ++from->last_port, far = ++to->last_port, mtu = 1280 + below(w, 200);

	from->ports[near] = (struct world_port){type, to, far, mtu};
	to->ports[far] = (struct world_port){back, from, near, mtu};
}

struct trail {
	struct info_field info; /* with the accumulator that the next entry finds */
	uint16_t segment_id;
	const struct world_as *ases[MAX_AS_ENTRIES];
	GBytes *entries[MAX_AS_ENTRIES];
	size_t length;
};

struct signed_hop {
	Pb__HopField message;
	struct hop_field field;
};

static Pb__HopField *sign(struct signed_hop *hop, const struct world_as *as,
                          const struct info_field *info, uint16_t ingress, uint16_t egress)
{
	hop->field = (struct hop_field){0, as->exp_time, htobe16(ingress), htobe16(egress)};
	hop_sign(as->cipher, info, &hop->field);
	pb__hop_field__init(&hop->message);
	hop->message.ingress = ingress;
	hop->message.egress = egress;
	hop->message.exp_time = as->exp_time;
	hop->message.mac = (ProtobufCBinaryData){MAC_LEN, hop->field.mac};
	return &hop->message;
}

static GBytes *with_header(isd_as ia, const Pb__AsEntrySignedBody *body)
{
	Pb__VerificationKeyId key = {PROTOBUF_C_MESSAGE_INIT(&pb__verification_key_id__descriptor),
	                             ia,
	                             {3, (uint8_t *)"key"},
	                             1,
	                             1};
	Pb__Header header = PB__HEADER__INIT;
	Pb__HeaderAndBody both = PB__HEADER_AND_BODY__INIT;
	g_autoptr(GBytes) packed_key = pb_pack(&key);

	header.signature_algorithm = 1;
	header.verification_key_id = pb_bytes(bytes_of(packed_key));

	g_autoptr(GBytes) packed_header = pb_pack(&header), packed_body = pb_pack(body);
	both.header = pb_bytes(bytes_of(packed_header));
	both.body = pb_bytes(bytes_of(packed_body));
	return pb_pack(&both);
}

/* Advances the accumulator in `info`. */
static GBytes *make_entry(const struct world_as *as, struct info_field *info, uint16_t ingress,
                          uint16_t egress)
{
	Pb__AsEntrySignedBody body = PB__AS_ENTRY_SIGNED_BODY__INIT;
	Pb__HopEntry hop = PB__HOP_ENTRY__INIT;
	Pb__PeerEntry peers[MAX_WORLD_PORTS], *listed[MAX_WORLD_PORTS];
	struct signed_hop hops[MAX_WORLD_PORTS];

	hop.hop_field = sign(&hops[0], as, info, ingress, egress);
	hop.ingress_mtu = as->ports[ingress].mtu;
	info->accumulator ^= htobe16(hops[0].field.mac[0] << 8 | hops[0].field.mac[1]);
	for (uint16_t id = 1; id <= as->last_port; id++) {
		const struct world_port *port = &as->ports[id];

		if (port->type != LINK_PEER)
			continue;
		peers[id] = (Pb__PeerEntry){PROTOBUF_C_MESSAGE_INIT(&pb__peer_entry__descriptor),
		                            port->neighbour->ia, port->remote, port->mtu,
		                            sign(&hops[id], as, info, id, egress)};
		listed[body.n_peer_entries++] = &peers[id];
	}
	body.isd_as = as->ia;
	body.next_isd_as = egress ? as->ports[egress].neighbour->ia : 0;
	body.mtu = as->mtu;
	body.hop_entry = &hop;
	body.peer_entries = listed;
	return with_header(as->ia, &body);
}

static const segment *make_segment(const struct trail *trail)
{
	Pb__SegmentInformation info = {
		PROTOBUF_C_MESSAGE_INIT(&pb__segment_information__descriptor),
		be32toh(trail->info.timestamp), trail->segment_id};
	Pb__PathSegment message = PB__PATH_SEGMENT__INIT;
	Pb__SignedMessage envelopes[MAX_AS_ENTRIES];
	Pb__AsEntry entries[MAX_AS_ENTRIES], *listed[MAX_AS_ENTRIES];
	g_autoptr(GBytes) packed_info = pb_pack(&info);
	struct error err;

	for (size_t i = 0; i < trail->length; i++) {
		pb__signed_message__init(&envelopes[i]);
		envelopes[i].header_and_body = envelopes[i].signature =
			pb_bytes(bytes_of(trail->entries[i]));
		pb__as_entry__init(&entries[i]);
		entries[i].signed_message = &envelopes[i];
		listed[message.n_as_entries++] = &entries[i];
	}
	message.segment_info = pb_bytes(bytes_of(packed_info));
	message.as_entries = listed;

	g_autoptr(GBytes) raw = pb_pack(&message);
	const segment *seg = segment_parse(bytes_of(raw), FORM_TERMINATED, &err);
	if (!seg)
		fail_msg("%s", err.text);
	return seg;
}

static void flood(const struct trail *before, struct world_as *as, uint16_t ingress,
                  enum link_type over)
{
	FOR_EACH(seen, before->ases, before->length)
		if (*seen == as)
			return;
	for (uint16_t egress = 0; egress <= as->last_port; egress++) {
		const struct world_port *port = &as->ports[egress];
		struct trail trail = *before;

		if (egress ? port->type != over : !ingress)
			continue;

		g_autoptr(GBytes) entry = make_entry(as, &trail.info, ingress, egress);
		trail.ases[trail.length] = as;
		trail.entries[trail.length++] = entry;
		if (egress)
			flood(&trail, port->neighbour, port->remote, over);
		else
			g_ptr_array_add(as->segments, (void *)make_segment(&trail));
	}
}

void world_beacon(world *w, nanos timestamp)
{
	FOR_EACH(as, w->ases, w->as_count) {
		uint16_t id = below(w, 65536);
		struct trail start = {
			{.accumulator = htobe16(id), .timestamp = htobe32(timestamp / SECOND)}, id};

		if (as->core) {
			flood(&start, as, 0, LINK_CORE);
			flood(&start, as, 0, LINK_CHILD);
		}
	}
}

/* Links `as` to one or two of the `count` ASes from `others` on; perhaps twice to the same. */
static void attach(world *w, struct world_as *as, struct world_as *others, size_t count,
                   enum link_type type)
{
	for (unsigned links = 1 + (below(w, 3) == 0); others && count > 0 && links > 0; links--)
		world_link(w, as, &others[below(w, count)], type);
}

world *world_random(unsigned seed)
{
	world *w = world_new(seed);
	struct world_as *previous_core = NULL;

	for (uint16_t isd = 1; isd <= 2; isd++) {
		struct world_as *first = &w->ases[w->as_count];

		for (unsigned n = 1 + below(w, 2); n > 0; n--) {
			struct world_as *core = world_add(w, isd, true);

			attach(w, core, previous_core, 1, LINK_CORE);
			previous_core = core;
		}
		for (unsigned n = 1 + below(w, 5); n > 0; n--) {
			struct world_as *as = world_add(w, isd, false);

			attach(w, as, first, as - first, LINK_PARENT);
		}
	}
	if (previous_core && below(w, 2))
		world_link(w, w->ases, previous_core, LINK_CORE);
	for (int n = 0; n < 2; n++) {
		size_t index = 1 + below(w, w->as_count - 1);

		attach(w, &w->ases[index], w->ases, index, LINK_PEER);
	}
	world_beacon(w, WORLD_TIME);
	return w;
}

GPtrArray *world_paths(const world *w, const struct world_as *src, const struct world_as *dst,
                       nanos now)
{
	g_autoptr(GPtrArray) core = g_ptr_array_new();

	FOR_EACH(as, w->ases, w->as_count)
		if (as->core)
			g_ptr_array_extend(core, as->segments, NULL, NULL);
	return combine(&(struct combination){src->ia, dst->ia, src->core ? NULL : src->segments,
	                                     core, dst->core ? NULL : dst->segments, now});
}
