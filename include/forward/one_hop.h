/* One-hop paths, on which neighbours talk before there is any segment. They never expire. */
#pragma once

#include "forward/deliver.h"
#include "forward/rewrite.h"

CORE bool is_bfd(const struct packet *p)
{
	struct layer upper;

	return find_upper_layer(p, &upper) && upper.protocol == PROTOCOL_BFD &&
	       p->from->kind != LINK_INTERNAL;
}

/* The sender could not know the second hop field. */
CORE void complete_path(const struct packet *p)
{
	union {
		struct hop_field field;
		__u32 words[PATCH_COUNT];
	} second = {{.exp_time = p->hop->exp_time, .cons_ingress = BE16(p->from->interface)}};

	sign_hop(p, &second.field);
#pragma unroll
	for (int i = 0; i < PATCH_COUNT; i++)
		patch(p, i, offset_of(p, p->hop + 1) + 4 * i, second.words[i]);
}

CORE enum reason enter_by_one_hop(struct packet *p)
{
	REQUIRE(dst_ia(p) == local_ia(p), BAD_ONE_HOP);
	REQUIRE(src_ia(p) == p->from->neighbour, BAD_ONE_HOP);
	complete_path(p);
	return deliver(p);
}

/* The sender must hand the packet to the router that has the interface. */
CORE enum reason leave_by_one_hop(struct packet *p)
{
	const struct interface_entry *interface = interface_at(p, egress_of(p->hop, true));

	REQUIRE(src_ia(p) == local_ia(p), BAD_ONE_HOP);
	REQUIRE(interface && interface->type != LINK_NONE, BAD_ONE_HOP);
	p->to = link_at(p, link_towards(p, interface));
	REQUIRE(p->to->kind == LINK_EXTERNAL, BAD_ONE_HOP);
	REQUIRE(dst_ia(p) == p->to->neighbour, BAD_ONE_HOP);
	REQUIRE(mac_is_valid(p, false), BAD_MAC);
	patch(p, PATCH_META, p->path_offset, accumulated(p).word);
	return REASON_NONE;
}

CORE enum reason follow_one_hop(struct packet *p)
{
	struct one_hop_path *path = packet_at(p, p->path_offset);

	REQUIRE(p->path_offset + sizeof(*path) <= p->header_len && holds(p, path, sizeof(*path)),
	        MALFORMED_PATH);
	if (is_bfd(p))
		return REASON_BFD;
	REQUIRE(read_info(p, p->path_offset), MALFORMED_PATH);
	p->hop = &path->hops[0];
	REQUIRE(p->cons_dir, BAD_ONE_HOP);
	return p->from_outside ? enter_by_one_hop(p) : leave_by_one_hop(p);
}
