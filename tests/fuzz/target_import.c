/* An AS directory of the reference: its files in the order below, with a form feed after each. */
#include "config/config.h"
#include "config/import.h"
#include "fuzz.h"
#include "util/file.h"
#include <netdb.h>

static const char *const names[] = {
	"topology.json",  "staticInfoConfig.json",
	"br.toml",        "cs.toml",
	"sd.toml",        "sig.toml",
	"policy.yml",     "traffic.policy",
	"routing.policy",
};

/*
 * Imported files name hosts and other files. These two are linked in the place of the real ones, so
 * that no name reaches the DNS, and no file is read by an absolute path outside the scratch folder.
 */
int __wrap_getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                       struct addrinfo **found);
int __real_getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                       struct addrinfo **found);
char *__wrap_file_read_text(const char *path, size_t max_size, struct error *err);
char *__real_file_read_text(const char *path, size_t max_size, struct error *err);

int __wrap_getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                       struct addrinfo **found)
{
	return g_str_equal(host, "known") ? __real_getaddrinfo("10.0.0.1", port, hints, found)
	                                  : EAI_NONAME;
}

char *__wrap_file_read_text(const char *path, size_t max_size, struct error *err)
{
	g_autofree char *plain = g_canonicalize_filename(path, NULL);

	if (strstr(plain, "/" SCRATCH_PREFIX))
		return __real_file_read_text(path, max_size, err);
	error_set(err, "%s is out of bounds", path);
	return NULL;
}

static void write_files(const char *folder, struct bytes input)
{
	FOR_EACH(name, names, G_N_ELEMENTS(names)) {
		const uint8_t *end = memchr(input.data, '\f', input.len);
		struct bytes content = {input.data, end ? (size_t)(end - input.data) : input.len};
		size_t taken = content.len + (end != NULL);

		g_free(scratch_write(folder, *name, content));
		input = (struct bytes){input.data + taken, input.len - taken};
	}
}

/* What an import prints may have mistakes, but is always YAML. */
static bool test(void *folder, struct bytes input)
{
	g_autoptr(GString) notes = g_string_new(NULL), mistakes = g_string_new(NULL);

	write_files(folder, input);

	g_autofree char *text = config_import(folder, notes, mistakes);

	g_assert_true(!text == (mistakes->len > 0));
	if (!text)
		return false;

	g_autoptr(as_config) as = config_parse("/graft.yaml", text, mistakes);

	g_assert_false(g_regex_match_simple("^[^ ]+ not YAML", mistakes->str, G_REGEX_RAW, 0));
	return as;
}

static void *set_up(GPtrArray *seeds)
{
	g_assert_true(seed_files(seeds, "tests/fuzz/seeds/import-*"));
	return scratch_new();
}

const struct target import_target = {
	8192,
	"\f [[a]] a.b={} \"\"\" ''' \\u0000 \\U0010ffff 1_000 0x1f 1e999 null [] {} &a *a !0-0",
	set_up, test, scratch_free};
