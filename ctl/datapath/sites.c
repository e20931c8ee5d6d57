#include "datapath/sites.h"

/* The outcome of attaching to a device, which stands until something that bears on it changes. */
struct attempt {
	enum xdp_choice choice;
	uint32_t mtu, program;
	struct attachment attachment;
};

struct sites {
	network *net;
	struct abilities *abilities;
	datapath *dp;
	GArray *list;         /* of struct site, sorted by ifindex */
	GHashTable *attempts; /* by ifindex */
};

static struct site *all(const struct sites *sites)
{
	return (struct site *)sites->list->data;
}

struct sites *sites_new(network *net, struct abilities *abilities, datapath *dp)
{
	struct sites *sites = g_new(struct sites, 1);

	*sites = (struct sites){net, abilities, dp, g_array_new(false, false, sizeof(struct site)),
	                        g_hash_table_new_full(NULL, NULL, NULL, g_free)};
	return sites;
}

void sites_free(struct sites *sites)
{
	if (!sites)
		return;
	g_array_unref(sites->list);
	g_hash_table_unref(sites->attempts);
	g_free(sites);
}

void sites_clear(struct sites *sites)
{
	g_array_set_size(sites->list, 0);
}

static int by_ifindex(const void *a, const void *b)
{
	return ((const struct site *)a)->device.ifindex - ((const struct site *)b)->device.ifindex;
}

const struct site *sites_find(const struct sites *sites, int ifindex)
{
	unsigned i;

	if (!g_array_binary_search(sites->list, &(struct site){.device.ifindex = ifindex},
	                           by_ifindex, &i))
		return NULL;
	return &g_array_index(sites->list, struct site, i);
}

static int xdp_ifindex_of(const network *net, const struct device *device)
{
	static const char *const stacked[] = {"macvlan", "macvtap", "ipvlan", "ipvtap", NULL};

	/* A program on the parent would see their frames first, and take them for strays. */
	if (device->parent_namespace < 0 && g_strv_contains(stacked, device->kind))
		return 0;
	if (!g_str_equal(device->kind, "vlan"))
		return device->ethernet ? device->ifindex : 0;

	const struct device *parent = network_device(net, device->parent);
	bool tagged_once = device->vlan && parent && !g_str_equal(parent->kind, "vlan");

	return tagged_once && device->parent_namespace < 0 ? parent->ifindex : 0;
}

struct site *sites_add(struct sites *sites, const struct device *device, enum xdp_choice choice)
{
	struct site *site = (struct site *)sites_find(sites, device->ifindex);

	if (!site) {
		struct site fresh = {*device, xdp_ifindex_of(sites->net, device), XDP_CHOICE_OFF};

		g_array_sort(g_array_append_val(sites->list, fresh), by_ifindex);
		site = (struct site *)sites_find(sites, device->ifindex);
	}
	if (site->choice == XDP_CHOICE_OFF)
		site->choice = choice;
	return site;
}

static bool wants_program(const struct site *site)
{
	return site->xdp_ifindex && site->choice != XDP_CHOICE_OFF && !site->hides_tags;
}

static struct attachment expected_attachment(const struct sites *sites, const struct site *site)
{
	const struct attempt *attempt =
		g_hash_table_lookup(sites->attempts, GINT_TO_POINTER(site->xdp_ifindex));

	if (!wants_program(site))
		return (struct attachment){XDP_CHOICE_OFF};
	if (attempt)
		return attempt->attachment;
	return (struct attachment){site->choice == XDP_CHOICE_AUTO ? XDP_CHOICE_NATIVE
	                                                           : site->choice};
}

static const struct device *xdp_device(const struct sites *sites, const struct site *site)
{
	return network_device(sites->net, site->xdp_ifindex);
}

void sites_examine(struct sites *sites)
{
	bool any_native = false;

	FOR_EACH(site, all(sites), sites->list->len) {
		site->hides_tags = site->device.vlan && site->xdp_ifindex &&
		                   !device_shows_tags(sites->abilities, xdp_device(sites, site));
		site->inside |= site->routes_inside && !site->outside;
		site->attachment = expected_attachment(sites, site);
		any_native |= site->attachment.mode == XDP_CHOICE_NATIVE;
	}
	/* Generic mode sends through the ordinary transmit path, which every device has. */
	FOR_EACH(site, all(sites), sites->list->len)
		site->takes_frames =
			wants_program(site) &&
			(!any_native ||
		         device_takes_frames(sites->abilities, xdp_device(sites, site),
		                             site->attachment.mode == XDP_CHOICE_NATIVE));
}

static bool attach(struct sites *sites, const struct site *site, bool retry)
{
	const struct device *device = xdp_device(sites, site);
	void *key = GINT_TO_POINTER(device->ifindex);
	const struct attempt *last = g_hash_table_lookup(sites->attempts, key);
	struct attempt next = {site->choice, device->mtu, device->program};

	if (last && !retry && memcmp(last, &next, offsetof(struct attempt, attachment)) == 0)
		return false;
	next.attachment = datapath_attach(sites->dp, device->ifindex, site->choice);
	g_hash_table_replace(sites->attempts, key, g_memdup2(&next, sizeof(next)));
	return true;
}

static gboolean is_unwanted(void *ifindex, void *attempt, void *wanted)
{
	return !g_hash_table_contains(wanted, ifindex);
}

bool sites_attach(struct sites *sites, bool retry)
{
	g_autoptr(GHashTable) wanted = g_hash_table_new(NULL, NULL);
	g_autoptr(GArray) attached = datapath_devices(sites->dp);
	bool acted = false;

	FOR_EACH(site, all(sites), sites->list->len)
		if (wants_program(site) &&
		    g_hash_table_add(wanted, GINT_TO_POINTER(site->xdp_ifindex)))
			acted |= attach(sites, site, retry);
	FOR_EACH(ifindex, (int *)attached->data, attached->len)
		if (!g_hash_table_contains(wanted, GINT_TO_POINTER(*ifindex)))
			datapath_detach(sites->dp, *ifindex);
	g_hash_table_foreach_remove(sites->attempts, is_unwanted, wanted);
	return acted;
}

GArray *sites_outside(const struct sites *sites)
{
	GArray *devices = g_array_new(false, false, sizeof(int));

	FOR_EACH(site, all(sites), sites->list->len)
		if (site->outside && !site->inside)
			g_array_append_val(devices, site->device.ifindex);
	return devices;
}

bool site_next_hop(const struct site *site, const struct route *route, const uint8_t *mac,
                   struct next_hop *hop)
{
	if (!site || site->attachment.mode == XDP_CHOICE_OFF || route->encapsulates)
		return false;
	*hop = (struct next_hop){.ifindex = site->xdp_ifindex, .vlan = site->device.vlan};
	memcpy(hop->source, site->device.mac, ETH_ALEN);
	if (mac && site->takes_frames && site->device.carrier) {
		memcpy(hop->destination, mac, ETH_ALEN);
		hop->mtu = MIN(route->mtu, UINT16_MAX);
	}
	return true;
}
