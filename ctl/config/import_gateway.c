/* The reference's gateways: `sigs` in topology.json, a TOML file, and the two policies it names. */
#include "config/gateway.h"
#include "config/import_parts.h"
#include "config/mistakes.h"

#define PROBE_PORT 30856
#define TRAFFIC_POLICY "/etc/scion/traffic.policy"

static void copy_list(source *file, const node *from, const char *keys, node *to, const char *key)
{
	const node *list = source_find(from, keys);

	if (!list || list->kind != NODE_LIST)
		return;
	source_take(file, from, keys);
	for (size_t i = 0; i < node_count(list); i++)
		node_append(node_child(to, key, NODE_LIST), node_ref(node_item(list, i)));
}

void import_sig(source *file, const char *id, const node *from)
{
	node *to = import_entry(file, "gateways", id);
	const char *probe = source_text(file, from, "probe_addr");
	struct endpoint address;

	import_address(file, to, "address", source_text(file, from, "ctrl_addr"));
	import_address(file, to, "data", source_text(file, from, "data_addr"));
	import_address(file, to, "probe", probe);
	if (!probe && node_get(to, "address") &&
	    endpoint_parse(node_get(to, "address")->text, &address, NULL)) {
		address.port = PROBE_PORT;
		source_set(file, to, "probe", endpoint_str(&address));
	}
	copy_list(file, from, "allow_interfaces", to, "interfaces");
}

static void import_traffic_policy(source *file, node *gateway)
{
	const node *ases = source_find(file->root, "ASes");

	source_take(file, file->root, "ConfigVersion");
	for (size_t i = 0; i < node_pair_count(ases); i++) {
		node *remote = node_new(NODE_MAP);

		copy_list(file, node_item(ases, i), "Nets", remote, "prefixes");
		source_set(file, remote, "paths.count",
		           source_amount(file, node_item(ases, i), "PathCount"));
		node_add(node_child(gateway, "remotes", NODE_MAP), node_key(ases, i)->text, remote);
	}
}

/* One line of a routing policy. A "!" before any of the last three means all others. */
enum column {
	ACTION,
	FROM,
	TO,
	PREFIXES,
	NEXT_HOP
};

static bool names_us(const source *file, const char *column, bool *named, struct error *err)
{
	const node *own = node_get(file->import->as, "isd_as");
	isd_as pattern, ia = 0;

	if (own)
		ia_parse(own->text, &ia, NULL);
	if (!ia_parse(column + (*column == '!'), &pattern, err))
		return false;
	*named = ia_fits(pattern, ia) != (*column == '!');
	return true;
}

static bool add_prefixes(node *rule, const char *key, const char *column, struct error *err)
{
	g_auto(GStrv) texts = g_strsplit(column, ",", -1);
	struct prefix prefix;

	for (char **text = texts; *text; text++) {
		if (!prefix_parse(*text, &prefix, err))
			return false;
		node_append(node_child(rule, key, NODE_LIST), node_text(*text));
	}
	return *texts || fail(err, "no prefixes");
}

static bool translate(source *file, char **columns, node *gateway, struct error *err)
{
	bool advertises = g_str_equal(columns[ACTION], "advertise"), applies;
	const char *them = columns[advertises ? TO : FROM], *prefixes = columns[PREFIXES];
	bool others = *them == '!', outside = *prefixes == '!';
	g_autoptr(node) rule = node_new(NODE_MAP);
	isd_as pattern;

	if (!names_us(file, columns[advertises ? FROM : TO], &applies, err) ||
	    !ia_parse(them + others, &pattern, err))
		return false;
	node_set(rule, text_of("%s%s", others ? "not_" : "", advertises ? "to" : "from").chars,
	         node_text(them + others));
	if (!add_prefixes(rule, "prefixes", outside ? "0.0.0.0/0,::/0" : prefixes, err) ||
	    (outside && !add_prefixes(rule, "except", prefixes + 1, err)))
		return false;
	if (g_str_equal(columns[ACTION], "reject"))
		node_set(rule, "allow", node_text("false"));
	if (!applies || (others && pattern == 0) || (advertises && outside))
		source_note(file, "\"%s %s %s %.60s\" has no effect in this AS", columns[ACTION],
		            columns[FROM], columns[TO], prefixes);
	else
		node_append(node_child(gateway, advertises ? "advertise" : "accept", NODE_LIST),
		            g_steal_pointer(&rule));
	return true;
}

