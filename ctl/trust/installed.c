/* The child's end of the keeper's messages: one reading of the AS directory, decoded. */
#include "trust/internal.h"
#include "util/log.h"
#include <unistd.h>

#define MAX_KEY_SIZE 8192

struct installed *installed_new(void)
{
	struct installed *files = g_new(struct installed, 1);

	files->trcs = g_ptr_array_new_with_free_func((GDestroyNotify)trc_unref);
	files->chains = chains_new();
	files->ca_certificates = certificates_new();
	files->ca_keys = g_ptr_array_new_with_free_func((GDestroyNotify)EVP_PKEY_free);
	files->faults = g_ptr_array_new_with_free_func(g_free);
	return files;
}

void installed_free(struct installed *files)
{
	g_ptr_array_unref(files->trcs);
	g_ptr_array_unref(files->chains);
	g_ptr_array_unref(files->ca_certificates);
	g_ptr_array_unref(files->ca_keys);
	g_ptr_array_unref(files->faults);
	g_free(files);
}

static void add_fault(struct installed *files, const char *text)
{
	log_warning("%s", text);
	g_ptr_array_add(files->faults, g_strdup(text));
}

static EVP_PKEY *read_key(int fd, struct error *err)
{
	uint8_t pem[MAX_KEY_SIZE];
	ssize_t len = read(fd, pem, sizeof(pem));
	EVP_PKEY *key = NULL;

	if (len < 0)
		error_set_errno(err, "cannot read it");
	else
		key = key_decode((struct bytes){pem, len}, err);
	explicit_bzero(pem, sizeof(pem));
	return key;
}

static bool add_key(struct installed *files, trust_store *store, struct message *message,
                    struct error *err)
{
	g_autoptr(EVP_PKEY) key = read_key(message->fd, err);

	if (key && strcmp(json_get_text(message->body, "folder"), CA_FOLDER) == 0)
		g_ptr_array_add(files->ca_keys, key_ref(key));
	else if (key)
		trust_store_add_key(store, key);
	return key != NULL;
}

static bool keep(GPtrArray *list, void *decoded)
{
	if (decoded)
		g_ptr_array_add(list, decoded);
	return decoded != NULL;
}

static bool add_public(struct installed *files, const char *path, struct bytes content,
                       struct error *err)
{
	if (g_str_has_suffix(path, ".trc"))
		return keep(files->trcs, trc_decode(content, err));
	if (g_str_has_suffix(path, ".pem"))
		return keep(files->chains, chain_decode(content, err));
	GPtrArray *certs = certificates_decode(content, err);

	if (certs)
		g_ptr_array_extend_and_steal(files->ca_certificates, certs);
	return certs != NULL;
}

void installed_add(struct installed *files, trust_store *store, struct message *message)
{
	const char *path = json_get_text(message->body, "path");
	g_autoptr(GBytes) content = json_get_bytes(message->body, "content");
	struct error err;

	if (!*path) {
		add_fault(files, json_get_text(message->body, "error"));
	} else if (message->fd >= 0 ? !add_key(files, store, message, &err)
	                            : !add_public(files, path, bytes_of(content), &err)) {
		error_prefix(&err, "%s", path);
		add_fault(files, err.text);
	}
}

bool installed_offer_trcs(struct installed *files, trust_store *store)
{
	bool gained = false;
	struct error err;

	FOR_EACH(config, (trc **)files->trcs->pdata, files->trcs->len) {
		bool known = trust_store_trc(store, (*config)->payload.id);

		if (trust_store_install_trc(store, *config, &err))
			gained |= !known;
		else
			add_fault(files, err.text);
	}
	g_ptr_array_set_size(files->trcs, 0);
	return gained;
}

/* One that is refused is no fault: after a renewal, the first chain is left to expire. */
void installed_offer_chains(const struct installed *files, trust_store *store, nanos now)
{
	struct error err;

	FOR_EACH(certs, (chain **)files->chains->pdata, files->chains->len)
		if (!trust_store_add_chain(store, *certs, now, &err))
			log_debug("an installed chain is not used: %s", err.text);
}
