#include "segment/strict.h"

#include "proto/segment.pb-c.h"
#include "util/protobuf.h"

#define MAX_FIELD_NUMBER ((1 << 29) - 1)

struct field {
	uint64_t number;
	struct bytes content; /* empty unless the field has a length */
};

static bool take_varint(struct bytes *rest, uint64_t *value)
{
	*value = 0;
	for (unsigned shift = 0; rest->len > 0; shift += 7) {
		uint8_t byte = *rest->data++;

		rest->len--;
		if (shift == 63 && byte > 1)
			return false;
		*value |= (uint64_t)(byte & 0x7f) << shift;
		if (byte < 0x80)
			return true;
	}
	return false;
}

static bool take_bytes(struct bytes *rest, uint64_t len, struct bytes *taken)
{
	if (len > rest->len)
		return false;
	*taken = (struct bytes){rest->data, len};
	*rest = (struct bytes){rest->data + len, rest->len - len};
	return true;
}

static bool take_field(struct bytes *rest, struct field *field)
{
	uint64_t tag, value;
	struct bytes fixed;

	if (!take_varint(rest, &tag) || tag >> 3 == 0 || tag >> 3 > MAX_FIELD_NUMBER)
		return false;
	*field = (struct field){tag >> 3};
	switch (tag & 7) {
	case PROTOBUF_C_WIRE_TYPE_VARINT:
		return take_varint(rest, &value);
	case PROTOBUF_C_WIRE_TYPE_64BIT:
		return take_bytes(rest, sizeof(uint64_t), &fixed);
	case PROTOBUF_C_WIRE_TYPE_32BIT:
		return take_bytes(rest, sizeof(uint32_t), &fixed);
	case PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED:
		return take_varint(rest, &value) && take_bytes(rest, value, &field->content);
	default:
		return false;
	}
}

/* The message that a field holds, or NULL. */
static const ProtobufCMessageDescriptor *nested_type(const ProtobufCMessageDescriptor *type,
                                                     const ProtobufCFieldDescriptor *field)
{
	static const struct {
		const ProtobufCMessageDescriptor *outer;
		unsigned number;
		const ProtobufCMessageDescriptor *inner;
	} as_bytes[] = {
		{&pb__path_segment__descriptor, 1, &pb__segment_information__descriptor},
		{&pb__signed_message__descriptor, 1, &pb__header_and_body__descriptor},
		{&pb__header_and_body__descriptor, 1, &pb__header__descriptor},
		{&pb__header_and_body__descriptor, 2, &pb__as_entry_signed_body__descriptor},
	};

	if (field->type == PROTOBUF_C_TYPE_MESSAGE)
		return field->descriptor;
	FOR_EACH(row, as_bytes, G_N_ELEMENTS(as_bytes))
		if (row->outer == type && row->number == field->id)
			return row->inner;
	return NULL;
}

/* No message of the schema contains itself, which bounds the depth. */
static bool check_message(const ProtobufCMessageDescriptor *type, struct bytes rest,
                          struct error *err)
{
	uint64_t seen = 0;
	struct field field;

	while (rest.len > 0) {
		if (!take_field(&rest, &field))
			return fail(err, "a field of %s is malformed", type->short_name);

		const ProtobufCFieldDescriptor *known =
			protobuf_c_message_descriptor_get_field(type, field.number);

		if (!known)
			continue;

		const ProtobufCMessageDescriptor *inner = nested_type(type, known);
		uint64_t bit = UINT64_C(1) << (known - type->fields);

		if (seen & bit && known->label != PROTOBUF_C_LABEL_REPEATED)
			return fail(err, "%s occurs twice", known->name);
		seen |= bit;
		if (known->type == PROTOBUF_C_TYPE_STRING &&
		    !g_utf8_validate_len((const char *)field.content.data, field.content.len, NULL))
			return fail(err, "%s is not UTF-8", known->name);
		if (inner && !check_message(inner, field.content, err))
			return false;
	}
	return true;
}

bool check_strict_encoding(struct bytes raw, struct error *err)
{
	return check_message(&pb__path_segment__descriptor, raw, err);
}
