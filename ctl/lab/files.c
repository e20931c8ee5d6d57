#include "lab/files.h"
#include "config/config.h"
#include "pki/isd.h"
#include "util/file.h"

/* Maps merge key by key; anything else replaces what was there. */
static void overlay(node *map, const node *keys)
{
	for (size_t i = 0; i < node_count(keys); i++) {
		const char *key = node_key(keys, i)->text;
		node *value = node_item(keys, i), *old = node_get(map, key);

		if (value->kind != NODE_MAP) {
			node_set(map, key, node_ref(value));
			continue;
		}
		if (!old || old->kind != NODE_MAP)
			node_set(map, key, node_new(NODE_MAP));
		overlay(node_get(map, key), value);
	}
}

static node *entry_of(node *file, const struct lab_node *member)
{
	node *section = node_child(file, node_kind_section(member->kind), NODE_MAP);

	return node_child(section, member->name, NODE_MAP);
}

static void add_entry(node *file, const struct lab_node *member)
{
	node *entry = entry_of(file, member);
	struct endpoint daemon = {member->address.ip, DAEMON_PORT};

	if (member->kind != ENTRY_HOST) {
		node_set_text(entry, "address", "%s", endpoint_str(&member->address));
		return;
	}
	node_set_text(entry, "address", "%s", ip_str(&member->address.ip));
	node_set_text(entry, "daemon", "%s", endpoint_str(&daemon));
}

static enum link_type reversed(enum link_type type)
{
	return type == LINK_CHILD ? LINK_PARENT : type == LINK_PARENT ? LINK_CHILD : type;
}

static void add_interface(node *file, const struct lab_link *link, int side)
{
	const struct lab_end *near = &link->ends[side], *far = &link->ends[!side];
	node *interfaces = node_child(entry_of(file, near->router), "interfaces", NODE_MAP);
	node *keys = node_child(interfaces, text_of("%u", near->spec->interface).chars, NODE_MAP);
	enum link_type type = side ? reversed(link->spec->type) : link->spec->type;

	node_set_text(keys, "to", "%s", ia_str(far->spec->ia));
	node_set_text(keys, "link", "%s", link_type_name(type));
	node_set_text(keys, "local", "%s", endpoint_str(&near->address));
	node_set_text(keys, "remote", "%s", endpoint_str(&far->address));
	node_set_text(keys, "remote_interface", "%u", far->spec->interface);
	node_set_text(keys, "mtu", "%u", link->spec->mtu);
	overlay(keys, link->spec->config);
}

/* It advertises its own LAN, and accepts those of all other ASes that have gateways. */
static void add_gateway(node *entry, const plan *lab, const struct lab_as *as)
{
	static const int families[] = {AF_INET, AF_INET6};

	FOR_EACH(other, lab->ases, lab->as_count) {
		if (!other->spec->gateways)
			continue;
		FOR_EACH(family, families, G_N_ELEMENTS(families)) {
			struct prefix lan = lan_address(lab, other, *family, 0);

			node_append(
				node_child(entry, other == as ? "advertise" : "accept", NODE_LIST),
				node_text(prefix_str(&lan)));
		}
		if (other != as)
			node_child(node_child(entry, "remotes", NODE_MAP), ia_str(other->spec->ia),
			           NODE_MAP);
	}
	overlay(entry, lab->topology->all.gateway);
	overlay(entry, as->spec->gateway);
}

static void add_ca(node *file, const topology *network)
{
	node *ca = node_child(file, "ca", NODE_MAP);

	node_set_text(ca, "enabled", "true");
	if (network->certificate_lifetime)
		node_set_text(ca, "validity", "%s", duration_str(network->certificate_lifetime));
}

static char *as_file(const plan *lab, const struct lab_as *as)
{
	const struct topology_as *spec = as->spec, *all = &lab->topology->all;
	g_autoptr(node) file = node_new(NODE_MAP);

	node_set_text(file, "isd_as", "%s", ia_str(spec->ia));
	node_set_text(file, "core", "%s", spec->core ? "true" : "false");
	node_set_text(file, "mtu", "%u", spec->mtu);
	node_set_text(file, "state_directory", "%s/state", as->directory);
	node_set_text(file, "runtime_directory", "%s/run", as->directory);
	FOR_EACH(member, as->nodes, as->node_count) {
		add_entry(file, member);
		if (member->kind == ENTRY_GATEWAY)
			add_gateway(entry_of(file, member), lab, as);
	}
	FOR_EACH(link, lab->links, lab->link_count)
		for (int side = 0; side < 2; side++)
			if (link->ends[side].spec->ia == spec->ia)
				add_interface(file, link, side);
	FOR_EACH(router, as->nodes, spec->routers->len) {
		overlay(entry_of(file, router), all->router);
		overlay(entry_of(file, router), spec->router);
	}
	if (spec->issuing)
		add_ca(file, lab->topology);
	overlay(file, all->config);
	overlay(file, spec->config);
	return document_print(file);
}

/* The lines of a file that was never written would help nobody, so the AS stands in their place. */
static bool check_as(const plan *lab, const struct lab_as *as, GString *mistakes)
{
	g_autofree char *text = as_file(lab, as);
	g_autoptr(GString) found = g_string_new(NULL);
	g_autoptr(as_config) config = config_parse(as->config_path, text, found);
	g_auto(GStrv) lines = g_strsplit(g_strchomp(found->str), "\n", 0);

	for (char **line = lines; *line; line++) {
		const char *rest = strstr(*line, ": ");

		g_string_append_printf(mistakes, "%s: in the AS file of %s: %s\n",
		                       lab->topology->path, ia_str(as->spec->ia),
		                       rest ? rest + 2 : *line);
	}
	return config;
}

bool files_check(const plan *lab, GString *mistakes)
{
	FOR_EACH(as, lab->ases, lab->as_count)
		if (!check_as(lab, as, mistakes))
			return false;
	return true;
}

static bool write_as(const plan *lab, const struct lab_as *as, struct error *err)
{
	g_autofree char *text = as_file(lab, as);
	g_autofree char *logs = g_path_get_dirname(as->boxes->log);

	return directory_create(logs, 0755, err) && master_keys_create(as->directory, err) &&
	       file_create(as->config_path, (struct bytes){(uint8_t *)text, strlen(text)}, 0644,
	                   err);
}

bool files_write(const plan *lab, struct error *err)
{
	g_autofree struct isd_member *members = g_new(struct isd_member, lab->as_count);
	struct isd_options options = {wall_time(), lab->topology->certificate_lifetime};

	FOR_EACH(as, lab->ases, lab->as_count) {
		const struct topology_as *spec = as->spec;

		members[as - lab->ases] = (struct isd_member){
			.ia = spec->ia,
			.directory = as->directory,
			.core = spec->core,
			.voting = spec->voting,
			.authoritative = spec->authoritative,
			.issuing = spec->issuing,
			.issuer = spec->issuer,
		};
		if (!write_as(lab, as, err))
			return false;
	}
	return isd_create(members, lab->as_count, &options, err);
}
