#include "lab/plan.h"

#define LINK_PORT 50000
#define PLAIN_HOST_NAME "ip"

static const struct {
	const char *section, *name;
	uint8_t first_host; /* the last byte of the first one's address */
	uint16_t port;
} kinds[ENTRY_KINDS] = {
	[ENTRY_ROUTER] = {"routers", "router", 1, 30042},
	/* Among the dispatched ports, so that a reference router needs no dispatcher for it. */
	[ENTRY_CONTROL] = {"control", "control", MAX_LAB_ROUTERS + 1, 31000},
	[ENTRY_GATEWAY] = {"gateways", "gateway", 221, 31100},
	[ENTRY_HOST] = {"hosts", "host", 250, END_HOST_PORT},
};

const char *node_kind_section(enum entry_kind kind)
{
	return kinds[kind].section;
}

const char *node_kind_name(enum entry_kind kind)
{
	return kinds[kind].name;
}

char *plan_directory(const char *name)
{
	return g_build_filename(LABS_DIRECTORY, name, NULL);
}

char *plan_namespace_prefix(const char *name)
{
	return g_strdup_printf("graft.%s.", name);
}

static void *keep(plan *lab, void *block)
{
	g_ptr_array_add(lab->memory, block);
	return block;
}

#define keep_text(lab, ...) keep(lab, g_strdup_printf(__VA_ARGS__))

/* 10.0.N.HOST or fd00:0:0:N::HOST in the Nth AS. */
static struct ip as_address(enum ip_version version, size_t n, uint8_t host)
{
	if (version == IP_V4)
		return (struct ip){AF_INET, {10, n >> 8, n, host}};
	return (struct ip){AF_INET6, {0xfd, 0, [6] = n >> 8, n, [15] = host}};
}

/* The Nth /30 of 172.16.0.0/16, or fd01:0:0:N::/64. */
static struct ip link_address(enum ip_version version, size_t n, uint8_t host)
{
	if (version == IP_V4)
		return (struct ip){AF_INET, {172, 16, n >> 6, (n << 2) + host}};
	return (struct ip){AF_INET6, {0xfd, 1, [6] = n >> 8, n, [15] = host}};
}

/* 10.128.N.0/24 or fd02:0:0:N::/64 in the Nth AS. */
struct prefix lan_address(const plan *lab, const struct lab_as *as, int family, uint8_t host)
{
	size_t n = as - lab->ases + 1;

	if (family == AF_INET)
		return (struct prefix){{AF_INET, {10, 128 + (n >> 8), n, host}}, 24};
	return (struct prefix){{AF_INET6, {0xfd, 2, [6] = n >> 8, n, [15] = host}}, 64};
}

static struct box new_box(plan *lab, const struct lab_as *as, const char *name)
{
	g_autofree char *prefix = plan_namespace_prefix(lab->name);
	g_autofree char *folder = g_path_get_basename(as->directory);

	return (struct box){
		.as = as,
		.namespace = keep_text(lab, "%s%s.%s", prefix, folder, name),
		.log = keep_text(lab, "%s/logs/%s.log", as->directory, name),
		.pid_file = keep_text(lab, "%s/logs/%s.pid", as->directory, name),
		.nodes = &as->nodes[as->node_count],
	};
}

static void add_node(plan *lab, struct lab_as *as, enum entry_kind kind, size_t index,
                     const char *name)
{
	struct ip ip = as_address(as->spec->ip, as - lab->ases + 1, kinds[kind].first_host + index);
	bool shares = lab->topology->compact && kind != ENTRY_HOST;

	if (!shares || as->box_count == 0)
		as->boxes[as->box_count++] = new_box(lab, as, shares ? "as" : name);
	struct box *box = &as->boxes[as->box_count - 1];

	box->node_count++;
	as->nodes[as->node_count++] = (struct lab_node){kind, name, {ip, kinds[kind].port}, box};
}

