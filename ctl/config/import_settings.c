/* The TOML file of each of the reference's programs, and the beacon policies that one names. */
#include "config/import_parts.h"

#include "scion/addr.h"
#include "scion/path.h"
#include "util/text.h"

#define DEFAULT_DAEMON "127.0.0.1:30255"

static void import_exclusions(source *file, node *policy, const char *key, const char *before,
                              const char *after)
{
	const node *list = source_find(file->root, key);

	if (!list || list->kind != NODE_LIST)
		return;
	source_take(file, file->root, key);
	for (size_t i = 0; i < node_count(list); i++) {
		g_autofree char *pattern =
			g_strconcat(before, node_item(list, i)->text, after, NULL);

		node_append(node_child(policy, "exclude", NODE_LIST), node_text(pattern));
	}
}

static void import_policy(source *file, const char *name)
{
	static const struct renaming renamings[] = {
		{"BestSetSize", "best_set_size"},
		{"CandidateSetSize", "candidate_set_size"},
		{"Filter.MaxHopsLength", "max_hops"},
		{"Filter.AllowIsdLoop", "allow_isd_loops"},
		{0},
	};
	node *beaconing = node_child(file->import->as, "beaconing", NODE_MAP);
	const char *expiry = source_text(file, file->root, "MaxExpTime");
	g_autoptr(node) policy = node_new(NODE_MAP);
	uint64_t exp_time;

	source_take(file, file->root, "Type");
	source_copy(file, file->root, policy, renamings);
	if (expiry)
		source_set(file, policy, "hop_lifetime",
		           number_parse(expiry, 0, UINT8_MAX, &exp_time, NULL)
		                   ? duration_str(hop_lifetime(exp_time))
		                   : expiry);
	import_exclusions(file, policy, "Filter.IsdBlackList", "", "-0");
	import_exclusions(file, policy, "Filter.AsBlackList", "0-", "");

	const node *earlier = node_get(beaconing, name);
	g_autofree char *ours = document_print(policy);
	g_autofree char *theirs = earlier ? document_print(earlier) : NULL;

	if (!earlier)
		node_add(beaconing, name, g_steal_pointer(&policy));
	else if (!g_str_equal(ours, theirs))
		source_note(file,
		            "all control services share beaconing.%s in Graft: kept another's",
		            name);
}

/* The directory may be a copy, or its paths may start where the programs were run. */
char *import_find_file(const char *directory, const char *named)
{
	g_autofree char *base = g_path_get_basename(named);
	g_autofree char *beside = g_build_filename(directory, base, NULL);

	return g_file_test(beside, G_FILE_TEST_EXISTS) ? g_steal_pointer(&beside)
	                                               : g_canonicalize_filename(named, directory);
}

static void import_policies(source *file)
{
	static const char *const names[] = {"propagation", "up_registration", "down_registration",
	                                    "core_registration"};

	FOR_EACH(name, names, G_N_ELEMENTS(names)) {
		const char *named =
			source_text(file, source_find(file->root, "beaconing.policies"), *name);
		g_autofree char *path =
			named ? import_find_file(file->import->directory, named) : NULL;
		g_autoptr(source) policy = path ? source_open(file->import, path) : NULL;

		if (policy)
			import_policy(policy, *name);
	}
}

static void import_control(source *file)
{
	static const struct renaming renamings[] = {
		{"beaconing.origination_interval", "beaconing.origination_interval"},
		{"beaconing.propagation_interval", "beaconing.propagation_interval"},
		{"beaconing.registration_interval", "beaconing.registration_interval"},
		{"beaconing.epic", "beaconing.epic"},
		{"path.query_interval", "lookup.refresh_interval"},
		{"ca.max_as_validity", "ca.validity"},
		{0},
	};
	const char *mode = source_text(file, file->root, "ca.mode");

	source_copy(file, file->root, file->import->as, renamings);
	import_policies(file);
	if (mode && g_ascii_strcasecmp(mode, "in-process") == 0)
		source_set(file, file->import->as, "ca.enabled", "true");
	else if (mode && g_ascii_strcasecmp(mode, "disabled") != 0)
		source_note(file, "ca.mode: Graft cannot be a %s CA; it issues certificates itself",
		            mode);
}

static void import_router(source *file, node *router)
{
	import_bfd(file, source_find(file->root, "router.bfd"), router);
	source_set(file, router, "scmp_authentication",
	           source_text(file, file->root, "features.experimental_scmp_authentication"));
}

