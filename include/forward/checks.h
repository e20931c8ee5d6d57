/* What a router demands of a packet on a SCION path, each check by itself. */
#pragma once

#include "forward/parse.h"

/* In the direction of travel. */
CORE __u16 ingress_of(const struct hop_field *hop, bool cons_dir)
{
	return BE16(cons_dir ? hop->cons_ingress : hop->cons_egress);
}

CORE __u16 egress_of(const struct hop_field *hop, bool cons_dir)
{
	return ingress_of(hop, !cons_dir);
}

CORE __u8 ingress_alert(const struct packet *p)
{
	return p->cons_dir ? HOP_INGRESS_ALERT : HOP_EGRESS_ALERT;
}

CORE __u8 egress_alert(const struct packet *p)
{
	return p->cons_dir ? HOP_EGRESS_ALERT : HOP_INGRESS_ALERT;
}

CORE __u32 internal_link(const struct packet *p)
{
	return p->from->first_link + p->from->router;
}

/* The link that leads to an interface: its own, or the one to the sibling that has it. */
CORE __u32 link_towards(const struct packet *p, const struct interface_entry *interface)
{
	if (interface->owner == p->from->router)
		return interface->link;
	return p->from->first_link + interface->owner;
}

CORE enum reason check_expiry(const struct packet *p)
{
	__u64 made = (__u64)BE32(p->info.field.timestamp) * 1000;

	REQUIRE(made + (__u64)(p->hop->exp_time + 1) * EXP_TIME_UNIT_MS >= wall_clock_ms(p),
	        EXPIRED);
	return REASON_NONE;
}

CORE enum reason check_length(const struct packet *p)
{
	REQUIRE(BE16(p->header->payload_len) == p->len - p->header_len, BAD_LENGTH);
	return REASON_NONE;
}

CORE enum reason check_ingress(const struct packet *p)
{
	REQUIRE(ingress_of(p->hop, p->cons_dir) == p->from->interface, WRONG_INGRESS);
	return REASON_NONE;
}

CORE bool starts_later_segment(__u32 meta)
{
	__u32 past_first = META_HOP(meta) - META_SEGMENT_LEN(meta, 0);

	return past_first == 0 || past_first == META_SEGMENT_LEN(meta, 1);
}

/* The interface by which a packet entered the AS. A sibling may have crossed over since. */
CORE __u16 entry_interface(const struct packet *p)
{
	if (p->peering_hop || !starts_later_segment(p->meta))
		return ingress_of(p->hop, p->cons_dir);

	const struct info_field *info = field_before(p, p->info_offset, sizeof(*info));
	const struct hop_field *previous = field_before(p, offset_of(p, p->hop), sizeof(*previous));

	if (!holds(p, info, sizeof(*info)) || !holds(p, previous, sizeof(*previous)))
		return 0;
	return ingress_of(previous, info->flags & INFO_CONS_DIR);
}

/* A packet in transit must come from the router by which it entered the AS. */
CORE enum reason check_sender(const struct packet *p)
{
	if (META_HOP(p->meta) == 0)
		return REASON_NONE;

	__u16 id = entry_interface(p);

	if (id == 0)
		return p->from->kind == LINK_INTERNAL ? REASON_NONE : REASON_WRONG_SIBLING;

	const struct interface_entry *interface = interface_at(p, id);

	REQUIRE(interface && interface->type != LINK_NONE, WRONG_SIBLING);
	REQUIRE(link_towards(p, interface) == p->from->number, WRONG_SIBLING);
	return REASON_NONE;
}

CORE enum reason check_inbound_addresses(const struct packet *p)
{
	REQUIRE(src_ia(p) != local_ia(p), BAD_SOURCE_IA);
	REQUIRE((dst_ia(p) == local_ia(p)) == is_last_hop(p), BAD_DESTINATION_IA);
	return REASON_NONE;
}

CORE enum reason check_source_host(const struct packet *p)
{
	if (src_type(p) == HOST_IPV4 || src_type(p) == HOST_SERVICE)
		return REASON_NONE;

	const loose32 *host = packet_at(p, sizeof(*p->header) + HOST_LEN(dst_type(p)));

	REQUIRE(src_type(p) == HOST_IPV6 && holds(p, host, 16) && !is_mapped(host),
	        BAD_SOURCE_HOST);
	return REASON_NONE;
}

CORE enum reason check_outbound_addresses(const struct packet *p)
{
	bool from_here = src_ia(p) == local_ia(p);

	REQUIRE(from_here || META_HOP(p->meta) != 0, BAD_SOURCE_IA);
	REQUIRE(dst_ia(p) != local_ia(p), BAD_DESTINATION_IA);
	return from_here ? check_source_host(p) : REASON_NONE;
}

CORE enum reason check_mac(const struct packet *p)
{
	REQUIRE(mac_is_valid(p, true), BAD_MAC);
	return REASON_NONE;
}

#define TURN(in, out) (1U << (5 * (in) + (out)))
#define TURNS_WITHIN_SEGMENT                                           \
	(TURN(LINK_CORE, LINK_CORE) | TURN(LINK_CHILD, LINK_PARENT) |  \
	 TURN(LINK_PARENT, LINK_CHILD) | TURN(LINK_CHILD, LINK_PEER) | \
	 TURN(LINK_PEER, LINK_CHILD))
#define TURNS_BETWEEN_SEGMENTS \
	(TURN(LINK_CORE, LINK_CHILD) | TURN(LINK_CHILD, LINK_CORE) | TURN(LINK_CHILD, LINK_CHILD))

/* No valleys: an AS carries traffic only from or for a child, or within the core. */
CORE enum reason check_link_types(const struct packet *p, __u32 out, bool crossed)
{
	__u32 turn = TURN(p->from->type, out);

	if (crossed)
		REQUIRE(turn & TURNS_BETWEEN_SEGMENTS, BAD_SEGMENT_CHANGE);
	else
		REQUIRE(turn & TURNS_WITHIN_SEGMENT || !p->from_outside, BAD_LINK_TYPES);
	return REASON_NONE;
}
