/* The keys of the `routers` section, and the rules for links. */
#include "config/sections.h"

#include <stdlib.h>

#define BFD(member) FIELD(struct bfd_config, member)
#define CROSSING(member) FIELD(struct crossing_config, member)
#define INFO(member) FIELD(struct static_info_config, member)
#define INTERFACE(member) FIELD(struct interface_config, member)
#define ROUTER(member) FIELD(struct router_config, member)

/* BFD and the static info extension both carry microseconds in 32 bits. */
#define MAX_MICROSECONDS HOUR
#define MAX_CROSSINGS 1000

static const struct key bfd_keys[] = {
	{"enabled", BFD(enabled), &type_bool, "true"},
	{"multiplier", BFD(multiplier), &type_number, "3", .min = 1},
	{"transmit", BFD(transmit), &type_duration, "200ms", .min = MILLISECOND,
         .max = MAX_MICROSECONDS},
	{"receive", BFD(receive), &type_duration, "200ms", .min = MILLISECOND,
         .max = MAX_MICROSECONDS},
	{0},
};
const struct section bfd_section = {bfd_keys, .shorthand = "enabled"};

static const struct key crossing_id = {"interface ID", CROSSING(interface), &type_number, .min = 1};
static const struct key crossing_keys[] = {
	{"latency", CROSSING(latency), &type_duration, .max = MAX_MICROSECONDS},
	{"bandwidth", CROSSING(bandwidth), &type_bandwidth},
	{"hops", CROSSING(hops), &type_number},
	{0},
};
static const struct section crossing_section = {crossing_keys};

static const char *const media[] = {"unspecified", "direct", "multihop", "open_net", NULL};

const char *medium_name(enum medium medium)
{
	return media[medium <= MEDIUM_OPEN_NET ? medium : MEDIUM_UNSPECIFIED];
}

static const struct key info_keys[] = {
	{"latency", INFO(latency), &type_duration, .max = MAX_MICROSECONDS},
	{"bandwidth", INFO(bandwidth), &type_bandwidth},
	{"medium", INFO(medium), &type_choice, .choices = media},
	{"latitude", INFO(latitude), &type_real, .max = 90},
	{"longitude", INFO(longitude), &type_real, .max = 180},
	{"place", INFO(place), &type_text, .max = 500},
	{"crossings", LIST(struct static_info_config, crossings, crossing_count),
         .section = &crossing_section, .label = &crossing_id, .max_count = MAX_CROSSINGS},
	{0},
};
static const struct section info_section = {info_keys};

static const void *bfd_of_router(const void *interface, const void *router)
{
	return &((const struct router_config *)router)->bfd;
}

static const void *bfd_of_as(const void *router, const void *as)
{
	return &((const as_config *)as)->bfd;
}

static const struct key interface_id = {"interface ID", INTERFACE(id), &type_number, .min = 1};
static const struct key interface_keys[] = {
	{"to", INTERFACE(neighbour), &type_ia, .required = true},
	{"link", INTERFACE(link), &type_choice, .required = true, .choices = link_type_names},
	{"local", INTERFACE(local), &type_endpoint, .required = true},
	{"remote", INTERFACE(remote), &type_endpoint, .required = true},
	{"remote_interface", INTERFACE(remote_interface), &type_number, .always = true},
	{"mtu", INTERFACE(mtu), &type_number, .min = MIN_MTU},
	{"bfd", INTERFACE(bfd), .section = &bfd_section, .inherits = bfd_of_router},
	{"info", INTERFACE(info), .section = &info_section},
	{0},
};
static const struct section interface_section = {interface_keys};

static const char *const xdp_choices[] = {"auto", "native", "generic", "off", NULL};
static const struct key router_keys[] = {
	{"address", ROUTER(entry.address), &type_endpoint, .required = true},
	{"xdp", ROUTER(xdp), &type_choice, "auto", .choices = xdp_choices},
	{"scmp_authentication", ROUTER(scmp_authentication), &type_bool, "false"},
	{"bfd", ROUTER(bfd), .section = &bfd_section, .inherits = bfd_of_as},
	{"interfaces", LIST(struct router_config, interfaces, interface_count),
         .section = &interface_section, .label = &interface_id},
	{0},
};
const struct section router_section = {router_keys};