/* Go reads ":30442" as every address. */
static bool listener_parse(const char *text, struct endpoint *address)
{
	g_autofree char *whole = g_strconcat(*text == ':' ? "0.0.0.0" : "", text, NULL);

	return endpoint_parse(whole, address, NULL);
}

/* A daemon on 127.0.0.1 is every machine's, and so is a host without an address. */
static void import_daemon(source *file, const char *name)
{
	const char *text = source_text(file, file->root, "sd.address") ?: DEFAULT_DAEMON;
	node *host = node_child(node_child(file->import->as, "hosts", NODE_MAP), name, NODE_MAP);
	struct endpoint daemon;
	bool valid = listener_parse(text, &daemon);

	if (valid && !g_strv_contains((const char *[]){"0.0.0.0", "::", "127.0.0.1", "::1", NULL},
	                              ip_str(&daemon.ip)))
		source_set(file, host, "address", ip_str(&daemon.ip));
	source_set(file, host, "daemon", valid ? endpoint_str(&daemon) : text);
}

/* One exporter serves all that runs on its machine. */
static void import_exporter(source *file, const char *id)
{
	const char *text = source_text(file, file->root, "metrics.prometheus");
	g_autofree char *name = g_strconcat(id, "-metrics", NULL);
	struct endpoint address, other;

	if (!text)
		return;
	if (!listener_parse(text, &address)) {
		source_note(file, "metrics.prometheus: %s is not an IP address and port", text);
		return;
	}

	node *exporters = node_child(file->import->as, "metrics", NODE_MAP);

	for (size_t i = 0; i < node_count(exporters); i++)
		if (listener_parse(node_get(node_item(exporters, i), "address")->text, &other) &&
		    ip_equal(&address.ip, &other.ip)) {
			source_note(file,
			            "metrics.prometheus: the whole machine's metrics are on %s",
			            endpoint_str(&other));
			return;
		}
	source_set(file, node_child(exporters, name, NODE_MAP), "address", endpoint_str(&address));
}

static void note_replaced(source *file)
{
	static const struct {
		const char *keys, *why;
	} replaced[] = {
		{"api", "Graft has \"graft status\" and \"graft show\" instead"},
		{"beacon_db", "beacons are gathered anew, in state_directory"},
		{"path_db", "segments are gathered anew, in state_directory"},
		{"trust_db", "only the TRCs in certs/ are used; their updates are fetched anew"},
		{"rpc", "Graft always speaks both protocols"},
		{"drkey", "Graft has no DRKey"},
		{"tracing", "Graft has no tracing"},
	};

	FOR_EACH(section, replaced, G_N_ELEMENTS(replaced))
		if (node_count(source_take(file, file->root, section->keys)) > 0)
			source_note(file, "%s: %s", section->keys, section->why);
}

static bool skip_file(source *file, const char *why)
{
	g_hash_table_add(file->taken, file->root);
	source_note(file, "skipped: %s", why);
	return false;
}

static bool import_program(source *file, const char *name)
{
	node *as = file->import->as, *router = node_get(node_get(as, "routers"), name);
	node *gateway = import_gateway_of(file);

	if (source_find(file->root, "dispatcher"))
		return skip_file(
			file, "Graft needs no dispatcher; an entry under \"hosts\" answers pings");
	if (*name && !g_hash_table_add(file->import->programs, g_strdup(name)))
		return skip_file(file, "an earlier file has the same general.id");
	if (router)
		import_router(file, router);
	else if (gateway)
		import_gateway(file, gateway);
	else if (node_get(node_get(as, "control"), name))
		import_control(file);
	else if (*name && (source_find(file->root, "sd") || g_str_has_prefix(name, "sd")))
		import_daemon(file, name);
	else
		return skip_file(
			file, "its ID is no router, control service or gateway of topology.json");
	return true;
}

void import_settings(source *file)
{
	const char *id = source_text(file, file->root, "general.id")
	                         ?: source_text(file, file->root, "gateway.id");
	g_autofree char *name = import_name(id ?: "");

	if (!import_program(file, name))
		return;
	source_take(file, file->root, "general.config_dir");
	source_set(file, file->import->as, "log_level",
	           source_text(file, file->root, "log.console.level"));
	import_exporter(file, name);
	note_replaced(file);
}
