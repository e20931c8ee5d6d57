#include "scion/scmp.h"

#include <inttypes.h>

/* Where a member of struct scmp lies in a message. */
struct field {
	uint8_t at, len, member;
};

#define FIELD(at, name) {at, sizeof((struct scmp){0}.name), offsetof(struct scmp, name)}
#define ECHO_FIELDS FIELD(4, identifier), FIELD(6, sequence)

static const struct layout {
	uint8_t type, len;
	const char *name;
	struct field fields[4];
} layouts[] = {
	{SCMP_DESTINATION_UNREACHABLE, 8, "destination unreachable"},
	{SCMP_PACKET_TOO_BIG, 8, "packet too big", {FIELD(6, mtu)}},
	{SCMP_PARAMETER_PROBLEM, 8, "parameter problem", {FIELD(6, pointer)}},
	{SCMP_EXTERNAL_INTERFACE_DOWN,
         20,
         "external interface down",
         {FIELD(4, ia), FIELD(12, interface)}},
	{SCMP_INTERNAL_CONNECTIVITY_DOWN,
         28,
         "internal connectivity down",
         {FIELD(4, ia), FIELD(12, ingress), FIELD(20, interface)}},
	{SCMP_ECHO_REQUEST, 8, "echo request", {ECHO_FIELDS}},
	{SCMP_ECHO_REPLY, 8, "echo reply", {ECHO_FIELDS}},
	{SCMP_TRACEROUTE_REQUEST,
         24,
         "traceroute request",
         {ECHO_FIELDS, FIELD(8, ia), FIELD(16, interface)}},
	{SCMP_TRACEROUTE_REPLY,
         24,
         "traceroute reply",
         {ECHO_FIELDS, FIELD(8, ia), FIELD(16, interface)}},
	{SCMP_LINK_NOTICE, 20, "link notice", {FIELD(4, ia), FIELD(12, interface)}},
	{0, sizeof(struct scmp_header), "unknown SCMP message"},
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
	return layout_of(type)->len;
}

bool scmp_decode(struct bytes wire, struct scmp *message)
{
	const struct layout *layout = layout_of(wire.len ? wire.data[0] : 0);

	if (wire.len < layout->len)
		return false;
	*message = (struct scmp){.type = wire.data[0],
	                         .code = wire.data[1],
	                         .data = {wire.data + layout->len, wire.len - layout->len}};
	FOR_EACH(field, layout->fields, G_N_ELEMENTS(layout->fields))
		copy_number((uint8_t *)message + field->member, wire.data + field->at, field->len);
	return true;
}

size_t scmp_encode(const struct scmp *message, uint8_t *out, size_t size)
{
	const struct layout *layout = layout_of(message->type);

	if (size < layout->len + message->data.len)
		return 0;
	if (message->data.len)
		memmove(out + layout->len, message->data.data, message->data.len);
	memset(out, 0, layout->len);
	out[0] = message->type;
	out[1] = message->code;
	FOR_EACH(field, layout->fields, G_N_ELEMENTS(layout->fields))
		copy_number(out + field->at, (const uint8_t *)message + field->member, field->len);
	return layout->len + message->data.len;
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
