#include "lab/network.h"
#include "lab/device.h"
#include "lab/netns.h"

/*
 * Devices carry more than the announced MTU: the underlay's headers, and the reference's QUIC
 * packets, which fill 1,452 bytes before the SCION header is added.
 */
#define HEADROOM 560
#define MIN_DEVICE_MTU 2032
#define LAN_MTU 1500

/* Clear of what the kernel puts into each new namespace. */
#define FIRST_INDEX 100

#define COMMON_SETTINGS                                                         \
	"ipv4/conf/all/rp_filter=0", "ipv4/conf/default/rp_filter=0",           \
		"ipv6/conf/all/accept_dad=0", "ipv6/conf/default/accept_dad=0", \
		"ipv6/conf/default/router_solicitations=0",                     \
		"ipv6/conf/default/keep_addr_on_down=1"

static const char *const box_settings[] = {"ipv4/ip_forward=0", COMMON_SETTINGS, NULL};
static const char *const gateway_settings[] = {"ipv4/ip_forward=1", "ipv6/conf/all/forwarding=1",
                                               COMMON_SETTINGS, NULL};

static const char *const switch_settings[] = {
	"ipv6/conf/default/disable_ipv6=1",
	"bridge/bridge-nf-call-arptables=0",
	"bridge/bridge-nf-call-iptables=0",
	"bridge/bridge-nf-call-ip6tables=0",
	NULL,
};

struct builder {
	const plan *lab;
	unsigned mtu;
	/* No index is used twice: if both ends of a veth have the same, its carrier comes late. */
	int next_index;
};

static unsigned device_mtu(const topology *network)
{
	unsigned mtu = MIN_DEVICE_MTU;

	FOR_EACH(as, network->ases, network->as_count)
		mtu = MAX(mtu, as->mtu + HEADROOM);
	FOR_EACH(link, network->links, network->link_count)
		mtu = MAX(mtu, link->mtu + HEADROOM);
	return mtu;
}

static struct lab_device new_device(struct builder *b, const char *namespace, const char *name)
{
	return (struct lab_device){namespace, name, b->next_index++, .mtu = b->mtu,
	                           .offload = b->lab->topology->offload};
}

static bool join(const struct lab_device *one, const struct lab_device *other, struct error *err)
{
	return device_add_pair(one, other, err) && device_start(one, err) &&
	       device_start(other, err);
}

static bool add_bridge(const struct lab_device *bridge, struct error *err)
{
	return device_add_bridge(bridge, err) && device_set_up(bridge, true, err);
}

/* Plugs `device` into the bridge, whose port is named after the bridge and `number`. */
static bool plug(struct builder *b, const struct lab_device *device,
                 const struct lab_device *bridge, size_t number, struct error *err)
{
	struct text name = text_of("%s.%zu", bridge->name, number);
	struct lab_device port = new_device(b, bridge->namespace, name.chars);

	port.bridge = bridge->index;
	port.mtu = device->mtu;
	port.receives_redirects = true;
	return join(device, &port, err);
}

static bool create_box(const struct box *box, struct error *err)
{
	bool forwards = false;

	FOR_EACH(member, box->nodes, box->node_count)
		forwards |= member->kind == ENTRY_GATEWAY;
	return netns_create(box->namespace, forwards ? gateway_settings : box_settings, err) &&
	       device_set_up(&(struct lab_device){box->namespace, "lo"}, true, err);
}

static bool build_box(struct builder *b, const struct box *box, const struct lab_device *bridge,
                      struct error *err)
{
	struct lab_device device = new_device(b, box->namespace, AS_DEVICE);

	if (!create_box(box, err) || !plug(b, &device, bridge, box - box->as->boxes + 1, err))
		return false;
	FOR_EACH(member, box->nodes, box->node_count)
		if (!device_add_address(&device, &member->address.ip, box->as->prefix_len, err))
			return false;
	return true;
}

