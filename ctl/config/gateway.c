/* The keys of the `gateways` section. */
#include "config/sections.h"

#include "scion/path_policy.h"
#include <net/if.h>

#define GATEWAY(member) FIELD(struct gateway_config, member)
#define PATHS(member) FIELD(struct gateway_paths, member)
#define ROUTES(member) FIELD(struct route_config, member)
#define RULE(member) FIELD(struct prefix_rule, member)
#define RULE_PREFIXES(member, count) LIST(struct prefix_rule, member, count), &type_prefix

#define MAX_REMOTES 2000
#define IPV6_MIN_MTU 1280

static const char *const preferences[] = {"hops", "latency", NULL};
static const struct key paths_keys[] = {
	{"count", PATHS(count), &type_number, "1", .min = 1, .max = MAX_PATHS_IN_USE},
	{"sequence", PATHS(sequence), &type_text},
	{"acl", PATHS(acl), &type_text},
	{"prefer", PATHS(prefer), &type_choice, "hops", .choices = preferences},
	{"max_latency", PATHS(max_latency), &type_duration, "0s", .max = MINUTE},
	{0},
};
static const struct section paths_section = {paths_keys, .shorthand = "count"};

static const struct key advertise_keys[] = {
	{"to", RULE(ases), &type_ia_pattern, "0-0"},
	{"not_to", RULE(not_ases), &type_ia_pattern},
	{"prefixes", RULE_PREFIXES(prefixes, prefix_count), .required = true},
	{0},
};
static const struct section advertise_section = {advertise_keys, .shorthand = "prefixes"};

static const struct key accept_keys[] = {
	{"from", RULE(ases), &type_ia_pattern, "0-0"},
	{"not_from", RULE(not_ases), &type_ia_pattern},
	{"prefixes", RULE_PREFIXES(prefixes, prefix_count), .required = true},
	{"except", RULE_PREFIXES(except, except_count)},
	{"allow", RULE(allow), &type_bool, "true"},
	{0},
};
static const struct section accept_section = {accept_keys, .shorthand = "prefixes"};

static const void *common_paths(const void *remote, const void *gateway)
{
	return &((const struct gateway_config *)gateway)->paths;
}

static const struct key remote_label = {"ISD-AS", FIELD(struct remote_as_config, ia), &type_ia};
static const struct key remote_keys[] = {
	{"prefixes", LIST(struct remote_as_config, prefixes, prefix_count), &type_prefix},
	{"paths", FIELD(struct remote_as_config, paths), .section = &paths_section,
         .inherits = common_paths},
	{0},
};
static const struct section remote_section = {remote_keys, .shorthand = "prefixes"};

static const struct key routes_keys[] = {
	{"table", ROUTES(table), &type_number, "254", .min = 1},
	{"metric", ROUTES(metric), &type_number, "2000", .min = 1},
	{"source_ipv4", ROUTES(source_ipv4), &type_ip},
	{"source_ipv6", ROUTES(source_ipv6), &type_ip},
	{0},
};
static const struct section routes_section = {routes_keys};

static const struct key gateway_keys[] = {
	{"address", GATEWAY(entry.address), &type_endpoint, .required = true},
	{"data", GATEWAY(data), &type_endpoint},
	{"probe", GATEWAY(probe), &type_endpoint},
	{"interfaces", LIST(struct gateway_config, interfaces, interface_count), &type_number,
         .min = 1},
	{"device", GATEWAY(device), &type_name, "graft0", .max = IFNAMSIZ - 1},
	{"mtu", GATEWAY(mtu), &type_number, "1500", .min = IPV6_MIN_MTU, .max = MAX_TUNNEL_MTU},
	{"routes", GATEWAY(routes), .section = &routes_section},
	{"probe_interval", GATEWAY(probe_interval), &type_duration, "100ms",
         .min = 10 * MILLISECOND, .max = SECOND},
	{"poll_interval", GATEWAY(poll_interval), &type_duration, "5s", .min = 100 * MILLISECOND,
         .max = HOUR},
	{"hold_time", GATEWAY(hold_time), &type_duration, "30s", .max = DAY},
	{"max_prefixes", GATEWAY(max_prefixes), &type_number, "1000", .min = 1, .max = 1000000},
	{"paths", GATEWAY(paths), .section = &paths_section},
	{"advertise", LIST(struct gateway_config, advertise, advertise_count),
         .section = &advertise_section, .max_count = MAX_RULES},
	{"accept", LIST(struct gateway_config, accept, accept_count), .section = &accept_section,
         .max_count = MAX_RULES},
	{"remotes", LIST(struct gateway_config, remotes, remote_count), .section = &remote_section,
         .label = &remote_label, .max_count = MAX_REMOTES},
	{0},
};
const struct section gateway_section = {gateway_keys};

