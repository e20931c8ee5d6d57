/* The rules that hold across the entries of an AS file: one name each, and one user per socket. */
#include "config/sections.h"

struct census {
	struct reader *reader;
	GPtrArray *entries;
	GHashTable *sockets; /* from a socket's description to the endpoint that claimed it */
	const struct entry *first_on_underlay;
};

void check_reachable(struct reader *reader, const struct endpoint *endpoint)
{
	const struct ip *ip = &endpoint->ip;
	bool multicast = ip->family == AF_INET ? ip->bytes[0] >> 4 == 0xe : ip->bytes[0] == 0xff;

	if (ip->family && (multicast || ip_is_unspecified(ip)))
		blame(reader, *endpoint, "%s is not the address of one machine", ip_str(ip));
}

/* Entries with different addresses may be on different machines, and so may reuse another one. */
static char *socket_name(const struct entry *entry, const char *protocol,
                         const struct endpoint *endpoint)
{
	return g_strdup_printf("%s %s %s", ip_str(&entry->address.ip), protocol,
	                       endpoint_str(endpoint));
}

static void claim(struct census *census, const struct entry *entry, const char *protocol,
                  const struct endpoint *endpoint)
{
	if (!is_given(census->reader, *endpoint))
		return;

	char *socket = socket_name(entry, protocol, endpoint);
	const struct endpoint *first = g_hash_table_lookup(census->sockets, socket);

	if (first)
		blame(census->reader, *endpoint, "%s is already used on line %u",
		      endpoint_str(endpoint), origin_of(census->reader, *first)->line);
	g_hash_table_insert(census->sockets, socket, (void *)(first ? first : endpoint));
}

/* Links may share a local address, as at an exchange, with each other but with nothing else. */
static void claim_links(struct census *census, const struct router_config *router)
{
	FOR_EACH(interface, router->interfaces, router->interface_count) {
		g_autofree char *socket = socket_name(&router->entry, "udp", &interface->local);
		struct text link = text_of("udp to %s from", endpoint_str(&interface->remote));

		claim(census, &router->entry,
		      g_hash_table_contains(census->sockets, socket) ? "udp" : link.chars,
		      &interface->local);
	}
}

static void enrol(struct census *census, struct entry *entry, enum entry_kind kind)
{
	entry->kind = kind;
	g_ptr_array_add(census->entries, entry);
}

/* Routers and control services send to each other's addresses. */
static void join_underlay(struct census *census, const struct entry *entry)
{
	const struct entry *first = census->first_on_underlay;

	check_reachable(census->reader, &entry->address);
	claim(census, entry, "udp", &entry->address);
	if (!is_given(census->reader, entry->address))
		return;
	if (!first)
		census->first_on_underlay = entry;
	else if (first->address.ip.family != entry->address.ip.family)
		blame(census->reader, entry->address,
		      "not the IP version of %s on line %u, so the two could not talk",
		      ip_str(&first->address.ip), origin_of(census->reader, first->address)->line);
}

static void take_census(struct census *census, as_config *as)
{
	FOR_EACH(router, as->routers, as->router_count) {
		enrol(census, &router->entry, ENTRY_ROUTER);
		join_underlay(census, &router->entry);
	}
	FOR_EACH(control, as->controls, as->control_count) {
		enrol(census, &control->entry, ENTRY_CONTROL);
		join_underlay(census, &control->entry);
		claim(census, &control->entry, "tcp", &control->entry.address);
		claim(census, &control->entry, "tcp", &control->daemon);
	}
	FOR_EACH(gateway, as->gateways, as->gateway_count) {
		enrol(census, &gateway->entry, ENTRY_GATEWAY);
		join_underlay(census, &gateway->entry);
		claim(census, &gateway->entry, "udp", &gateway->data);
		claim(census, &gateway->entry, "udp", &gateway->probe);
	}
	FOR_EACH(router, as->routers, as->router_count)
		claim_links(census, router);
	FOR_EACH(host, as->hosts, as->host_count) {
		enrol(census, &host->entry, ENTRY_HOST);
		host->entry.address.port = END_HOST_PORT;
		claim(census, &host->entry, "tcp", &host->daemon);
	}
	FOR_EACH(exporter, as->exporters, as->exporter_count) {
		enrol(census, &exporter->entry, ENTRY_EXPORTER);
		claim(census, &exporter->entry, "tcp", &exporter->entry.address);
	}
}

