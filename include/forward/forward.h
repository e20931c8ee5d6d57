/*
 * The forwarding core: a router's steps for one packet, in the specification's order. It is
 * compiled into the XDP program and into the router process.
 *
 * forward() says why a packet cannot go on, or else sets the link by which it does. The caller then
 * calls rewrite() and sends it.
 */
#pragma once

#include "forward/one_hop.h"

/* From a neighbour. Against construction direction, the accumulator is updated on the way in. */
CORE enum reason arrive_from_outside(struct packet *p)
{
	TRY(check_ingress(p));
	TRY(check_length(p));
	TRY(check_inbound_addresses(p));
	if (!p->cons_dir && !p->peering_hop) {
		p->info = accumulated(p);
		patch(p, PATCH_INGRESS, p->info_offset, p->info.word);
	}
	TRY(check_mac(p));
	REQUIRE(!(p->hop->flags & ingress_alert(p)), INGRESS_ALERT);
	return REASON_NONE;
}

/* From a host or a sibling. */
CORE enum reason arrive_from_inside(struct packet *p)
{
	TRY(check_length(p));
	TRY(check_sender(p));
	TRY(check_outbound_addresses(p));
	return check_mac(p);
}

CORE bool must_cross_over(const struct packet *p)
{
	return p->place == AT_SEGMENT_END && !p->peering_hop;
}

/* The AS has a hop field in both segments, and both must hold. */
CORE enum reason cross_over(struct packet *p)
{
	p->meta = advanced(p);
	p->decision->patches[PATCH_META].word = BE32(p->meta);
	p->hop++;
	p->place = WITHIN_SEGMENT; /* the new one has two hop fields at least */
	REQUIRE(read_info(p, p->info_offset + sizeof(p->info)) && holds(p, p->hop, sizeof(*p->hop)),
	        MALFORMED_PATH);
	TRY(check_expiry(p));
	return check_mac(p);
}

/* The router by which a packet enters checks the turn, even if a sibling has the interface. */
CORE enum reason choose_egress(struct packet *p, bool crossed)
{
	__u16 egress = egress_of(p->hop, p->cons_dir);

	p->decision->egress = egress;
	if (RARELY(egress == 0) && p->from_outside)
		return check_link_types(p, LINK_NONE, crossed) ?: REASON_UNKNOWN_EGRESS;

	const struct interface_entry *interface = interface_at(p, egress);

	REQUIRE(interface && interface->type != LINK_NONE, UNKNOWN_EGRESS);
	p->to = link_at(p, link_towards(p, interface));
	REQUIRE(p->from_outside || p->to->kind == LINK_EXTERNAL, UNKNOWN_EGRESS);
	return check_link_types(p, interface->type, crossed);
}

/* Only the router by which the packet leaves the AS moves on to the next AS's hop field. */
CORE enum reason leave(struct packet *p, bool crossed)
{
	TRY(choose_egress(p, crossed));
	if (p->to->kind == LINK_SIBLING)
		return RARELY(link_is_down(p, p->to)) ? REASON_SIBLING_DOWN : REASON_NONE;
	REQUIRE(!(p->hop->flags & egress_alert(p)), EGRESS_ALERT);
	REQUIRE(!link_is_down(p, p->to), LINK_DOWN);
	REQUIRE(!is_last_hop(p), PATH_ENDS);
	if (p->cons_dir && !p->peering_hop)
		patch(p, PATCH_EGRESS, p->info_offset, accumulated(p).word);
	p->decision->patches[PATCH_META].word = BE32(advanced(p));
	return REASON_NONE;
}

CORE enum reason follow_path(struct packet *p)
{
	TRY(check_expiry(p));
	TRY(p->from_outside ? arrive_from_outside(p) : arrive_from_inside(p));
	if (p->from_outside && is_last_hop(p))
		return deliver(p);

	bool crossing = must_cross_over(p);

	if (crossing)
		TRY(cross_over(p));
	return leave(p, crossing);
}

/* An EPIC path is a SCION path whose last two ASes also check a tag made for this very packet. */
CORE bool needs_hvf(const struct packet *p)
{
	const loose32 *meta =
		packet_at(p, p->decision->patches[PATCH_META].offset & HEADER_OFFSET_MASK);

	return !holds(p, meta, META_LEN) || META_HOP(BE32(*meta)) + 2 >= hop_count(p->meta);
}

CORE enum reason follow_scion_or_epic(struct packet *p)
{
	const volatile __u8 *type = &p->header->path_type;

	p->path_offset += at_least(*type, PATH_EPIC) * sizeof(struct epic_header);
	TRY(parse_path(p));
	TRY(follow_path(p));
	return RARELY(*type == PATH_EPIC) && needs_hvf(p) ? check_hvf(p) : REASON_NONE;
}

CORE enum reason forward(struct packet *p)
{
	TRY(parse_header(p));

	__u8 type = p->header->path_type;

	if (!RARELY(type != PATH_SCION && type != PATH_EPIC))
		return follow_scion_or_epic(p);
	if (type == PATH_ONE_HOP)
		return follow_one_hop(p);
	REQUIRE(type == PATH_EMPTY, UNKNOWN_PATH_TYPE);
	REQUIRE(p->path_offset == p->header_len, MALFORMED_PATH);
	return is_bfd(p) ? REASON_BFD : REASON_EMPTY_PATH;
}
