#include "lab/status.h"
#include "lab/instance.h"
#include "lab/network.h"
#include "util/table.h"

static const char *link_state(const plan *lab, const struct lab_link *link)
{
	return network_link_is_up(lab, link) ? "up" : "down";
}

static struct text host_address(const struct lab_as *as)
{
	return text_of("%s,%s", ia_str(as->spec->ia), ip_str(&lab_host(as)->address.ip));
}

static json_t *node_json(const struct lab_node *member)
{
	pid_t pid = instance_pid(member->box);

	return json_pack("{ss ss ss ss si so? ss}", "name", member->name, "kind",
	                 node_kind_name(member->kind), "namespace", member->box->namespace, "ip",
	                 ip_str(&member->address.ip), "port", member->address.port, "pid",
	                 pid ? json_integer(pid) : NULL, "log", member->box->log);
}

static json_t *plain_json(const plan *lab, const struct lab_as *as)
{
	struct prefix ipv4 = lan_address(lab, as, AF_INET, PLAIN_HOST);
	struct prefix ipv6 = lan_address(lab, as, AF_INET6, PLAIN_HOST);

	if (!as->plain.name)
		return NULL;
	return json_pack("{ss ss ss}", "namespace", as->plain_box.namespace, "ipv4",
	                 ip_str(&ipv4.ip), "ipv6", ip_str(&ipv6.ip));
}

static json_t *as_json(const plan *lab, const struct lab_as *as)
{
	json_t *namespaces = json_array(), *nodes = json_array();

	FOR_EACH(box, as->boxes, as->box_count)
		json_array_append_new(namespaces, json_string(box->namespace));
	FOR_EACH(member, as->nodes, as->node_count)
		json_array_append_new(nodes, node_json(member));
	return json_pack("{ss sb ss ss ss so so so*}", "isd_as", ia_str(as->spec->ia), "core",
	                 as->spec->core, "host", host_address(as).chars, "config", as->config_path,
	                 "directory", as->directory, "namespaces", namespaces, "nodes", nodes,
	                 "plain", plain_json(lab, as));
}

static json_t *end_json(const struct lab_end *end)
{
	return json_pack("{ss si ss ss ss ss si}", "isd_as", ia_str(end->spec->ia), "interface",
	                 end->spec->interface, "router", end->router->name, "namespace",
	                 end->router->box->namespace, "device", end->device, "ip",
	                 ip_str(&end->address.ip), "port", end->address.port);
}

static json_t *link_json(const plan *lab, const struct lab_link *link)
{
	return json_pack("{so so ss si ss? ss}", "from", end_json(&link->ends[0]), "to",
	                 end_json(&link->ends[1]), "link", link_type_name(link->spec->type), "mtu",
	                 link->spec->mtu, "bridge", link->bridge, "state", link_state(lab, link));
}

json_t *lab_status_json(const plan *lab)
{
	json_t *ases = json_array(), *links = json_array();

	FOR_EACH(as, lab->ases, lab->as_count)
		json_array_append_new(ases, as_json(lab, as));
	FOR_EACH(link, lab->links, lab->link_count)
		json_array_append_new(links, link_json(lab, link));
	return json_pack("{ss ss ss so so}", "name", lab->name, "directory", lab->directory,
	                 "switch", lab->switch_namespace, "ases", ases, "links", links);
}

static json_t *as_row(const struct lab_as *as)
{
	g_autoptr(GString) running = g_string_new(NULL), stopped = g_string_new(NULL);

	FOR_EACH(member, as->nodes, as->node_count) {
		GString *list = instance_pid(member->box) ? running : stopped;

		g_string_append_printf(list, "%s%s", list->len ? " " : "", member->name);
	}
	return json_pack("{ss sb ss ss ss?}", "isd_as", ia_str(as->spec->ia), "core",
	                 as->spec->core, "host", host_address(as).chars, "running", running->str,
	                 "stopped", stopped->len ? stopped->str : NULL);
}

static struct text end_text(const struct lab_end *end)
{
	return text_of("%s-%s#%u", ia_str(end->spec->ia), end->router->name, end->spec->interface);
}

static json_t *link_row(const plan *lab, const struct lab_link *link)
{
	return json_pack("{ss ss ss ss}", "from", end_text(&link->ends[0]).chars, "to",
	                 end_text(&link->ends[1]).chars, "link", link_type_name(link->spec->type),
	                 "state", link_state(lab, link));
}

void lab_status_print(const plan *lab)
{
	g_autoptr(json_t) ases = json_array(), links = json_array();

	FOR_EACH(as, lab->ases, lab->as_count)
		json_array_append_new(ases, as_row(as));
	FOR_EACH(link, lab->links, lab->link_count)
		json_array_append_new(links, link_row(lab, link));
	printf("Lab %s, in %s\n\n", lab->name, lab->directory);
	table_print(stdout, ases);
	if (lab->link_count)
		putchar('\n');
	table_print(stdout, links);
}
