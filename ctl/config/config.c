/* The top level of the AS file. Each larger section has its tables in a file of its own. */
#include "config/sections.h"

#define AS(member) FIELD(as_config, member)
#define ENTRIES(member, count, keys)                                              \
	LIST(as_config, member, count), .section = &(keys), .label = &entry_name, \
		.max_count = MAX_ENTRIES

static const struct key entry_name = {"name", FIELD(struct entry, name), &type_name};

static const struct key host_keys[] = {
	{"address", FIELD(struct host_config, entry.address.ip), &type_ip, "0.0.0.0"},
	{"daemon", FIELD(struct host_config, daemon), &type_endpoint},
	{0},
};
static const struct section host_section = {host_keys};

static const struct key exporter_keys[] = {
	{"address", FIELD(struct exporter_config, entry.address), &type_endpoint, .required = true},
	{0},
};
static const struct section exporter_section = {exporter_keys};

static const char *const log_levels[] = {"error", "warning", "info", "debug", NULL};
static const struct key as_keys[] = {
	{"isd_as", AS(ia), &type_ia, .required = true},
	{"core", AS(core), &type_bool, "false"},
	{"mtu", AS(mtu), &type_number, .min = MIN_MTU},
	{"dispatched_ports", AS(dispatched_ports), &type_port_range, "31000-32767"},
	{"log_level", AS(log_level), &type_choice, "info", .choices = log_levels},
	{"user", AS(user), &type_name},
	{"directory", AS(directory), &type_path, "."},
	{"state_directory", AS(state_directory), &type_path},
	{"runtime_directory", AS(runtime_directory), &type_path},
	{"forwarding_key", AS(forwarding_key), &type_path},
	{"accepted_key", AS(accepted_key), &type_path},
	{"bfd", AS(bfd), .section = &bfd_section},
	{"routers", ENTRIES(routers, router_count, router_section)},
	{"control", ENTRIES(controls, control_count, control_section)},
	{"gateways", ENTRIES(gateways, gateway_count, gateway_section)},
	{"hosts", ENTRIES(hosts, host_count, host_section)},
	{"metrics", ENTRIES(exporters, exporter_count, exporter_section)},
	{"beaconing", AS(beaconing), .section = &beaconing_section},
	{"lookup", AS(lookup), .section = &lookup_section},
	{"ca", AS(ca), .section = &ca_section},
	{"renewal", AS(renewal), .section = &renewal_section},
	{0},
};
static const struct section as_section = {as_keys};

static void default_path(struct reader *reader, const char **path, const char *folder,
                         const char *name)
{
	if (!*path && folder)
		*path = reader_keep(reader, g_build_filename(folder, name, NULL));
}

static void complete(struct reader *reader, as_config *as)
{
	struct text name = text_of("%u-%s", ISD_OF(as->ia), as_file_str(AS_OF(as->ia)));

	default_path(reader, &as->state_directory, "/var/lib/graft", name.chars);
	default_path(reader, &as->runtime_directory, "/run/graft", name.chars);
	default_path(reader, &as->forwarding_key, as->directory, FORWARDING_KEY_FILE);
	check_routers(reader, as);
	check_gateways(reader, as);
	check_entries(reader, as);
	check_beaconing(reader, &as->beaconing);
	if (as->ia && as->renewal.ca && ISD_OF(as->renewal.ca) != ISD_OF(as->ia))
		blame(reader, as->renewal.ca, "the CA must be in ISD %u, like this AS",
		      ISD_OF(as->ia));
}

as_config *config_parse(const char *path, const char *text, GString *mistakes)
{
	g_autoptr(as_config) as = g_new0(as_config, 1);

	as->memory = g_ptr_array_new_with_free_func(g_free);

	struct reader *reader = reader_new(path, as->memory);
	const node *root = reader_parse(reader, text);

	as->path = reader_keep(reader, g_canonicalize_filename(path, NULL));
	as->source = reader_keep(reader, g_strdup(text));
	if (root) {
		reader_fill(reader, root, &as_section, as);
		complete(reader, as);
	}
	as->warnings = reader_warnings(reader);
	return reader_finish(reader, mistakes) ? g_steal_pointer(&as) : NULL;
}

as_config *config_load(const char *path, GString *mistakes)
{
	g_autofree char *text = document_text(path, MAX_DOCUMENT_SIZE, mistakes);

	return text ? config_parse(path, text, mistakes) : NULL;
}

void config_free(as_config *config)
{
	if (config)
		g_ptr_array_unref(config->memory);
	g_free(config);
}

void config_warn(const as_config *config, void (*warn)(const char *line))
{
	g_auto(GStrv) lines = g_strsplit(config->warnings, "\n", -1);

	for (char **line = lines; *line && **line; line++)
		warn(*line);
}

char *config_print(const as_config *config)
{
	g_autoptr(node) tree = schema_tree(&as_section, config);

	return document_print(tree);
}
