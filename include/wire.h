/* The SCION headers as they lie on the wire. Kernel and userspace share this file. */
#pragma once

#include <linux/types.h>

/* For BPF the compiler would load unaligned fields byte by byte, which its CPUs have no need of. */
#ifdef __bpf__
#define WIRE_ALIGNMENT(bytes) __attribute__((aligned(bytes)))
#else
#define WIRE_ALIGNMENT(bytes) __attribute__((aligned(1)))
#endif
#define WIRE __attribute__((packed)) WIRE_ALIGNMENT(4)

enum protocol {
	PROTOCOL_TCP = 6,
	PROTOCOL_UDP = 17,
	PROTOCOL_HOP_BY_HOP = 200,
	PROTOCOL_END_TO_END = 201,
	PROTOCOL_SCMP = 202,
	PROTOCOL_BFD = 203,
	PROTOCOL_EXPERIMENT_1 = 253,
	PROTOCOL_EXPERIMENT_2 = 254,
};

#define UDP_HEADER_LEN 8
#define TCP_HEADER_LEN 20 /* without options */

enum path_type {
	PATH_EMPTY,
	PATH_SCION,
	PATH_ONE_HOP,
	PATH_EPIC
};

/* A host address type is four bits, of which the low two give the length. */
enum host_type {
	HOST_IPV4 = 0x0,
	HOST_IPV6 = 0x3,
	HOST_SERVICE = 0x4
};
#define HOST_LEN(type) (4 * (((type) & 3) + 1))

enum service {
	SERVICE_DISCOVERY = 0x0001,
	SERVICE_CONTROL = 0x0002,
	SERVICE_MULTICAST = 0x8000, /* a flag */
	SERVICE_NONE = 0xffff,
};

/* Where a host takes what has no port of its own, such as echo requests. */
#define END_HOST_PORT 30041

/* The common header and the fixed part of the address header. Two hosts and the path follow. */
struct scion_header {
	__be32 flow; /* version 4, traffic class 8, flow ID 20 */
	__u8 next_header;
	__u8 header_words;
	__be16 payload_len;
	__u8 path_type;
	__u8 host_types; /* destination 4, source 4 */
	__be16 reserved;
	__be64 dst_ia, src_ia;
} WIRE;

#define MAX_HEADER_LEN (255 * 4)
#define MAX_SEGMENTS 3
#define MAX_HOPS 64

/* A SCION path opens with a word: current info 2, current hop 6, reserved 6, 3 lengths of 6. */
#define META_LEN 4
#define META_INFO(meta) ((meta) >> 30)
#define META_HOP(meta) ((meta) >> 24 & 63)
#define META_SEGMENT_LEN(meta, i) ((meta) >> (12 - 6 * (i)) & 63)

enum {
	INFO_CONS_DIR = 0x01,
	INFO_PEERING = 0x02
};

struct info_field {
	__u8 flags;
	__u8 reserved;
	__be16 accumulator;
	__be32 timestamp;
} WIRE;

enum {
	HOP_EGRESS_ALERT = 0x01,
	HOP_INGRESS_ALERT = 0x02
};

#define MAC_LEN 6

struct hop_field {
	__u8 flags;
	__u8 exp_time;
	__be16 cons_ingress, cons_egress;
	__u8 mac[MAC_LEN];
} WIRE;

/* A hop field lives for exp_time + 1 of these. */
#define EXP_TIME_UNIT_MS 337500

struct one_hop_path {
	struct info_field info;
	struct hop_field hops[2];
} WIRE;

/* What an EPIC path has before its SCION path. */
struct epic_header {
	__be32 timestamp, counter;
	__u8 penultimate_hvf[4], last_hvf[4];
} WIRE;

struct extension_header {
	__u8 next_header;
	__u8 more_words; /* after the first */
} WIRE;

enum scmp_type {
	SCMP_DESTINATION_UNREACHABLE = 1,
	SCMP_PACKET_TOO_BIG = 2,
	SCMP_PARAMETER_PROBLEM = 4,
	SCMP_EXTERNAL_INTERFACE_DOWN = 5,
	SCMP_INTERNAL_CONNECTIVITY_DOWN = 6,
	SCMP_ECHO_REQUEST = 128,
	SCMP_ECHO_REPLY = 129,
	SCMP_TRACEROUTE_REQUEST = 130,
	SCMP_TRACEROUTE_REPLY = 131,
	/* For private use: a router tells its own AS's control services of a link's state. */
	SCMP_LINK_NOTICE = 200,
};

#define SCMP_IS_ERROR(type) ((type) < SCMP_ECHO_REQUEST)
#define MAX_SCMP_ERROR_LEN 1232

/* The codes of SCMP_PARAMETER_PROBLEM that a router sends. */
enum scmp_problem {
	PROBLEM_PACKET_SIZE = 19,
	PROBLEM_SOURCE = 33,
	PROBLEM_DESTINATION = 34,
	PROBLEM_PATH = 48,
	PROBLEM_CONS_INGRESS = 49,
	PROBLEM_CONS_EGRESS = 50,
	PROBLEM_MAC = 51,
	PROBLEM_EXPIRED = 52,
	PROBLEM_SEGMENT_CHANGE = 53,
};

struct scmp_header {
	__u8 type, code;
	__be16 checksum;
} WIRE;

#define SCMP_ECHO_LEN 8
#define SCMP_TRACEROUTE_LEN 24

/* The bytes of an SCMP error before its quote; 0 for any other type. */
static inline __attribute__((always_inline)) __u32 scmp_error_len(__u8 type)
{
	switch (type) {
	case SCMP_DESTINATION_UNREACHABLE:
	case SCMP_PACKET_TOO_BIG:
	case SCMP_PARAMETER_PROBLEM:
		return 8;
	case SCMP_EXTERNAL_INTERFACE_DOWN:
		return 20;
	case SCMP_INTERNAL_CONNECTIVITY_DOWN:
		return 28;
	default:
		return 0;
	}
}

/* What the neighbour on an interface is to us. */
enum link_type {
	LINK_NONE,
	LINK_CORE,
	LINK_PARENT,
	LINK_CHILD,
	LINK_PEER
};
