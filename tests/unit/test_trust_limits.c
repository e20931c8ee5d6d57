/* A control service with too many files in its AS directory, or too many requests to pass on. */
#include "check.h"

#include "folder.h"
#include "pki_cast.h"
#include "rpc_pair.h"
#include "still_clock.h"
#include "trust/internal.h"
#include "util/file.h"

#define AS_FILE "isd_as: 1-ff00:0:111\ncontrol: {c1: {address: '192.0.2.1:1'}, c2: {address: '%s'}}"

/* The service is c1, and the pair's server plays c2. */
struct scene {
	struct pair *pair;
	struct cast *cast;
	struct member leaf;
	char *folder;
	as_config *config;
	trust_service *service;
	unsigned empty_replies, full_replies;
};

static int scene_setup(void **state)
{
	struct scene *scene = *state = g_new0(struct scene, 1);
	struct cast *cast = scene->cast = cast_new(wall_time());

	over_tcp((void **)&scene->pair);
	scene->leaf = cast_member(cast, LEAF_IA, &cast->ca,
	                          (struct span){cast->now - HOUR, cast->now + YEAR}, CURVE_P256);
	scene->folder = g_dir_make_tmp("graft-trust-XXXXXX", NULL);

	g_autofree char *path = g_build_filename(scene->folder, "graft.yaml", NULL);
	g_autofree char *text = g_strdup_printf(AS_FILE, endpoint_str(&scene->pair->address));
	g_autoptr(GString) mistakes = g_string_new(NULL);

	assert_non_null(scene->config = config_parse(path, text, mistakes));
	scene->service = trust_service_new(
		&(struct child_context){scene->pair->loop, "c1", scene->folder, {scene->config}},
		scene->pair->client, NULL);
	return 0;
}

static int scene_teardown(void **state)
{
	g_autofree struct scene *scene = *state;

	trust_service_free(scene->service);
	config_free(scene->config);
	cast_free(scene->cast);
	folder_remove(scene->folder);
	g_free(scene->folder);
	return pair_tear_down((void **)&scene->pair);
}

/* Takes `content`. Unlike file_create(), it does not wait for the disk. */
static void put(const struct scene *scene, const char *folder, unsigned number, const char *suffix,
                GBytes *content)
{
	g_autoptr(GBytes) taken = content;
	g_autofree char *parent = g_build_filename(scene->folder, folder, NULL);
	g_autofree char *path = g_strdup_printf("%s/%04u%s", parent, number, suffix);

	assert_int_equal(g_mkdir_with_parents(parent, 0700), 0);
	assert_true(g_file_set_contents_full(path, g_bytes_get_data(taken, NULL),
	                                     g_bytes_get_size(taken), G_FILE_SET_CONTENTS_NONE,
	                                     SECRET_MODE, NULL));
}

static void put_new_key(const struct scene *scene, const char *folder, unsigned number)
{
	g_autoptr(EVP_PKEY) key = key_generate(CURVE_P256);

	put(scene, folder, number, ".key", key_encode(key));
}

/* The AS's own key comes first. */
static void put_credentials(const struct scene *scene, unsigned key_count)
{
	put(scene, TRC_FOLDER, 0, ".trc", trc_encode(scene->cast->base));
	put(scene, AS_FOLDER, 0, ".pem", chain_encode(scene->leaf.chain));
	put(scene, AS_FOLDER, 0, ".key", key_encode(scene->leaf.key));
	for (unsigned i = 1; i < key_count; i++)
		put_new_key(scene, AS_FOLDER, i);
}

static void on_message(void *service, struct message *message)
{
	assert_true(trust_service_receive(service, message));
}

static void on_closed(void *service)
{
	fail_msg("the channel broke");
}

static void hand_over_files(const struct scene *scene)
{
	static const struct channel_handlers handlers = {on_message, on_closed};
	struct event_base *loop = scene->pair->loop;
	void *keeper = trust_keeper.start(loop, NULL);
	struct channel *ends[2];
	int fds[2];

	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds), 0);
	for (int i = 0; i < 2; i++)
		ends[i] = channel_new(loop, fds[i], PKI_MAX_FILE_SIZE, &handlers, scene->service);
	assert_true(trust_keeper.prepare(keeper, (struct settings){scene->config}, NULL, NULL));
	trust_keeper.apply(keeper);
	trust_keeper.connect(keeper, "c1", ends[0]);
	trust_keeper.stop(keeper);
	RUN_UNTIL(scene->pair, scene->service->is_loaded);
	FOR_EACH(end, ends, 2)
		channel_free(*end);
}

static void the_first_of_256_keys_signs_although_renewed_ones_follow(void **state)
{
	const struct scene *scene = *state;

	put_credentials(scene, 256);
	for (unsigned i = 0; i < 16; i++)
		put_new_key(scene, "renewed", i);
	hand_over_files(scene);
	assert_int_equal(scene->service->installed->faults->len, 0);
	assert_non_null(scene->service->signer);
}

