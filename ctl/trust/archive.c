#include "trust/archive.h"
#include "trust/internal.h"
#include "util/file.h"
#include "util/log.h"
#include <inttypes.h>
#include <unistd.h>

#define TRCS "trcs"
#define CHAINS "chains"
#define RENEWED "renewed"
#define MAX_BACKLOG 4096
#define MAX_UNSAVED 64
#define WRITES_PER_SWEEP 256
#define RENEWED_FILES_KEPT 16 /* of keys, and of chains */

static GPtrArray *list(const char *state_directory, const char *folder, const char *suffix)
{
	g_autofree char *path = g_build_filename(state_directory, folder, NULL);

	return directory_list(path, suffix, NULL) ?: g_ptr_array_new();
}

static int compare_paths(const void *a, const void *b)
{
	return strverscmp(*(char *const *)a, *(char *const *)b);
}

static void load_trcs(trust_store *store, const char *state_directory)
{
	g_autoptr(GPtrArray) paths = list(state_directory, TRCS, ".trc");
	struct error err;

	g_ptr_array_sort(paths, compare_paths);
	FOR_EACH(path, (char **)paths->pdata, paths->len) {
		g_autoptr(trc) update = trc_load(*path, &err);

		if (!update || !trust_store_update_trc(store, update, &err))
			log_warning("a TRC fetched earlier is not used: %s", err.text);
	}
}

static void load_renewed(trust_store *store, const char *state_directory, nanos now)
{
	g_autofree char *renewed = g_build_filename(state_directory, RENEWED, NULL);

	trust_store_load_folder(store, renewed, true, now);
}

void trust_store_load_archive(trust_store *store, const char *state_directory, nanos now)
{
	g_autofree char *chains = g_build_filename(state_directory, CHAINS, NULL);

	load_trcs(store, state_directory);
	trust_store_load_folder(store, chains, false, now);
	load_renewed(store, state_directory, now);
}

void archive_offer_own(const trust_service *service, nanos now)
{
	if (service->state_directory)
		load_renewed(service->store, service->state_directory, now);
}

struct write {
	trust_service *service;
	char *path;
	GBytes *content;
	mode_t mode;
	bool is_needed; /* for the AS to sign after a restart */
	struct error failure;
};

static void write_free(void *job)
{
	struct write *write = job;

	g_bytes_unref(write->content);
	g_free(write->path);
	g_free(write);
}

static void write_file(void *job)
{
	struct write *write = job;

	write->failure = (struct error){};
	(void)file_replace(write->path, bytes_of(write->content), write->mode, &write->failure);
}

static void written(void *job)
{
	struct write *write = job;
	trust_service *service = write->service;
	bool failed = write->failure.text[0];

	if (failed)
		log_error("%s", write->failure.text);
	service->archive_failure = write->failure;
	if (failed && write->is_needed)
		g_queue_push_tail(&service->unsaved, write);
	else
		write_free(write);
	if (service->unsaved.length > MAX_UNSAVED)
		write_free(g_queue_pop_head(&service->unsaved));
}

void archive_retry(trust_service *service)
{
	while (service->unsaved.head)
		worker_submit(service->worker, write_file, written,
		              g_queue_pop_head(&service->unsaved));
}

void archive_stop(trust_service *service)
{
	g_queue_clear_full(&service->unsaved, write_free);
}

/* Takes `content`. */
static void save(trust_service *service, const char *folder, struct text name, GBytes *content,
                 mode_t mode)
{
	g_autoptr(GBytes) taken = content;

	if (!service->state_directory)
		return;
	struct write write = {service,
	                      g_build_filename(service->state_directory, folder, name.chars, NULL),
	                      g_bytes_ref(taken), mode, strcmp(folder, CHAINS) != 0};

	worker_submit(service->worker, write_file, written, g_memdup2(&write, sizeof(write)));
	if (++service->writes_since_sweep == WRITES_PER_SWEEP)
		archive_sweep(service);
}

void archive_trc(trust_service *service, const trc *update)
{
	save(service, TRCS, text_of("%s.trc", trc_id_str(update->payload.id)), trc_encode(update),
	     PUBLIC_MODE);
}

static struct text chain_name(const chain *certs)
{
	return text_of("%s-%.16s-%" PRId64 ".pem", ia_file_stem(certs->as->ia).chars,
	               key_id_str(&certs->as->key_id), certs->as->validity.until / SECOND);
}

/* A chain can be fetched again, so a slow disk may lose it. */
void archive_chain(trust_service *service, const chain *certs)
{
	if (worker_backlog(service->worker) < MAX_BACKLOG)
		save(service, CHAINS, chain_name(certs), chain_encode(certs), PUBLIC_MODE);
}

/* Named so that they sort by age. */
void archive_own(trust_service *service, const chain *certs, const EVP_PKEY *key)
{
	struct text stem = text_of("%" PRId64 "-%.16s", certs->as->validity.from / SECOND,
	                           key_id_str(&certs->as->key_id));

	save(service, RENEWED, text_of("%s.key", stem.chars), key_encode(key), SECRET_MODE);
	save(service, RENEWED, text_of("%s.pem", stem.chars), chain_encode(certs), PUBLIC_MODE);
}

struct sweep {
	const char *state_directory;
	GHashTable *held; /* the names of the chains in the store */
};

static void keep_newest(const char *state_directory, const char *suffix)
{
	g_autoptr(GPtrArray) paths = list(state_directory, RENEWED, suffix);

	for (unsigned i = 0; i + RENEWED_FILES_KEPT < paths->len; i++)
		unlink(paths->pdata[i]);
}

static void sweep_files(void *job)
{
	g_autofree struct sweep *sweep = job;
	g_autoptr(GHashTable) held = sweep->held;
	g_autoptr(GPtrArray) paths = list(sweep->state_directory, CHAINS, ".pem");

	FOR_EACH(path, (char **)paths->pdata, paths->len)
		if (!g_hash_table_contains(held, strrchr(*path, '/') + 1))
			unlink(*path);
	keep_newest(sweep->state_directory, ".key");
	keep_newest(sweep->state_directory, ".pem");
}

void archive_sweep(trust_service *service)
{
	service->writes_since_sweep = 0;
	if (!service->state_directory)
		return;
	g_autoptr(GPtrArray) chains = trust_store_chains(service->store, 0, NULL, ANY_TIME);
	struct sweep sweep = {service->state_directory,
	                      g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL)};

	FOR_EACH(certs, (chain **)chains->pdata, chains->len)
		g_hash_table_add(sweep.held, g_strdup(chain_name(*certs).chars));
	worker_submit(service->worker, sweep_files, NULL, g_memdup2(&sweep, sizeof(sweep)));
}
