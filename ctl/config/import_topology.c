/* topology.json, in each form that it has had since its keys became lower case. */
#include "config/import_parts.h"
#include "config/mistakes.h"
#include "scion/addr.h"
#include <netdb.h>

char *import_name(const char *id)
{
	return g_strcanon(g_strdup(id), G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "._-", '_');
}

/* The reference looks up a host name at each start. An AS file has addresses only. */
void import_address(source *file, node *map, const char *key, const char *text)
{
	const char *colon = text ? strrchr(text, ':') : NULL;
	g_autofree char *host = colon ? g_strndup(text, colon - text) : NULL;
	struct addrinfo *found;

	if (!host || !g_regex_match_simple("^[\\w.-]*[A-Za-z][\\w.-]*$", host, 0, 0) ||
	    getaddrinfo(host, colon + 1, &(struct addrinfo){.ai_flags = AI_NUMERICSERV}, &found) !=
	            0) {
		source_set(file, map, key, text);
		return;
	}

	const struct addrinfo *choice = found;

	/* Go prefers IPv4. */
	while (choice->ai_family != AF_INET && choice->ai_next)
		choice = choice->ai_next;

	struct endpoint address = endpoint_from_sockaddr(choice->ai_addr);

	freeaddrinfo(found);
	source_set(file, map, key, endpoint_str(&address));
	source_note(file, "%s: Graft takes no host names, so this is now %s", text,
	            endpoint_str(&address));
}

void import_bfd(source *file, const node *bfd, node *to)
{
	static const struct renaming renamings[] = {
		{"detect_mult", "bfd.multiplier"},
		{"desired_min_tx_interval", "bfd.transmit"},
		{"required_min_rx_interval", "bfd.receive"},
		{0},
	};
	const char *disable = source_text(file, bfd, "disable");

	if (disable)
		source_set(file, to, "bfd.enabled",
		           g_ascii_strcasecmp(disable, "true") == 0    ? "false"
		           : g_ascii_strcasecmp(disable, "false") == 0 ? "true"
		                                                       : disable);
	source_copy(file, bfd, to, renamings);
}

/* Older files have `public`, and behind a NAT also `bind`, which lacks the port. */
static void import_underlay(source *file, const node *underlay, node *to)
{
	const char *local = source_text(file, underlay, "local");
	const char *public = source_text(file, underlay, "public");
	const char *bind = source_text(file, underlay, "bind");
	const char *provider = source_text(file, underlay, "provider");
	struct endpoint bound;

	if (!local && public && bind && endpoint_parse(public, &bound, NULL) &&
	    ip_parse(bind, &bound.ip, NULL))
		import_address(file, to, "local", endpoint_str(&bound));
	else
		import_address(file, to, "local", local ?: bind ?: public);
	import_address(file, to, "remote", source_text(file, underlay, "remote"));
	if (provider && !g_str_equal(provider, "udpip"))
		source_note(file, "underlay provider %s: Graft has UDP/IP only", provider);
}

static node *import_interface(source *file, const char *id, const node *from)
{
	node *to = node_new(NODE_MAP);
	const char *link_to = source_text(file, from, "link_to");
	g_autofree char *link = link_to ? g_ascii_strdown(link_to, -1) : NULL;
	const char *remote_id = source_amount(file, from, "remote_interface_id");

	source_set(file, to, "to", source_text(file, from, "isd_as"));
	source_set(file, to, "link", link);
	import_underlay(file, source_find(from, "underlay"), to);
	if (!remote_id && g_strcmp0(link, "peer") == 0) {
		remote_id = "0";
		source_note(file,
		            "interface %s has no remote_interface_id, so beacons will not announce "
		            "this peering link",
		            id);
	}
	source_set(file, to, "remote_interface", remote_id);
	source_set(file, to, "mtu", source_amount(file, from, "mtu"));
	import_bfd(file, source_find(from, "bfd"), to);
	return to;
}

node *import_entry(source *file, const char *section, const char *id)
{
	g_autofree char *name = import_name(id);
	node *entry = node_new(NODE_MAP);

	node_add(node_child(file->import->as, section, NODE_MAP), name, entry);
	return entry;
}

static void import_router(source *file, const char *id, const node *from)
{
	node *to = import_entry(file, "routers", id);
	const node *interfaces = source_find(from, "interfaces");

	source_take(file, from, "ctrl_addr"); /* unused since 2020 */
	import_address(file, to, "address", source_text(file, from, "internal_addr"));
	for (size_t i = 0; i < node_pair_count(interfaces); i++) {
		const char *number = node_key(interfaces, i)->text;

		node_add(node_child(to, "interfaces", NODE_MAP), number,
		         import_interface(file, number, node_item(interfaces, i)));
	}
}

static void import_control(source *file, const char *id, const node *from)
{
	import_address(file, import_entry(file, "control", id), "address",
	               source_text(file, from, "addr"));
}

static void import_discovery(source *file, const char *id, const node *from)
{
	const node *controls = source_find(file->root, "control_service");
	const char *address = source_text(file, from, "addr");

	for (size_t i = 0; i < node_pair_count(controls); i++)
		if (g_strcmp0(address, source_text(file, node_item(controls, i), "addr")) == 0)
			return;
	source_note(file, "discovery_service.%s: in Graft the control services answer discovery",
	            id);
}

static void import_each(source *file, const char *key,
                        void (*import)(source *file, const char *id, const node *from))
{
	const node *entries = source_find(file->root, key);

	for (size_t i = 0; i < node_pair_count(entries); i++)
		import(file, node_key(entries, i)->text, node_item(entries, i));
}

/* The other attributes repeat what the TRC says, and the reference ignores them too. */
static void import_attributes(source *file)
{
	static const char *const in_trc[] = {"authoritative", "issuing", "voting", NULL};
	const node *attributes = source_find(file->root, "attributes");

	if (!attributes || attributes->kind != NODE_LIST)
		return;
	source_take(file, file->root, "attributes");
	for (size_t i = 0; i < node_count(attributes); i++) {
		g_autofree char *name = g_ascii_strdown(node_item(attributes, i)->text, -1);

		if (g_str_equal(name, "core"))
			source_set(file, file->import->as, "core", "true");
		else if (!g_strv_contains(in_trc, name))
			source_note(file, "attributes: \"%s\" is unknown", name);
	}
}

void import_topology(source *file)
{
	node *as = file->import->as;
	const char *ports = source_text(file, file->root, "dispatched_ports");

	if (source_find(file->root, "BorderRouters"))
		mistakes_add_alone(file->import->mistakes, file->path,
		                   "\"BorderRouters\" is from before 2020 and today's SCION "
		                   "header; it cannot be imported");
	source_take(file, file->root, "timestamp");
	source_take(file, file->root, "timestamp_human");
	source_set(file, as, "isd_as", source_text(file, file->root, "isd_as"));
	import_attributes(file);
	source_set(file, as, "mtu", source_amount(file, file->root, "mtu"));
	source_set(file, as, "dispatched_ports",
	           ports && !g_str_equal(ports, "-") ? ports : "none");
	import_each(file, "border_routers", import_router);
	import_each(file, "control_service", import_control);
	import_each(file, "discovery_service", import_discovery);
	import_each(file, "sigs", import_sig);
}
