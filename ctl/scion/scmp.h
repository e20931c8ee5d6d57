/* SCMP messages. Each type uses the fields that name it below, and leaves the others zero. */
#pragma once

#include "scion/addr.h"

enum {
	LINK_NOTICE_DOWN,
	LINK_NOTICE_UP
}; /* the codes of SCMP_LINK_NOTICE */

struct scmp {
	uint8_t type, code;
	uint16_t identifier, sequence; /* echo, traceroute */
	uint16_t mtu;                  /* packet too big */
	uint16_t pointer;              /* parameter problem */
	isd_as ia;          /* traceroute, interface and connectivity down, link notice */
	uint64_t interface; /* the same; for connectivity down, the egress */
	uint64_t ingress;   /* connectivity down */
	struct bytes data;  /* an echo's payload or an error's quote; borrowed */
};

bool scmp_decode(struct bytes wire, struct scmp *message);
/* The length of a message of this type without its data. */
size_t scmp_header_len(uint8_t type);
/* Leaves the checksum zero. Returns the length, or 0 if the message does not fit. */
size_t scmp_encode(const struct scmp *message, uint8_t *out, size_t size);
/* "external interface down at 1-ff00:0:110#2" */
struct text scmp_text(const struct scmp *message);
#define scmp_str(message) (scmp_text(message).chars)
