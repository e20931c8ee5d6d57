/* graft pki renew: one renewal by hand, into the AS directory, where running services find it. */
#include "cli/host_tool.h"
#include "cli/pki.h"
#include "pki/renewal.h"
#include "rpc/methods.h"
#include "trust/archive.h"
#include <inttypes.h>

#define ATTEMPT_TIMEOUT (5 * SECOND)
#define MAX_PATHS_TRIED 3

struct petition {
	const as_config *config;
	trust_store *store;
	struct event_base *loop;
	rpc *node;
	EVP_PKEY *key;
	GBytes *request;
	chain *issued;
	struct error err;
};

static void on_response(void *arg, const struct rpc_result *result)
{
	const Pb__ChainRenewalResponse *response = result->response;
	struct petition *petition = arg;

	if (result->status == RPC_OK)
		petition->issued =
			renewal_accept(bytes_of_pb(response->cms_signed_response),
		                       petition->config->ia, petition->key, &petition->err);
	else
		error_set(&petition->err, "%s", result->error);
	event_base_loopbreak(petition->loop);
}

static void ask(struct petition *petition, struct rpc_target ca)
{
	Pb__ChainRenewalRequest request = PB__CHAIN_RENEWAL_REQUEST__INIT;

	request.cms_signed_request = pb_bytes(bytes_of(petition->request));
	rpc_call(petition->node, ca, &rpc_renewal, &request, ATTEMPT_TIMEOUT, on_response,
	         petition);
	event_base_dispatch(petition->loop);
}

static void ask_locally(struct petition *petition)
{
	g_autoptr(event_base) loop = petition->loop = loop_new();
	g_autoptr(rpc) node = petition->node = rpc_new(loop);

	error_set(&petition->err, "the AS file names no control service");
	FOR_EACH(control, petition->config->controls, petition->config->control_count)
		if (!petition->issued)
			ask(petition, (struct rpc_target){.tcp = &control->entry.address});
}

static void ask_remotely(struct petition *petition, const struct invocation *call, isd_as ca)
{
	struct rpc_scion_options local = {petition->config->ia,
	                                  .ports = petition->config->dispatched_ports};
	auto_host_tool tool = {};

	error_set(&petition->err, "it cannot be reached");
	if (host_tool_open(&tool, call, ca, 0) != EXIT_OK)
		return;
	full_path **paths = (full_path **)tool.paths->pdata;

	petition->loop = tool.loop;
	petition->node = tool.node;
	if (!local_ip_towards(&paths[0]->next_hop, &local.address.ip, &petition->err) ||
	    !rpc_open_scion(tool.node, &local, &petition->err))
		return;
	FOR_EACH(path, paths, MIN(tool.paths->len, MAX_PATHS_TRIED)) {
		struct remote remote =
			full_path_remote(*path, host_from_service(SERVICE_CONTROL), 0);

		if (!petition->issued)
			ask(petition, (struct rpc_target){.scion = &remote});
	}
}

/* The certificate in use may be one that a control service on this machine has renewed. */
static signer *find_signer(const as_config *config, trust_store *store, struct error *err)
{
	nanos now = wall_time();
	g_autofree char *own = g_build_filename(config->directory, AS_FOLDER, NULL);

	if (!trust_store_load(store, config->directory, false, now, err))
		return NULL;
	FOR_EACH(control, config->controls, config->control_count) {
		g_autofree char *state =
			g_build_filename(config->state_directory, control->entry.name, NULL);

		trust_store_load_archive(store, state, now);
	}
	trust_store_load_folder(store, own, true, now);
	return trust_store_signer(store, config->ia, now, now, err);
}

static bool install(const struct petition *petition, struct error *err)
{
	const certificate *cert = petition->issued->as;
	g_autofree char *stem =
		g_strdup_printf("%s/" AS_FOLDER "/%s-%" PRId64 "-%.8s", petition->config->directory,
	                        ia_file_stem(cert->ia).chars, cert->validity.from / SECOND,
	                        key_id_str(&cert->key_id));
	g_autofree char *path = g_strconcat(stem, ".pem", NULL);
	g_autofree char *key_path = g_strconcat(stem, ".key", NULL);

	if (!trust_store_add_chain(petition->store, petition->issued, wall_time(), err) ||
	    !pair_create(path, chain_encode(petition->issued), key_path, petition->key, err))
		return false;
	pki_say("%s: valid until %s", path, time_str(cert->validity.until));
	return true;
}

static int renew(const struct invocation *call, const as_config *config, isd_as ca)
{
	g_autoptr(trust_store) store = trust_store_new();
	struct petition petition = {config, store};
	g_autoptr(signer) current = find_signer(config, store, &petition.err);

	if (!current)
		return cli_fail("only a valid certificate can be renewed: %s", petition.err.text);
	g_autoptr(EVP_PKEY) key = petition.key = key_generate(current->curve);
	g_autoptr(GBytes) request = petition.request = renewal_request(current, key, wall_time());

	ca = ca ?: current->chain->ca->ia;
	if (ca == config->ia)
		ask_locally(&petition);
	else
		ask_remotely(&petition, call, ca);
	g_autoptr(chain) issued = petition.issued;

	if (issued)
		return pki_status(install(&petition, &petition.err), &petition.err);
	cli_fail("no certificate from %s: %s", ia_str(ca), petition.err.text);
	return EXIT_NO;
}

int pki_renew(struct invocation *call)
{
	const char *ca_text = NULL;
	struct error err;
	isd_as ca = 0;

	cli_parse(call,
	          (struct cli_option[]){{"ca", 0, "ISD-AS", "whom to ask; else as the AS file says",
	                                 .text = &ca_text},
	                                {0}},
	          0, 0);
	if (ca_text && !pki_parse_ia(ca_text, &ca, &err))
		return cli_fail("--ca: %s", err.text);
	g_autoptr(as_config) config = cli_config(call);

	return config ? renew(call, config, ca ?: config->renewal.ca) : EXIT_TROUBLE;
}