static void check_link_type(struct reader *reader, const as_config *as,
                            const struct interface_config *interface)
{
	enum link_type link = interface->link;

	if (link == LINK_PEER && !origin_of(reader, interface->remote_interface)->given)
		blame(reader, interface->remote_interface,
		      "missing; beacons announce a peering link by the IDs of both its ends");
	if (origin_of(reader, as->core)->wrong)
		return;
	if (link == LINK_CORE && !as->core)
		blame(reader, interface->link,
		      "only a core AS has core links; is \"core: true\" missing?");
	if (link == LINK_PARENT && as->core)
		blame(reader, interface->link,
		      "a core AS has no parent; \"link\" says what the neighbour is");
}

static void check_neighbour(struct reader *reader, const as_config *as,
                            const struct interface_config *interface)
{
	bool within_isd = interface->link == LINK_PARENT || interface->link == LINK_CHILD;

	if (!as->ia || !interface->neighbour)
		return;
	if (interface->neighbour == as->ia)
		blame(reader, interface->neighbour, "%s is this AS itself", ia_str(as->ia));
	if (within_isd && ISD_OF(interface->neighbour) != ISD_OF(as->ia))
		blame(reader, interface->neighbour, "a %s must be in ISD %u, like this AS",
		      link_type_name(interface->link), ISD_OF(as->ia));
}

static void check_underlay(struct reader *reader, struct interface_config *interface)
{
	check_reachable(reader, &interface->local);
	check_reachable(reader, &interface->remote);
	if (!interface->mtu)
		interface->mtu = ethernet_mtu(&interface->local.ip);
	if (!is_given(reader, interface->local) || !is_given(reader, interface->remote))
		return;
	if (interface->local.ip.family != interface->remote.ip.family)
		blame(reader, interface->remote, "one end of the link is IPv4 and the other IPv6");
	if (endpoint_equal(&interface->local, &interface->remote))
		blame(reader, interface->remote, "the same as \"local\"");
}

/* A figure that is given for one direction holds for both. */
static void mirror(struct crossing_config *crossing, uint16_t from,
                   const struct interface_config *to)
{
	FOR_EACH(back, to->info.crossings, to->info.crossing_count)
		if (back->interface == from) {
			crossing->latency = crossing->latency ?: back->latency;
			crossing->bandwidth = crossing->bandwidth ?: back->bandwidth;
			crossing->hops = crossing->hops ?: back->hops;
		}
}

static void check_crossings(struct reader *reader, const as_config *as,
                            const struct interface_config *interface)
{
	FOR_EACH(crossing, interface->info.crossings, interface->info.crossing_count) {
		const struct interface_config *other = config_interface(as, crossing->interface);

		if (other && other != interface)
			mirror(crossing, interface->id, other);
		else
			blame(reader, crossing->interface, "not another interface of this AS");
	}
}

static int compare_ids(const void *a, const void *b)
{
	return (*(const struct interface_config *const *)a)->id -
	       (*(const struct interface_config *const *)b)->id;
}

static void index_interfaces(struct reader *reader, as_config *as)
{
	GPtrArray *all = g_ptr_array_new();

	FOR_EACH(router, as->routers, as->router_count)
		FOR_EACH(interface, router->interfaces, router->interface_count) {
			interface->router = router;
			g_ptr_array_add(all, interface);
		}
	g_ptr_array_sort(all, compare_ids);
	as->interface_count = all->len;
	as->interfaces = reader_keep(reader, g_ptr_array_free(all, false));
	for (size_t i = 1; i < as->interface_count; i++)
		if (as->interfaces[i]->id == as->interfaces[i - 1]->id)
			blame(reader, as->interfaces[i]->id,
			      "this interface ID is already used on line %u",
			      origin_of(reader, as->interfaces[i - 1]->id)->line);
}

void check_routers(struct reader *reader, as_config *as)
{
	index_interfaces(reader, as);
	FOR_EACH(router, as->routers, as->router_count)
		FOR_EACH(interface, router->interfaces, router->interface_count) {
			check_link_type(reader, as, interface);
			check_neighbour(reader, as, interface);
			check_underlay(reader, interface);
			check_crossings(reader, as, interface);
		}
}

const struct interface_config *config_interface(const as_config *config, uint16_t id)
{
	const struct interface_config wanted = {.id = id}, *key = &wanted, **found;

	if (!config->interface_count)
		return NULL;
	found = bsearch(&key, config->interfaces, config->interface_count, sizeof(key),
	                compare_ids);
	return found ? *found : NULL;
}