/* The plain host sends everything to the first gateway. */
static bool join_lan(struct builder *b, const struct box *box, const struct lab_device *bridge,
                     uint8_t host, struct error *err)
{
	static const int families[] = {AF_INET, AF_INET6};
	struct lab_device device = new_device(b, box->namespace, LAN_DEVICE);

	device.mtu = LAN_MTU;
	if (!plug(b, &device, bridge, host, err))
		return false;
	FOR_EACH(family, families, G_N_ELEMENTS(families)) {
		struct prefix own = lan_address(b->lab, box->as, *family, host);
		struct prefix first = lan_address(b->lab, box->as, *family, 1);

		if (!device_add_address(&device, &own.ip, own.len, err) ||
		    (host == PLAIN_HOST && !device_add_default_route(&device, &first.ip, err)))
			return false;
	}
	return true;
}

static bool build_lan(struct builder *b, const struct lab_as *as, struct error *err)
{
	struct text name = text_of("lan%td", as - b->lab->ases + 1);
	struct lab_device bridge = new_device(b, b->lab->switch_namespace, name.chars);
	uint8_t joined = 0;

	if (!add_bridge(&bridge, err))
		return false;
	FOR_EACH(member, as->nodes, as->node_count) {
		if (member->kind == ENTRY_GATEWAY &&
		    !join_lan(b, member->box, &bridge, ++joined, err))
			return false;
	}
	return create_box(&as->plain_box, err) &&
	       join_lan(b, &as->plain_box, &bridge, PLAIN_HOST, err);
}

static bool build_as(struct builder *b, const struct lab_as *as, struct error *err)
{
	struct text name = text_of("as%td", as - b->lab->ases + 1);
	struct lab_device bridge = new_device(b, b->lab->switch_namespace, name.chars);

	if (!add_bridge(&bridge, err))
		return false;
	FOR_EACH(box, as->boxes, as->box_count)
		if (!build_box(b, box, &bridge, err))
			return false;
	return !as->plain.name || build_lan(b, as, err);
}

static bool join_by_bridge(struct builder *b, const struct lab_device ends[2], const char *name,
                           struct error *err)
{
	struct lab_device bridge = new_device(b, b->lab->switch_namespace, name);

	return add_bridge(&bridge, err) && plug(b, &ends[0], &bridge, 1, err) &&
	       plug(b, &ends[1], &bridge, 2, err);
}

static bool build_link(struct builder *b, const struct lab_link *link, struct error *err)
{
	struct lab_device ends[2];

	for (int side = 0; side < 2; side++) {
		const struct lab_end *end = &link->ends[side];

		ends[side] = new_device(b, end->router->box->namespace, end->device);
		ends[side].mtu = link->spec->device_mtu ?: b->mtu;
		ends[side].receives_redirects = true;
	}
	if (link->bridge ? !join_by_bridge(b, ends, link->bridge, err)
	                 : !join(&ends[0], &ends[1], err))
		return false;
	return device_add_address(&ends[0], &link->ends[0].address.ip, link->prefix_len, err) &&
	       device_add_address(&ends[1], &link->ends[1].address.ip, link->prefix_len, err);
}

bool network_build(const plan *lab, struct error *err)
{
	struct builder b = {lab, device_mtu(lab->topology), FIRST_INDEX};

	if (!netns_prepare(err) || !netns_create(lab->switch_namespace, switch_settings, err))
		return false;
	FOR_EACH(as, lab->ases, lab->as_count)
		if (!build_as(&b, as, err))
			return false;
	FOR_EACH(link, lab->links, lab->link_count)
		if (!build_link(&b, link, err))
			return false;
	return true;
}

/* What takes the link down at that side. */
static struct lab_device breaker(const plan *lab, const struct lab_link *link, int side)
{
	if (link->bridge)
		return (struct lab_device){lab->switch_namespace, link->bridge};
	return (struct lab_device){link->ends[side].router->box->namespace,
	                           link->ends[side].device};
}

bool network_set_link(const plan *lab, const struct lab_link *link, int side, bool up,
                      struct error *err)
{
	struct lab_device near = breaker(lab, link, side), far = breaker(lab, link, !side);

	return device_set_up(&near, up, err) && (!up || device_set_up(&far, true, err));
}

bool network_link_is_up(const plan *lab, const struct lab_link *link)
{
	struct lab_device near = breaker(lab, link, 0), far = breaker(lab, link, 1);

	return device_is_up(&near) && device_is_up(&far);
}
