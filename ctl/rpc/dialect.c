#include "rpc/dialect.h"

#include "rpc/limits.h"
#include <arpa/inet.h>
#include <inttypes.h>

#define GRPC_TYPE "application/grpc"
#define CONNECT_TYPE "application/proto"
#define MAX_TIMEOUT_DIGITS 99999999

/* Connect's names and HTTP statuses, in gRPC's order. */
static const struct {
	const char *name, *http;
} codes[] = {
	{"ok", "200"},
	{"canceled", "499"},
	{"unknown", "500"},
	{"invalid_argument", "400"},
	{"deadline_exceeded", "504"},
	{"not_found", "404"},
	{"already_exists", "409"},
	{"permission_denied", "403"},
	{"resource_exhausted", "429"},
	{"failed_precondition", "400"},
	{"aborted", "409"},
	{"out_of_range", "400"},
	{"unimplemented", "501"},
	{"internal", "500"},
	{"unavailable", "503"},
	{"data_loss", "500"},
	{"unauthenticated", "401"},
};

/* At most ten digits, as in all of these headers. */
static bool read_number(struct bytes text, uint64_t max, uint64_t *number)
{
	char digits[11] = "";

	if (text.len >= sizeof(digits))
		return false;
	memcpy(digits, text.data, text.len);
	return g_ascii_string_to_unsigned(digits, 10, 0, max, number, NULL);
}

static nanos read_timeout(struct bytes text, nanos unit)
{
	uint64_t count;

	if (!unit || !read_number(text, UINT64_MAX, &count))
		return 0;
	return count > (uint64_t)(MAX_REQUEST_TIMEOUT / unit) ? MAX_REQUEST_TIMEOUT
	                                                      : MAX((nanos)count * unit, 1);
}

static nanos grpc_unit(uint8_t letter)
{
	static const nanos units[] = {['H'] = HOUR,        ['M'] = MINUTE,      ['S'] = SECOND,
	                              ['m'] = MILLISECOND, ['u'] = MICROSECOND, ['n'] = 1};

	return letter < G_N_ELEMENTS(units) ? units[letter] : 0;
}

static enum dialect read_content_type(struct bytes type)
{
	const uint8_t *parameters = memchr(type.data, ';', type.len);

	if (parameters)
		type.len = parameters - type.data;
	if (bytes_are(type, GRPC_TYPE) || bytes_are(type, GRPC_TYPE "+proto"))
		return DIALECT_GRPC;
	return bytes_are(type, CONNECT_TYPE) ? DIALECT_CONNECT : DIALECT_UNKNOWN;
}

static unsigned read_status(struct bytes text, unsigned max, unsigned otherwise)
{
	uint64_t status;

	return read_number(text, max, &status) ? status : otherwise;
}

void head_read(struct head *head, struct bytes name, struct bytes value)
{
	if (value.len == 0)
		return;
	if (bytes_are(name, ":method")) {
		head->is_post = bytes_are(value, "POST");
	} else if (bytes_are(name, ":status")) {
		head->http_status = read_status(value, 999, 0);
	} else if (bytes_are(name, "content-type")) {
		head->dialect = read_content_type(value);
	} else if (bytes_are(name, "content-encoding")) {
		head->compressed = !bytes_are(value, "identity");
	} else if (bytes_are(name, "connect-timeout-ms")) {
		head->timeout = read_timeout(value, MILLISECOND);
	} else if (bytes_are(name, "grpc-timeout")) {
		value.len--;
		head->timeout = read_timeout(value, grpc_unit(value.data[value.len]));
	} else if (bytes_are(name, "grpc-status")) {
		head->has_grpc_status = true;
		head->grpc_status = read_status(value, G_N_ELEMENTS(codes) - 1, RPC_UNKNOWN);
	} else if (bytes_are(name, "grpc-message") && !head->grpc_message) {
		head->grpc_message = g_strndup((const char *)value.data, MIN(value.len, KIB));
	}
}

void head_clear(struct head *head)
{
	g_free(head->grpc_message);
}

/* The text may be a peer's, and ends up in JSON. */
static enum rpc_status explain(enum rpc_status status, const char *text, struct error *err)
{
	g_autofree char *valid = g_utf8_make_valid(text, -1);
	const char *end;

	error_set(err, "%s", *valid ? valid : codes[status].name);
	g_utf8_validate(err->text, -1, &end); /* it may have been cut inside a character */
	err->text[end - err->text] = '\0';
	return status;
}

enum rpc_status dialect_read_message(const struct head *head, struct bytes body,
                                     struct bytes *message, struct error *err)
{
	bool grpc = head->dialect == DIALECT_GRPC;
	uint32_t len;

	*message = body;
	if (head->compressed || (grpc && body.len > 0 && body.data[0] != 0))
		return explain(RPC_UNIMPLEMENTED, "compressed messages are not supported", err);
	if (!grpc)
		return RPC_OK;
	if (body.len < GRPC_PREFIX_LEN)
		return explain(RPC_INTERNAL, "the body holds no message", err);
	memcpy(&len, body.data + 1, sizeof(len));
	*message = (struct bytes){body.data + GRPC_PREFIX_LEN, body.len - GRPC_PREFIX_LEN};
	if (ntohl(len) != message->len)
		return explain(RPC_INTERNAL, "the body is not exactly one message", err);
	return RPC_OK;
}