static void the_first_of_257_keys_is_left_out_with_a_message(void **state)
{
	const struct scene *scene = *state;

	put_credentials(scene, 257);
	hand_over_files(scene);
	assert_int_equal(scene->service->installed->faults->len, 1);
	assert_string_equal(scene->service->installed->faults->pdata[0],
	                    "only the last 256 .key files in crypto/as are read");
	assert_refused(scene->service->signer, scene->service->no_signer, "private key");
}

/* Each is empty, and so leaves a fault that names it. */
static void the_first_of_4097_files_is_left_out_with_a_message(void **state)
{
	const struct scene *scene = *state;

	for (unsigned i = 0; i < 4097; i++)
		put(scene, AS_FOLDER, i, ".pem", g_bytes_new_static("", 0));
	hand_over_files(scene);

	const GPtrArray *faults = scene->service->installed->faults;

	assert_int_equal(faults->len, 1 + 4096);
	assert_string_equal(faults->pdata[0],
	                    "only the last 4096 .pem files in crypto/as are read");
	assert_non_null(strstr(faults->pdata[1], "/0001.pem"));
	assert_non_null(strstr(faults->pdata[4096], "/4096.pem"));
}

static void hold_request(void *held, struct rpc_request *request)
{
	g_queue_push_tail(held, request);
}

static void serve_leaf(void *arg, struct rpc_request *request)
{
	const chain *certs = ((struct scene *)arg)->leaf.chain;
	Pb__ChainsResponse response = PB__CHAINS_RESPONSE__INIT;
	Pb__Chain only = PB__CHAIN__INIT, *list = &only;

	only.as_cert = pb_bytes(bytes_of(certs->as->der));
	only.ca_cert = pb_bytes(bytes_of(certs->ca->der));
	response.chains = &list;
	response.n_chains = 1;
	rpc_reply(request, &response);
}

static void count_reply(void *arg, const struct rpc_result *result)
{
	struct scene *scene = arg;
	const Pb__ChainsResponse *response = result->response;

	assert_int_equal(result->status, RPC_OK);
	++*(response->n_chains ? &scene->full_replies : &scene->empty_replies);
}

static void ask_for_leaf(struct scene *scene, rpc *client)
{
	const struct key_id *key_id = &scene->leaf.chain->as->key_id;
	Pb__ChainsRequest query = PB__CHAINS_REQUEST__INIT;

	query.isd_as = LEAF_IA;
	query.subject_key_id = pb_bytes((struct bytes){key_id->bytes, key_id->len});
	rpc_call(client, pair_target(scene->pair), &rpc_chains, &query, PATIENT, count_reply,
	         scene);
}

/* As if they came from one caller. Returns how many were passed on. */
static unsigned serve_caller(trust_service *service, GQueue *held, unsigned count)
{
	unsigned before = service->forwarded.length;

	for (unsigned i = 1; i <= count; i++) {
		struct rpc_request *request = g_queue_pop_head(held);

		request->held = i;
		material_serve_chains(service, request);
	}
	return service->forwarded.length - before;
}

static void past_256_requests_for_chains_a_caller_has_8_passed_on(void **state)
{
	struct scene *scene = *state;
	const unsigned noisy = 257, quiet = 9, sent = noisy + quiet;
	GQueue held = G_QUEUE_INIT;
	rpc *clients[3]; /* a connection carries 128 calls at once */

	assert_true(trust_store_install_trc(scene->service->store, scene->cast->base, NULL));
	rpc_serve(scene->pair->server, &rpc_chains, RPC_OVER_TCP, hold_request, &held);
	FOR_EACH(client, clients, G_N_ELEMENTS(clients))
		*client = rpc_new(scene->pair->loop);
	for (unsigned i = 0; i < sent; i++)
		ask_for_leaf(scene, clients[i % G_N_ELEMENTS(clients)]);
	RUN_UNTIL(scene->pair, held.length == sent);

	rpc_serve(scene->pair->server, &rpc_chains, RPC_OVER_TCP, serve_leaf, scene);
	assert_int_equal(serve_caller(scene->service, &held, noisy), 256);
	assert_int_equal(serve_caller(scene->service, &held, quiet), 8);
	RUN_UNTIL(scene->pair, scene->empty_replies + scene->full_replies == sent);
	assert_int_equal(scene->empty_replies, 2);
	FOR_EACH(client, clients, G_N_ELEMENTS(clients))
		rpc_free(*client);
}

#define SCENE(test) cmocka_unit_test_setup_teardown(test, scene_setup, scene_teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCENE(the_first_of_256_keys_signs_although_renewed_ones_follow),
		SCENE(the_first_of_257_keys_is_left_out_with_a_message),
		SCENE(the_first_of_4097_files_is_left_out_with_a_message),
		SCENE(past_256_requests_for_chains_a_caller_has_8_passed_on),
	};

	return cmocka_run_group_tests_name("trust limits", tests, NULL, NULL);
}
