#include "scion/scmp.h"

#include <inttypes.h>

/* Where a member of struct scmp lies in a message. */
struct field {
	uint8_t at, len, member;
};

#define FIELD(at, name) {at, sizeof((struct scmp){0}.name), offsetof(struct scmp, name)}
#define ECHO_FIELDS FIELD(4, identifier), FIELD(6, sequence)
#define TRACEROUTE_FIELDS ECHO_FIELDS, FIELD(8, ia), FIELD(16, interface)
#define LINK_FIELDS FIELD(4, ia), FIELD(12, interface)
#define CROSSING_FIELDS FIELD(4, ia), FIELD(12, ingress), FIELD(20, interface)

static const struct layout {
	uint8_t type;
	const char *name;
	struct field fields[4];
} layouts[] = {
	{SCMP_DESTINATION_UNREACHABLE, "destination unreachable"},
	{SCMP_PACKET_TOO_BIG, "packet too big", {FIELD(6, mtu)}},
	{SCMP_PARAMETER_PROBLEM, "parameter problem", {FIELD(6, pointer)}},
	{SCMP_EXTERNAL_INTERFACE_DOWN, "external interface down", {LINK_FIELDS}},
	{SCMP_INTERNAL_CONNECTIVITY_DOWN, "internal connectivity down", {CROSSING_FIELDS}},
	{SCMP_ECHO_REQUEST, "echo request", {ECHO_FIELDS}},
	{SCMP_ECHO_REPLY, "echo reply", {ECHO_FIELDS}},
	{SCMP_TRACEROUTE_REQUEST, "traceroute request", {TRACEROUTE_FIELDS}},
	{SCMP_TRACEROUTE_REPLY, "traceroute reply", {TRACEROUTE_FIELDS}},
	{SCMP_LINK_NOTICE, "link notice", {LINK_FIELDS}},
	{0, "unknown SCMP message"},
};

static const struct layout *layout_of(uint8_t type)
{
	const struct layout *layout = layouts;

	while (layout->type && layout->type != type)
		layout++;
	return layout;
}

/* Copies a number between network and host byte order, either way. */
static void copy_number(uint8_t *to, const uint8_t *from, size_t len)
{
	for (size_t i = 0; i < len; i++)
		to[i] = from[G_BYTE_ORDER == G_BIG_ENDIAN ? i : len - 1 - i];
}

size_t scmp_header_len(uint8_t type)
{
	switch (type) {
	case SCMP_ECHO_REQUEST:
	case SCMP_ECHO_REPLY:
		return SCMP_ECHO_LEN;
	case SCMP_TRACEROUTE_REQUEST:
	case SCMP_TRACEROUTE_REPLY:
		return SCMP_TRACEROUTE_LEN;
	case SCMP_LINK_NOTICE:
		return scmp_error_len(SCMP_EXTERNAL_INTERFACE_DOWN);
	default:
		return scmp_error_len(type) ?: sizeof(struct scmp_header);
	}
}

bool scmp_decode(struct bytes wire, struct scmp *message)
{
	uint8_t type = wire.len ? wire.data[0] : 0;
	const struct layout *layout = layout_of(type);
	size_t len = scmp_header_len(type);

	if (wire.len < len)
		return false;
	*message = (struct scmp){type, wire.data[1], .data = {wire.data + len, wire.len - len}};
	FOR_EACH(field, layout->fields, G_N_ELEMENTS(layout->fields))
		copy_number((uint8_t *)message + field->member, wire.data + field->at, field->len);
	return true;
}

size_t scmp_encode(const struct scmp *message, uint8_t *out, size_t size)
{
	const struct layout *layout = layout_of(message->type);
	size_t len = scmp_header_len(message->type);

	if (size < len + message->data.len)
		return 0;
	if (message->data.len)
		memmove(out + len, message->data.data, message->data.len);
	memset(out, 0, len);
	out[0] = message->type;
	out[1] = message->code;
	FOR_EACH(field, layout->fields, G_N_ELEMENTS(layout->fields))
		copy_number(out + field->at, (const uint8_t *)message + field->member, field->len);
	return len + message->data.len;
}

static struct text problem_text(uint8_t code)
{
	static const char *const problems[] = {
		[PROBLEM_PACKET_SIZE] = "wrong packet size",
		[PROBLEM_SOURCE] = "invalid source address",
		[PROBLEM_DESTINATION] = "invalid destination address",
		[PROBLEM_PATH] = "invalid path",
		[PROBLEM_CONS_INGRESS] = "unknown ingress interface",
		[PROBLEM_CONS_EGRESS] = "unknown egress interface",
		[PROBLEM_MAC] = "invalid hop field MAC",
		[PROBLEM_EXPIRED] = "path expired",
		[PROBLEM_SEGMENT_CHANGE] = "invalid segment change",
	};

	if (code < G_N_ELEMENTS(problems) && problems[code])
		return text_of("%s", problems[code]);
	return text_of("code %u", code);
}

struct text scmp_text(const struct scmp *message)
{
	const char *name = layout_of(message->type)->name;

	switch (message->type) {
	case SCMP_PACKET_TOO_BIG:
		return text_of("%s, MTU %u", name, message->mtu);
	case SCMP_PARAMETER_PROBLEM:
		return text_of("%s at byte %u: %s", name, message->pointer,
		               problem_text(message->code).chars);
	case SCMP_EXTERNAL_INTERFACE_DOWN:
		return text_of("%s at %s#%" PRIu64, name, ia_str(message->ia), message->interface);
	case SCMP_INTERNAL_CONNECTIVITY_DOWN:
		return text_of("%s at %s#%" PRIu64 ",%" PRIu64, name, ia_str(message->ia),
		               message->ingress, message->interface);
	default:
		return text_of("%s (type %u, code %u)", name, message->type, message->code);
	}
}