static enum rpc_status read_http_error(const struct head *head, struct bytes body,
                                       struct error *err)
{
	g_autoptr(json_t) json = body.len <= 64 * KIB
	                                 ? json_loadb((const char *)body.data, body.len, 0, NULL)
	                                 : NULL;

	for (size_t status = RPC_CANCELLED; json && status < G_N_ELEMENTS(codes); status++)
		if (strcmp(json_get_text(json, "code"), codes[status].name) == 0)
			return explain(status, json_get_text(json, "message"), err);
	error_set(err, "HTTP status %u", head->http_status);
	return head->http_status == 404 ? RPC_UNIMPLEMENTED : RPC_UNKNOWN;
}

enum rpc_status dialect_read_status(const struct head *head, struct bytes body, struct error *err)
{
	if (head->grpc_status != RPC_OK) {
		const char *raw = head->grpc_message ? head->grpc_message : "";
		g_autofree char *text = g_uri_unescape_string(raw, NULL);

		return explain(head->grpc_status, text ? text : raw, err);
	}
	if (head->http_status != 200)
		return read_http_error(head, body, err);
	if (head->dialect == DIALECT_UNKNOWN)
		return explain(RPC_INTERNAL, "the reply has an unknown content type", err);
	if (head->dialect == DIALECT_GRPC && !head->has_grpc_status)
		return explain(RPC_INTERNAL, "the reply has no status", err);
	return RPC_OK;
}

void headers_clear(struct headers *headers)
{
	g_free(headers->owned);
}

static void add(struct headers *headers, const char *name, const char *value)
{
	headers->fields[headers->count].name = name;
	headers->fields[headers->count++].value = value;
}

static void write_message(enum dialect dialect, GBytes *message, struct headers *headers,
                          struct body *body)
{
	uint32_t len = htonl(g_bytes_get_size(message));

	add(headers, "content-type", dialect == DIALECT_GRPC ? GRPC_TYPE : CONNECT_TYPE);
	body->content = g_bytes_ref(message);
	body->prefix_len = dialect == DIALECT_GRPC ? GRPC_PREFIX_LEN : 0;
	memcpy(body->prefix + 1, &len, sizeof(len));
}

void dialect_write_request(enum dialect dialect, const char *path, nanos timeout, GBytes *message,
                           struct headers *headers, struct body *body)
{
	bool grpc = dialect == DIALECT_GRPC;

	g_snprintf(headers->number, sizeof(headers->number), "%" PRId64 "%s",
	           CLAMP(timeout / MILLISECOND + 1, 1, MAX_TIMEOUT_DIGITS), grpc ? "m" : "");
	add(headers, ":method", "POST");
	add(headers, ":scheme", grpc ? "http" : "https");
	add(headers, ":authority", "scion"); /* servers want one, and none looks at it */
	add(headers, ":path", path);
	add(headers, grpc ? "te" : "connect-protocol-version", grpc ? "trailers" : "1");
	add(headers, grpc ? "grpc-timeout" : "connect-timeout-ms", headers->number);
	write_message(dialect, message, headers, body);
}

void dialect_write_response(enum dialect dialect, GBytes *message, struct headers *headers,
                            struct body *body)
{
	add(headers, ":status", "200");
	write_message(dialect, message, headers, body);
}

static void write_grpc_refusal(enum rpc_status status, const char *text, struct headers *headers)
{
	g_snprintf(headers->number, sizeof(headers->number), "%u", status);
	headers->owned = g_uri_escape_string(text, G_URI_RESERVED_CHARS_ALLOWED_IN_PATH, false);
	add(headers, ":status", "200");
	add(headers, "content-type", GRPC_TYPE);
	add(headers, "grpc-status", headers->number);
	add(headers, "grpc-message", headers->owned);
}

static void write_connect_refusal(enum rpc_status status, const char *text, struct headers *headers,
                                  struct body *body)
{
	g_autoptr(json_t) json =
		json_pack("{ss so}", "code", codes[status].name, "message", json_text(text));
	size_t len = json_dumpb(json, NULL, 0, JSON_COMPACT);
	char *encoded = g_malloc(len);

	add(headers, ":status", codes[status].http);
	add(headers, "content-type", "application/json");
	body->content = g_bytes_new_take(encoded, json_dumpb(json, encoded, len, JSON_COMPACT));
}

void dialect_write_refusal(enum dialect dialect, enum rpc_status status, const char *text,
                           struct headers *headers, struct body *body)
{
	if (dialect == DIALECT_GRPC)
		write_grpc_refusal(status, text, headers);
	else if (dialect == DIALECT_CONNECT)
		write_connect_refusal(status, text, headers, body);
	else
		add(headers, ":status", "415");
}