static void complete_endpoint(struct reader *reader, const struct endpoint *control,
                              struct endpoint *endpoint, unsigned offset)
{
	if (!is_given(reader, *control))
		return;
	if (!is_given(reader, *endpoint)) {
		*endpoint = (struct endpoint){control->ip, control->port + offset};
		if (endpoint->port < control->port)
			blame(reader, *control, "data and probe default to the next two ports");
	} else if (endpoint->ip.family != control->ip.family) {
		blame(reader, *endpoint, "not the IP version of the gateway's address");
	} else {
		check_reachable(reader, endpoint);
	}
}

static void check_paths(struct reader *reader, const struct gateway_paths *paths)
{
	struct error in_sequence, in_acl;
	g_autoptr(path_policy) sequence = path_policy_parse(paths->sequence, NULL, &in_sequence);
	g_autoptr(path_policy) acl = path_policy_parse(NULL, paths->acl, &in_acl);

	if (!sequence && is_given(reader, paths->sequence))
		blame(reader, paths->sequence, "%s", in_sequence.text);
	if (!acl && is_given(reader, paths->acl))
		blame(reader, paths->acl, "%s", in_acl.text);
}

static void check_remotes(struct reader *reader, isd_as own, const struct gateway_config *gateway)
{
	FOR_EACH(remote, gateway->remotes, gateway->remote_count) {
		check_paths(reader, &remote->paths);
		if (remote->ia == own)
			blame(reader, remote->ia, "that is this AS");
		FOR_EACH(earlier, gateway->remotes, remote - gateway->remotes)
			if (earlier->ia == remote->ia)
				blame(reader, remote->ia, "this AS is already on line %u",
				      origin_of(reader, earlier->ia)->line);
	}
}

static void check_device(struct reader *reader, const as_config *as,
                         const struct gateway_config *gateway)
{
	const struct route_config *routes = &gateway->routes;

	if (routes->source_ipv4.family == AF_INET6)
		blame(reader, routes->source_ipv4, "not an IPv4 address");
	if (routes->source_ipv6.family == AF_INET)
		blame(reader, routes->source_ipv6, "not an IPv6 address");
	FOR_EACH(earlier, as->gateways, gateway - as->gateways)
		if (ip_equal(&earlier->entry.address.ip, &gateway->entry.address.ip) &&
		    g_strcmp0(earlier->device, gateway->device) == 0)
			blame(reader, gateway->device, "the gateway on line %u has the same device",
			      origin_of(reader, earlier->entry.name)->line);
}

void check_gateways(struct reader *reader, as_config *as)
{
	FOR_EACH(gateway, as->gateways, as->gateway_count) {
		complete_endpoint(reader, &gateway->entry.address, &gateway->data, 1);
		complete_endpoint(reader, &gateway->entry.address, &gateway->probe, 2);
		check_device(reader, as, gateway);
		check_paths(reader, &gateway->paths);
		check_remotes(reader, as->ia, gateway);
		if (gateway->hold_time <= gateway->poll_interval)
			blame(reader, gateway->hold_time, "must be longer than poll_interval, %s",
			      duration_str(gateway->poll_interval));
		FOR_EACH(id, gateway->interfaces, gateway->interface_count)
			if (!config_interface(as, *id))
				blame(reader, *id, "no router has interface %u", *id);
	}
}
