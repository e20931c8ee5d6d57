/* The scalar types of schema.h: for each, text to value and back. */
#include "config/schema.h"

#include "scion/addr.h"
#include "util/clock.h"
#include "util/text.h"
#include <inttypes.h>
#include <math.h>

#define MAX_NAME_LEN 63
#define MAX_TEXT_LEN 4000

#define PARSER(name)                                                                     \
	static bool name(struct reader *reader, const struct key *key, const char *text, \
	                 void *value, struct error *err)
#define PRINTER(name) static char *name(const struct key *key, const void *value)

static void store_unsigned(void *value, size_t size, uint64_t number)
{
	memcpy(value, (char *)&number + (G_BYTE_ORDER == G_BIG_ENDIAN ? 8 - size : 0), size);
}

static uint64_t load_unsigned(const void *value, size_t size)
{
	uint64_t number = 0;

	memcpy((char *)&number + (G_BYTE_ORDER == G_BIG_ENDIAN ? 8 - size : 0), value, size);
	return number;
}

/* In any case, and with '-' for '_'. */
static bool same_word(const char *typed, const char *word)
{
	for (; *typed && *word; typed++, word++)
		if (g_ascii_tolower(*typed) != g_ascii_tolower(*word) &&
		    !(*typed == '-' && *word == '_'))
			return false;
	return *typed == *word;
}

PARSER(parse_bool)
{
	static const char *const words[] = {"false", "true", "no", "yes", "off", "on"};

	for (size_t i = 0; i < G_N_ELEMENTS(words); i++)
		if (same_word(text, words[i])) {
			*(bool *)value = i % 2;
			return true;
		}
	return fail(err, "\"%.60s\" is neither true nor false", text);
}

PRINTER(print_bool)
{
	return g_strdup(*(const bool *)value ? "true" : "false");
}

PARSER(parse_number)
{
	uint64_t number, max = key->max ? key->max : UINT64_MAX >> (64 - 8 * key->place.size);

	if (!number_parse(text, key->min, max, &number, err))
		return false;
	store_unsigned(value, key->place.size, number);
	return true;
}

PRINTER(print_number)
{
	return g_strdup_printf("%" PRIu64, load_unsigned(value, key->place.size));
}

PARSER(parse_choice)
{
	g_autoptr(GString) known = g_string_new(NULL);

	for (size_t i = 0; key->choices[i]; i++) {
		if (!*key->choices[i])
			continue;
		if (same_word(text, key->choices[i])) {
			store_unsigned(value, key->place.size, i);
			return true;
		}
		g_string_append_printf(known, "%s%s", known->len ? ", " : "", key->choices[i]);
	}
	return fail(err, "\"%.60s\" is not one of %s", text, known->str);
}

PRINTER(print_choice)
{
	return g_strdup(key->choices[load_unsigned(value, key->place.size)]);
}

PARSER(parse_real)
{
	char *end;
	double real = g_ascii_strtod(text, &end);

	if (end == text || *end || !isfinite(real))
		return fail(err, "\"%.60s\" is not a number", text);
	if (key->max && fabs(real) > (double)key->max)
		return fail(err, "%.60s is not between -%" PRIu64 " and %" PRIu64, text, key->max,
		            key->max);
	*(double *)value = real;
	return true;
}

PRINTER(print_real)
{
	double real = *(const double *)value;
	struct text brief = text_of("%.15g", real);

	return g_strdup_printf(g_ascii_strtod(brief.chars, NULL) == real ? "%.15g" : "%.17g", real);
}

PARSER(parse_duration)
{
	nanos *duration = value;

	if (!duration_parse(text, duration, err))
		return false;
	if (*duration < (nanos)key->min)
		return fail(err, "%.60s is less than %s", text, duration_str(key->min));
	if (key->max && *duration > (nanos)key->max)
		return fail(err, "%.60s is more than %s", text, duration_str(key->max));
	return true;
}

PRINTER(print_duration)
{
	return g_strdup(duration_str(*(const nanos *)value));
}

static const char bandwidth_prefixes[] = "kMGT";

PARSER(parse_bandwidth)
{
	static const char *const units[] = {"bit/s", "bit", "bps", NULL};
	char *unit;
	double amount = g_ascii_strtod(text, &unit);

	unit += *unit == ' ';
	for (size_t i = 0; g_ascii_isdigit(*text) && bandwidth_prefixes[i]; i++) {
		if (g_ascii_tolower(*unit) == g_ascii_tolower(bandwidth_prefixes[i]) &&
		    g_strv_contains(units, unit + 1) && amount < 0x1p63) {
			*(uint64_t *)value = llround(amount);
			return true;
		}
		amount *= 1000;
	}
	return fail(err, "\"%.60s\" is not a bandwidth such as 500Mbit/s or 10Gbit/s", text);
}