static bool import_rule(source *file, char *line, node *gateway, struct error *err)
{
	*strchrnul(line, '#') = '\0';

	g_auto(GStrv) columns = g_regex_split_simple("\\s+", g_strstrip(line), 0, 0);
	unsigned count = g_strv_length(columns);

	if (!*line)
		return true;
	if (g_str_equal(columns[ACTION], "redistribute-bgp")) {
		source_note(file, "redistribute-bgp: Graft advertises only what its file lists");
		return true;
	}
	if (!g_strv_contains((const char *[]){"accept", "reject", "advertise", NULL},
	                     columns[ACTION]))
		return fail(err, "\"%.40s\" is not accept, reject or advertise", columns[ACTION]);
	if (count == NEXT_HOP + 1 && g_str_equal(columns[ACTION], "advertise"))
		source_note(file, "next hop %.60s: Graft advertises without testing it",
		            columns[NEXT_HOP]);
	else if (count != NEXT_HOP)
		return fail(err, "expected an action, two ISD-AS and a list of prefixes");
	return translate(file, columns, gateway, err);
}

static void import_routing_policy(struct import *import, char *path, node *gateway)
{
	g_autofree char *text = document_text(path, MAX_DOCUMENT_SIZE, import->mistakes);
	g_auto(GStrv) lines = g_strsplit(text ?: "", "\n", -1);
	struct mistakes mistakes = {path};
	struct error err;

	for (unsigned i = 0; lines[i]; i++)
		if (!import_rule(&(source){import, path}, lines[i], gateway, &err))
			mistakes_add(&mistakes, i + 1, "", err.text);
	mistakes_flush(&mistakes, import->mistakes);
}

void import_gateway(source *file, node *gateway)
{
	static const struct renaming renamings[] = {
		{"tunnel.src_ipv4", "routes.source_ipv4"},
		{"tunnel.src_ipv6", "routes.source_ipv6"},
		{0},
	};
	/* The addresses are those of topology.json, and the gateway finds its own paths. */
	static const char *const needless[] = {"gateway.ctrl_addr", "gateway.data_addr",
	                                       "gateway.probe_addr", "sciond_connection"};
	const char *directory = file->import->directory;
	const char *routing = source_text(file, file->root, "gateway.ip_routing_policy_file");
	g_autofree char *routing_path = routing ? import_find_file(directory, routing) : NULL;
	g_autofree char *traffic_path = import_find_file(
		directory,
		source_text(file, file->root, "gateway.traffic_policy_file") ?: TRAFFIC_POLICY);
	g_autoptr(source) traffic = source_open(file->import, traffic_path);

	FOR_EACH(keys, needless, G_N_ELEMENTS(needless))
		source_take(file, file->root, *keys);
	source_set(file, gateway, "device", source_text(file, file->root, "tunnel.name") ?: "sig");
	source_copy(file, file->root, gateway, renamings);
	if (routing)
		import_routing_policy(file->import, routing_path, gateway);
	if (traffic)
		import_traffic_policy(traffic, gateway);
}

/* Nothing makes the ID in the TOML file that in topology.json, so the only gateway will also do. */
node *import_gateway_of(source *file)
{
	const node *gateways = node_get(file->import->as, "gateways");

	if (!source_find(file->root, "gateway"))
		return NULL;

	g_autofree char *name = import_name(source_text(file, file->root, "gateway.id") ?: "");
	node *found = node_get(gateways, name)
	                      ?: node_count(gateways) == 1 ? node_item(gateways, 0)
	                                                   : NULL;

	return node_get(found, "device") ? NULL : found;
}
