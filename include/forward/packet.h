/*
 * A packet on its way through the forwarding core, and what the core asks of its environment.
 *
 * The steps only read the packet and note what is to change, since XDP may yet have to punt the
 * frame as it came. rewrite() makes the changes.
 */
#pragma once

#include "tables.h"
#include <stdbool.h>
#include <stddef.h>

#define CORE static inline __attribute__((always_inline, unused))
#define RARELY(condition) __builtin_expect(!!(condition), 0)

/* To or from network byte order. */
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define BE16(value) __builtin_bswap16(value)
#define BE32(value) __builtin_bswap32(value)
#else
#define BE16(value) ((__u16)(value))
#define BE32(value) ((__u32)(value))
#endif

/* Keeps the compiler from rearranging a value into a form that the verifier cannot follow. */
#define OPAQUE(value) __asm__("" : "+r"(value))

#define REQUIRE(condition, reason)              \
	do {                                    \
		if (RARELY(!(condition)))       \
			return REASON_##reason; \
	} while (0)

#define TRY(step)                             \
	do {                                  \
		enum reason reason_ = (step); \
		if (RARELY(reason_))          \
			return reason_;       \
	} while (0)

/* For words in a packet, which lie at any address. */
typedef __u16 WIRE_ALIGNMENT(2) loose16;
typedef __u32 WIRE_ALIGNMENT(4) loose32;
typedef __u64 WIRE_ALIGNMENT(8) loose64;

/* Where the upper layer starts, or while looking for it, the next extension header. */
struct layer {
	__u32 protocol, offset;
};

/* An info field, in a register. A router rewrites only its first word. */
union info {
	__u64 whole;
	__u32 word;
	struct info_field field;
};

/* Of the current hop field. */
enum place {
	WITHIN_SEGMENT,
	AT_SEGMENT_END,
	AT_PATH_END
};

struct packet {
	/* Given. */
	struct environment *env;
	struct scion_header *header;
	const void *end; /* of what can be read, which in XDP may be less than all */
	__u32 len;
	const struct link_entry *from;

	/* Parsed. */
	bool from_outside;
	__u32 path_offset, header_len;
	bool peering_hop;

	/* The current position, and the info field as it would now be. */
	__u32 meta;
	enum place place;
	__u32 info_offset;
	union info info;
	bool cons_dir;
	struct hop_field *hop;

	/* Decided. */
	const struct link_entry *to;
	struct decision *decision; /* given zeroed */
};

/* Whoever includes the core defines these. */
CORE __be64 local_ia(const struct packet *p);
CORE __u64 wall_clock_ms(const struct packet *p);
CORE const struct interface_entry *interface_at(const struct packet *p, __u32 id);
CORE const struct link_entry *link_at(const struct packet *p, __u32 number);
CORE bool link_is_down(const struct packet *p, const struct link_entry *link);
CORE const struct destination *any_service(const struct packet *p);
/* Of the current hop field. Only one that is known not to have expired may be `remembered`. */
CORE bool mac_is_valid(const struct packet *p, bool remembered);
CORE void sign_hop(const struct packet *p, struct hop_field *hop);
CORE enum reason check_hvf(const struct packet *p);

CORE void *field_at(const void *base, __u64 offset)
{
	__u8 *at = (__u8 *)base + offset;

	OPAQUE(at);
	return at;
}

CORE void *packet_at(const struct packet *p, __u64 offset)
{
	return field_at(p->header, offset);
}

#define HEADER_OFFSET_MASK 0x3ff

CORE __u32 offset_of(const struct packet *p, const void *field)
{
	return (const __u8 *)field - (const __u8 *)p->header;
}

CORE void patch(const struct packet *p, int which, __u32 offset, __u32 word)
{
	__builtin_assume(offset != 0);
	p->decision->patches[which].offset = offset;
	p->decision->patches[which].word = word;
}

/* The field before one in the header. The verifier allows no step back from a pointer. */
CORE const void *field_before(const struct packet *p, __u64 offset, __u32 len)
{
	offset -= len;
	OPAQUE(offset);
	return packet_at(p, offset & HEADER_OFFSET_MASK);
}

CORE bool holds(const struct packet *p, const void *at, __u32 len)
{
	return (const __u8 *)at + len <= (const __u8 *)p->end;
}

CORE bool is_last_hop(const struct packet *p)
{
	return p->place == AT_PATH_END;
}

CORE bool read_info(struct packet *p, __u32 offset)
{
	const loose64 *info = packet_at(p, offset);

	if (!holds(p, info, sizeof(*info)))
		return false;
	p->info_offset = offset;
	p->info.whole = *info;
	p->cons_dir = p->info.field.flags & INFO_CONS_DIR;
	return true;
}

CORE __be64 dst_ia(const struct packet *p)
{
	return *(const loose64 *)((const __u8 *)p->header + offsetof(struct scion_header, dst_ia));
}

CORE __be64 src_ia(const struct packet *p)
{
	return *(const loose64 *)((const __u8 *)p->header + offsetof(struct scion_header, src_ia));
}

CORE __u8 dst_type(const struct packet *p)
{
	return p->header->host_types >> 4;
}

CORE __u8 src_type(const struct packet *p)
{
	return p->header->host_types & 15;
}

#define MAPPED_PREFIX BE32(0xffff)

CORE bool is_mapped(const loose32 *words)
{
	return (words[0] | words[1]) == 0 && words[2] == MAPPED_PREFIX;
}
