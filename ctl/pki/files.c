#include "pki/files.h"
#include "pki/store.h"
#include "util/file.h"
#include "util/log.h"

struct text ia_file_stem(isd_as ia)
{
	return text_of("ISD%u-AS%s", ISD_OF(ia), as_file_str(AS_OF(ia)));
}

#define DEFINE_LOAD(type, name)                                                         \
	type *name##_load(const char *path, struct error *err)                          \
	{                                                                               \
		g_autoptr(GBytes) content = file_read(path, PKI_MAX_FILE_SIZE, err);    \
		type *decoded = content ? name##_decode(bytes_of(content), err) : NULL; \
                                                                                        \
		if (content && !decoded)                                                \
			error_prefix(err, "%s", path);                                  \
		return decoded;                                                         \
	}

DEFINE_LOAD(trc, trc)
DEFINE_LOAD(chain, chain)
DEFINE_LOAD(GPtrArray, certificates)
DEFINE_LOAD(EVP_PKEY, key)

certificate *certificate_load(const char *path, struct error *err)
{
	g_autoptr(GPtrArray) certs = certificates_load(path, err);

	if (certs && certs->len > 1)
		error_set(err, "%s: expected one certificate, found %u", path, certs->len);
	return certs && certs->len == 1 ? certificate_ref(certs->pdata[0]) : NULL;
}

bool key_create(const char *path, const EVP_PKEY *key, struct error *err)
{
	g_autoptr(GBytes) pem = key_encode(key);

	return file_create(path, bytes_of(pem), SECRET_MODE, err);
}

bool public_create(const char *path, GBytes *content, struct error *err)
{
	g_autoptr(GBytes) taken = content;

	return file_create(path, bytes_of(taken), PUBLIC_MODE, err);
}

static GPtrArray *list(const char *directory, const char *folder, const char *suffix,
                       struct error *err)
{
	g_autofree char *path = g_build_filename(directory, folder, NULL);

	return directory_list(path, suffix, err);
}

static bool load_trcs(trust_store *store, const char *directory, struct error *err)
{
	g_autoptr(GPtrArray) paths = list(directory, TRC_FOLDER, ".trc", err);

	for (unsigned i = 0; paths && i < paths->len; i++) {
		g_autoptr(trc) config = trc_load(paths->pdata[i], err);

		if (!config)
			return false;
		if (!trust_store_install_trc(store, config, err))
			return fail_within(err, "%s", (char *)paths->pdata[i]);
	}
	return paths != NULL;
}

static void load_chains(trust_store *store, const char *directory, nanos now)
{
	g_autoptr(GPtrArray) paths = list(directory, AS_FOLDER, ".pem", NULL);
	struct error err;

	for (unsigned i = 0; paths && i < paths->len; i++) {
		g_autoptr(chain) certs = chain_load(paths->pdata[i], &err);

		if (!certs || !trust_store_add_chain(store, certs, now, &err))
			log_debug("skipped a chain: %s", err.text);
	}
}

static void load_keys(trust_store *store, const char *directory)
{
	g_autoptr(GPtrArray) paths = list(directory, AS_FOLDER, ".key", NULL);
	struct error err;

	for (unsigned i = 0; paths && i < paths->len; i++) {
		g_autoptr(EVP_PKEY) key = key_load(paths->pdata[i], &err);

		if (key)
			trust_store_add_key(store, key);
		else
			log_debug("skipped a key: %s", err.text);
	}
}

bool trust_store_load(trust_store *store, const char *directory, bool with_keys, nanos now,
                      struct error *err)
{
	if (!load_trcs(store, directory, err))
		return false;
	load_chains(store, directory, now);
	if (with_keys)
		load_keys(store, directory);
	return true;
}