/* Takes the socket unless it is taken, and then returns by whom. */
static const struct endpoint *occupy(struct census *census, const struct entry *entry,
                                     const struct endpoint *endpoint)
{
	g_autofree char *socket = socket_name(entry, "udp", endpoint);
	const struct endpoint *first = g_hash_table_lookup(census->sockets, socket);

	if (!first)
		g_hash_table_insert(census->sockets, g_steal_pointer(&socket), (void *)endpoint);
	return first;
}

static void claim_default(struct census *census, const struct entry *entry,
                          const struct endpoint *endpoint)
{
	struct reader *reader = census->reader;

	if (origin_of(reader, *endpoint)->given || !endpoint->ip.family)
		return;

	const struct endpoint *first = occupy(census, entry, endpoint);

	if (!first)
		return;

	g_autofree char *text = g_strdup_printf(
		"defaults to %s, which line %u also uses, so one of the two cannot start; "
		"a gateway takes the two ports after its address unless data and probe are set",
		endpoint_str(endpoint), origin_of(reader, *first)->line);

	reader_warn(reader, origin_of(reader, *endpoint), text);
}

/* After the census. Only a warning, since the file still serves all other entries. */
static void check_default_ports(struct census *census, const as_config *as)
{
	FOR_EACH(router, as->routers, as->gateway_count ? as->router_count : 0)
		FOR_EACH(interface, router->interfaces, router->interface_count)
			occupy(census, &router->entry, &interface->local);
	FOR_EACH(gateway, as->gateways, as->gateway_count) {
		claim_default(census, &gateway->entry, &gateway->data);
		claim_default(census, &gateway->entry, &gateway->probe);
	}
}

static unsigned line_of(struct reader *reader, const struct entry *entry)
{
	return origin_of(reader, entry->name)->line;
}

static int compare_lines(const void *a, const void *b, void *reader)
{
	return (int)line_of(reader, *(const struct entry *const *)a) -
	       (int)line_of(reader, *(const struct entry *const *)b);
}

static void check_names(struct reader *reader, const as_config *as)
{
	g_autoptr(GHashTable) names = g_hash_table_new(g_str_hash, g_str_equal);

	for (size_t i = 0; i < as->entry_count; i++) {
		const struct entry *entry = as->entries[i];
		const struct entry *first =
			entry->name ? g_hash_table_lookup(names, entry->name) : NULL;

		if (first)
			blame(reader, entry->name, "this name is already used on line %u",
			      line_of(reader, first));
		else if (entry->name)
			g_hash_table_insert(names, (char *)entry->name, (void *)entry);
	}
}

static void check_hosts(struct reader *reader, const as_config *as)
{
	FOR_EACH(host, as->hosts, as->host_count)
		FOR_EACH(earlier, as->hosts, host - as->hosts)
			if (ip_equal(&host->entry.address.ip, &earlier->entry.address.ip))
				blame(reader, host->entry.address.ip,
				      "%s is already used on line %u",
				      ip_str(&host->entry.address.ip),
				      origin_of(reader, earlier->entry.address.ip)->line);
}

void check_entries(struct reader *reader, as_config *as)
{
	g_autoptr(GHashTable) sockets =
		g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
	struct census census = {reader, g_ptr_array_new(), sockets};

	take_census(&census, as);
	check_default_ports(&census, as);
	g_ptr_array_sort_with_data(census.entries, compare_lines, reader);
	as->entry_count = census.entries->len;
	as->entries = reader_keep(reader, g_ptr_array_free(census.entries, false));
	check_names(reader, as);
	check_hosts(reader, as);
	if (!as->mtu)
		as->mtu = ethernet_mtu(census.first_on_underlay
		                               ? &census.first_on_underlay->address.ip
		                               : &(struct ip){0});
}

const struct entry *config_entry(const as_config *config, const char *name)
{
	FOR_EACH(entry, config->entries, config->entry_count)
		if (g_str_equal((*entry)->name, name))
			return *entry;
	return NULL;
}
