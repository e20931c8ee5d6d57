/* Master key files: base64 text, from which the forwarding key is derived. */
#include "config/config.h"

#include "util/file.h"

#define MAX_KEY_FILE_SIZE 4096

/* GLib's decoder skips what it does not know, which would turn a wrong file into a wrong key. */
static bool is_base64(const char *text)
{
	return g_regex_match_simple("^\\s*(?:(?:[A-Za-z0-9+/]\\s*){4})*"
	                            "(?:(?:[A-Za-z0-9+/]\\s*){2}(?:==|[A-Za-z0-9+/]=))?\\s*$",
	                            text, G_REGEX_RAW, 0);
}

static bool read_key(const char *path, struct forwarding_key *key, struct error *err)
{
	g_autofree char *text = file_read_text(path, MAX_KEY_FILE_SIZE, err);
	size_t len = 0;

	if (!text)
		return false;

	size_t size = strlen(text);

	if (size > 1 && is_base64(text))
		g_base64_decode_inplace(text, &len);
	if (len > 0)
		*key = forwarding_key_derive((struct bytes){(uint8_t *)text, len});
	explicit_bzero(text, size);
	return len > 0 || fail(err, "%s: not a key in base64", path);
}

bool config_read_keys(const as_config *config, struct forwarding_keys *keys, struct error *err)
{
	*keys = (struct forwarding_keys){.count = config->accepted_key ? 2 : 1};
	if (!read_key(config->forwarding_key, &keys->keys[0], err))
		return fail_within(err, "forwarding_key");
	if (config->accepted_key && !read_key(config->accepted_key, &keys->keys[1], err))
		return fail_within(err, "accepted_key");
	return true;
}