static bool plan_as(plan *lab, struct lab_as *as, struct error *err)
{
	const struct topology_as *spec = as->spec = &lab->topology->ases[as - lab->ases];
	size_t count = spec->routers->len + spec->controls + spec->gateways + 1;

	if (spec->routers->len > MAX_LAB_ROUTERS)
		return fail(err, "%s has %u routers, and a lab holds %d in one AS",
		            ia_str(spec->ia), spec->routers->len, MAX_LAB_ROUTERS);
	if (spec->gateways > 1 && lab->topology->compact)
		return fail(err, "%s has %u gateways, and a compact lab holds one in each AS",
		            ia_str(spec->ia), spec->gateways);
	if (spec->gateways && !lab->topology->compact &&
	    g_ptr_array_find_with_equal_func(spec->routers, PLAIN_HOST_NAME, g_str_equal, NULL))
		return fail(err, "%s has a router named '%s', as is the host behind its gateway",
		            ia_str(spec->ia), PLAIN_HOST_NAME);
	as->directory = keep_text(lab, "%s/%u-%s", lab->directory, ISD_OF(spec->ia),
	                          as_file_str(AS_OF(spec->ia)));
	as->config_path = keep_text(lab, "%s/graft.yaml", as->directory);
	as->prefix_len = spec->ip == IP_V4 ? 24 : 64;
	as->nodes = keep(lab, g_new0(struct lab_node, count));
	as->boxes = keep(lab, g_new0(struct box, count));
	for (size_t i = 0; i < spec->routers->len; i++)
		add_node(lab, as, ENTRY_ROUTER, i, spec->routers->pdata[i]);
	for (size_t i = 0; i < spec->controls; i++)
		add_node(lab, as, ENTRY_CONTROL, i, keep_text(lab, "c%zu", i + 1));
	for (size_t i = 0; i < spec->gateways; i++)
		add_node(lab, as, ENTRY_GATEWAY, i, keep_text(lab, "g%zu", i + 1));
	add_node(lab, as, ENTRY_HOST, 0, "h1");
	if (spec->gateways) {
		as->plain = (struct lab_node){.name = PLAIN_HOST_NAME, .box = &as->plain_box};
		as->plain_box = new_box(lab, as, as->plain.name);
	}
	return true;
}

static void plan_link(plan *lab, struct lab_link *link)
{
	size_t index = link - lab->links;
	const struct topology_link *spec = link->spec = &lab->topology->links[index];

	link->prefix_len = spec->ip == IP_V4 ? 30 : 64;
	link->bridge = spec->switched ? keep_text(lab, "link%zu", index + 1) : NULL;
	for (int side = 0; side < 2; side++) {
		const struct link_end *end = side ? &spec->to : &spec->from;

		link->ends[side] = (struct lab_end){
			.spec = end,
			.router = &lab->ases[end->as].nodes[end->router],
			.device = keep_text(lab, "if%u", end->interface),
			.address = {link_address(spec->ip, index + 1, side + 1), LINK_PORT},
		};
	}
}

plan *plan_new(const char *name, topology *network, struct error *err)
{
	g_autoptr(plan) lab = g_new0(plan, 1);
	g_autofree char *prefix = plan_namespace_prefix(name);

	lab->topology = network;
	lab->memory = g_ptr_array_new_with_free_func(g_free);
	if (network->as_count > MAX_LAB_ASES || network->link_count > MAX_LAB_LINKS) {
		error_set(err, "a lab holds at most %d ASes and %d links", MAX_LAB_ASES,
		          MAX_LAB_LINKS);
		return NULL;
	}
	lab->name = keep(lab, g_strdup(name));
	lab->directory = keep(lab, plan_directory(name));
	lab->switch_namespace = keep_text(lab, "%sswitch", prefix);
	lab->as_count = network->as_count;
	lab->ases = keep(lab, g_new0(struct lab_as, lab->as_count));
	lab->link_count = network->link_count;
	lab->links = keep(lab, g_new0(struct lab_link, lab->link_count));
	FOR_EACH(as, lab->ases, lab->as_count)
		if (!plan_as(lab, as, err))
			return NULL;
	FOR_EACH(link, lab->links, lab->link_count)
		plan_link(lab, link);
	return g_steal_pointer(&lab);
}

void plan_free(plan *lab)
{
	if (!lab)
		return;
	topology_free(lab->topology);
	g_ptr_array_unref(lab->memory);
	g_free(lab);
}

static const struct lab_as *find_as(const plan *lab, const char *text, struct error *err)
{
	isd_as ia;

	if (!ia_parse(text, &ia, err))
		return NULL;
	FOR_EACH(as, lab->ases, lab->as_count)
		if (as->spec->ia == ia)
			return as;
	error_set(err, "lab %s has no AS %s", lab->name, ia_str(ia));
	return NULL;
}

const struct lab_as *plan_find(const plan *lab, const char *text, const struct lab_node **found,
                               struct error *err)
{
	const char *slash = strchrnul(text, '/');
	g_autofree char *ia = g_strndup(text, slash - text);
	const struct lab_as *as = find_as(lab, ia, err);

	*found = NULL;
	if (!as || !*slash)
		return as;
	FOR_EACH(member, as->nodes, as->node_count)
		if (g_str_equal(member->name, slash + 1))
			*found = member;
	if (g_strcmp0(as->plain.name, slash + 1) == 0)
		*found = &as->plain;
	if (*found)
		return as;
	error_set(err, "%s has no node '%s'; `graft lab status` lists them", ia, slash + 1);
	return NULL;
}
