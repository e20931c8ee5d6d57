#include "lab/formats.h"
#include "lab/topology.h"
#include "util/text.h"

#define MIN_TOPOLOGY_MTU 1280
#define MAX_TOPOLOGY_MTU 9000
#define MAX_LABEL 15

static bool parse_label(const char *text, struct error *err)
{
	size_t len = strspn(text, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "_");

	if (len == 0 || len > MAX_LABEL || text[len])
		return fail(err, "'%s' is not a router's name of up to %d letters and digits", text,
		            MAX_LABEL);
	return true;
}

/* Ends `text` at the separator and returns what follows, or NULL if there is none. */
static char *cut(char *text, char separator)
{
	char *found = text ? strchr(text, separator) : NULL;

	if (!found)
		return NULL;
	*found = '\0';
	return found + 1;
}

bool link_end_parse(const char *text, struct link_end *end, struct error *err)
{
	g_autofree char *copy = g_strdup(text);
	const char *interface = cut(copy, '#');
	char *dash = strchr(copy, '-');
	const char *label = cut(dash ? dash + 1 : NULL, '-');
	uint64_t id = 0;

	if (!ia_parse(copy, &end->ia, err) || (label && !parse_label(label, err)))
		return false;
	if (interface && !number_parse(interface, 1, UINT16_MAX, &id, err))
		return fail_within(err, "interface");
	end->interface = id;
	end->label = g_strdup(label);
	return true;
}

static bool parse_end(struct reader *reader, const struct key *key, const char *text, void *value,
                      struct error *err)
{
	struct link_end *end = value;

	if (!link_end_parse(text, end, err))
		return false;
	if (end->label)
		reader_keep(reader, (char *)end->label);
	return true;
}

static const struct key_type type_end = {parse_end};

#define TOP(member) FIELD(topology, member)
#define AS(member) FIELD(struct topology_as, member)
#define LINK(member) FIELD(struct topology_link, member)
#define MTU_TYPE &type_number, .min = MIN_TOPOLOGY_MTU, .max = MAX_TOPOLOGY_MTU
#define CONTROLS_TYPE &type_number, .min = 1, .max = MAX_TOPOLOGY_CONTROLS
#define LIFETIME_TYPE &type_duration, .min = SECOND, .max = YEAR
#define ASES_OF(keys)                                                         \
	LIST(topology, ases, as_count), .required = true, .label = &as_label, \
		.max_count = MAX_TOPOLOGY_ASES, .section = keys
#define LINKS_OF(keys) \
	LIST(topology, links, link_count), .max_count = MAX_TOPOLOGY_LINKS, .section = keys

static const char *const versions[] = {[IP_UNSET] = "", [IP_V4] = "4", [IP_V6] = "6", NULL};
static const struct key as_label = {"isd_as", AS(ia), &type_ia};

static const struct key as_keys[] = {
	{"core", AS(core), &type_bool},
	{"voting", AS(voting), &type_bool},
	{"authoritative", AS(authoritative), &type_bool},
	{"issuing", AS(issuing), &type_bool},
	{"issuer", AS(issuer), &type_ia},
	{"mtu", AS(mtu), MTU_TYPE},
	{"ip", AS(ip), &type_choice, .choices = versions},
	{"controls", AS(controls), CONTROLS_TYPE},
	{"gateways", AS(gateways), &type_number, .max = MAX_TOPOLOGY_GATEWAYS},
	{"gateway", AS(gateway), &type_node},
	{"config", AS(config), &type_node},
	{"router", AS(router), &type_node},
	{0},
};

static const struct key link_keys[] = {
	{"from", LINK(from), &type_end, .required = true},
	{"to", LINK(to), &type_end, .required = true},
	{"link", LINK(type), &type_choice, .choices = link_type_names, .required = true},
	{"mtu", LINK(mtu), MTU_TYPE},
	{"device_mtu", LINK(device_mtu), &type_number, .min = MIN_TOPOLOGY_MTU, .max = UINT16_MAX},
	{"ip", LINK(ip), &type_choice, .choices = versions},
	{"switched", LINK(switched), &type_bool},
	{"config", LINK(config), &type_node},
	{0},
};

static const struct section as_section = {as_keys}, link_section = {link_keys};

/* What is not about one AS or link. A .topo file may have these too. */
/* clang-format off */
#define LAB_KEYS                                                            \
	{"compact", TOP(compact), &type_bool},                              \
	{"offload", TOP(offload), &type_bool},                              \
	{"certificate_lifetime", TOP(certificate_lifetime), LIFETIME_TYPE}, \
	{"config", TOP(all.config), &type_node},                            \
	{"router", TOP(all.router), &type_node}
/* clang-format on */

static const struct key lab_file_keys[] = {
	LAB_KEYS,
	{"mtu", TOP(all.mtu), MTU_TYPE},
	{"ip", TOP(all.ip), &type_choice, .choices = versions},
	{"controls", TOP(all.controls), CONTROLS_TYPE},
	{"gateway", TOP(all.gateway), &type_node},
	{"ases", ASES_OF(&as_section)},
	{"links", LINKS_OF(&link_section)},
	{0},
};

const struct section lab_file_section = {lab_file_keys};

/* The reference's generator passes over keys that it does not know, so these sections are open. */

static const char *const underlays[] = {
	[IP_UNSET] = "", [IP_V4] = "UDP/IPv4", [IP_V6] = "UDP/IPv6", NULL};

static const struct key topo_as_keys[] = {
	{"core", AS(core), &type_bool},
	{"voting", AS(voting), &type_bool},
	{"authoritative", AS(authoritative), &type_bool},
	{"issuing", AS(issuing), &type_bool},
	{"cert_issuer", AS(issuer), &type_ia},
	{"mtu", AS(mtu), MTU_TYPE},
	{"underlay", AS(ip), &type_choice, .choices = underlays},
	{0},
};

static const struct key topo_link_keys[] = {
	{"a", LINK(from), &type_end, .required = true},
	{"b", LINK(to), &type_end, .required = true},
	{"linkAtoB", LINK(type), &type_choice, .choices = link_type_names, .required = true},
	{"mtu", LINK(mtu), MTU_TYPE},
	{"underlay", LINK(ip), &type_choice, .choices = underlays},
	{0},
};

static const struct key topo_default_keys[] = {{"mtu", AS(mtu), MTU_TYPE}, {0}};

static const struct section topo_as_section = {topo_as_keys, .open = true},
			    topo_link_section = {topo_link_keys, .open = true},
			    topo_default_section = {topo_default_keys, .open = true};

static const struct key topo_file_keys[] = {
	{"defaults", TOP(all), .section = &topo_default_section},
	LAB_KEYS,
	{"ASes", ASES_OF(&topo_as_section)},
	{"links", LINKS_OF(&topo_link_section)},
	{0},
};

const struct section topo_file_section = {topo_file_keys, .open = true};
