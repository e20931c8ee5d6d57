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

static bool load_trc(trust_store *store, const char *path, struct error *err)
{
	g_autoptr(trc) config = trc_load(path, err);

	return config &&
	       (trust_store_install_trc(store, config, err) || fail_within(err, "%s", path));
}

static bool load_trcs(trust_store *store, const char *folder, bool skip_bad, struct error *err)
{
	g_autoptr(GPtrArray) paths = directory_list(folder, ".trc", err);

	for (unsigned i = 0; paths && i < paths->len; i++)
		if (!load_trc(store, paths->pdata[i], err) && !skip_bad)
			return false;
	return paths != NULL;
}

static bool load_chain(trust_store *store, const char *path, nanos now, struct error *err)
{
	g_autoptr(chain) certs = chain_load(path, err);

	return certs && trust_store_add_chain(store, certs, now, err);
}

static bool load_key(trust_store *store, const char *path, struct error *err)
{
	g_autoptr(EVP_PKEY) key = key_load(path, err);

	if (key)
		trust_store_add_key(store, key);
	return key != NULL;
}

void trust_store_load_folder(trust_store *store, const char *folder, bool with_keys, nanos now)
{
	g_autoptr(GPtrArray) paths = directory_list(folder, "", NULL);
	struct error err;

	for (unsigned i = 0; paths && i < paths->len; i++) {
		const char *path = paths->pdata[i];

		if ((g_str_has_suffix(path, ".pem") && !load_chain(store, path, now, &err)) ||
		    (with_keys && g_str_has_suffix(path, ".key") && !load_key(store, path, &err)))
			log_debug("skipped a file: %s", err.text);
	}
}

bool trust_store_load(trust_store *store, const char *directory, bool with_keys, nanos now,
                      struct error *err)
{
	g_autofree char *trcs = g_build_filename(directory, TRC_FOLDER, NULL);
	g_autofree char *own = g_build_filename(directory, AS_FOLDER, NULL);

	if (!load_trcs(store, trcs, false, err))
		return false;
	/* As the reference does. The folder of the keys may be closed to this user. */
	load_trcs(store, own, true, NULL);
	trust_store_load_folder(store, own, with_keys, now);
	return true;
}