PRINTER(print_bandwidth)
{
	uint64_t amount = *(const uint64_t *)value;
	const char *prefix = bandwidth_prefixes;

	for (; amount && amount % 1000 == 0 && prefix[1]; prefix++)
		amount /= 1000;
	return g_strdup_printf("%" PRIu64 "%cbit/s", amount, *prefix);
}

PARSER(parse_text)
{
	size_t max = key->max ? key->max : MAX_TEXT_LEN;

	if (strlen(text) > max)
		return fail(err, "%zu bytes long; the limit is %zu", strlen(text), max);
	*(const char **)value = reader_keep(reader, g_strdup(text));
	return true;
}

PRINTER(print_text)
{
	return g_strdup(*(const char *const *)value);
}

/* Names become file names and arguments, so none starts with a dot or a dash. */
PARSER(parse_name)
{
	size_t len = strspn(text, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "._-");

	if (len == 0 || text[len] || len > MAX_NAME_LEN || *text == '.' || *text == '-')
		return fail(err,
		            "\"%.70s\" is not a name: up to %d letters, digits, '.', '_' and '-', "
		            "starting with neither '.' nor '-'",
		            text, MAX_NAME_LEN);
	return parse_text(reader, key, text, value, err);
}

PARSER(parse_path)
{
	g_autofree char *absolute = g_canonicalize_filename(text, reader_folder(reader));

	if (!*text)
		return fail(err, "the path is empty");
	return parse_text(reader, key, absolute, value, err);
}

PARSER(parse_ia_pattern)
{
	return ia_parse(text, value, err);
}

PARSER(parse_ia)
{
	return ia_parse(text, value, err) && ia_is_single(*(isd_as *)value, err);
}

PRINTER(print_ia)
{
	return g_strdup(ia_str(*(const isd_as *)value));
}

PARSER(parse_endpoint)
{
	if (*text == ':' && g_ascii_isdigit(text[1]))
		return fail(err, "\"%.60s\" lacks the IP address before the port", text);
	if (!endpoint_parse(text, value, err))
		return false;
	return ((struct endpoint *)value)->port || fail(err, "the port of %.60s cannot be 0", text);
}

PRINTER(print_endpoint)
{
	return g_strdup(endpoint_str(value));
}

PARSER(parse_ip)
{
	return ip_parse(text, value, err);
}

PRINTER(print_ip)
{
	return g_strdup(ip_str(value));
}

PARSER(parse_prefix)
{
	return prefix_parse(text, value, err);
}

PRINTER(print_prefix)
{
	return g_strdup(prefix_str(value));
}

PARSER(parse_port_range)
{
	struct port_range *range = value;
	g_auto(GStrv) ends = g_strsplit(text, "-", 3);
	uint64_t first, last;

	if (same_word(text, "all"))
		*range = (struct port_range){1, UINT16_MAX};
	else if (same_word(text, "none"))
		*range = (struct port_range){0};
	else if (g_strv_length(ends) == 2 &&
	         number_parse(g_strstrip(ends[0]), 1, UINT16_MAX, &first, NULL) &&
	         number_parse(g_strstrip(ends[1]), first, UINT16_MAX, &last, NULL))
		*range = (struct port_range){first, last};
	else
		return fail(err, "\"%.60s\" is not all, none or ports such as 31000-32767", text);
	return true;
}

PRINTER(print_port_range)
{
	const struct port_range *range = value;

	return range->first ? g_strdup_printf("%u-%u", range->first, range->last)
	                    : g_strdup("none");
}

PRINTER(print_nothing)
{
	return NULL;
}

const struct key_type type_bool = {parse_bool, print_bool};
const struct key_type type_number = {parse_number, print_number};
const struct key_type type_choice = {parse_choice, print_choice};
const struct key_type type_real = {parse_real, print_real};
const struct key_type type_duration = {parse_duration, print_duration};
const struct key_type type_bandwidth = {parse_bandwidth, print_bandwidth};
const struct key_type type_text = {parse_text, print_text};
const struct key_type type_name = {parse_name, print_text};
const struct key_type type_path = {parse_path, print_text};
const struct key_type type_ia = {parse_ia, print_ia};
const struct key_type type_ia_pattern = {parse_ia_pattern, print_ia};
const struct key_type type_endpoint = {parse_endpoint, print_endpoint};
const struct key_type type_ip = {parse_ip, print_ip};
const struct key_type type_prefix = {parse_prefix, print_prefix};
const struct key_type type_port_range = {parse_port_range, print_port_range};
const struct key_type type_node = {NULL, print_nothing};
