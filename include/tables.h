/* What the forwarding core knows of its AS. The controller fills these in; both sides read them. */
#pragma once

#include "reason.h"

#define MAX_LINKS 4096
#define MAX_HOSTS 32768
#define MAX_SERVICES 16

enum link_kind {
	LINK_INTERNAL, /* to the hosts of the AS */
	LINK_SIBLING,
	LINK_EXTERNAL
};

/* Running programs of other builds share this, so its layout never changes. */
struct link_board {
	__u8 down[MAX_LINKS];
	__u64 keys[MAX_LINKS];      /* whose slot it is; 0 if free */
	__u64 memory[MAX_LINKS][7]; /* the router's own, for its BFD session */
	/* On the monotonic clock. After it, XDP answers BFD in the router's stead. 0 is never. */
	__u64 attended_until[MAX_LINKS];
};

/* An IPv6 address, or an IPv4 address mapped into one. */
struct address {
	__be32 words[4];
};

struct destination {
	struct address address;
	__be16 port;
};

/* Every control service is a discovery service too. */
struct services {
	__u32 count;
	struct destination instances[MAX_SERVICES];
};

/* By interface ID. Routers are numbered as in the AS file. */
struct interface_entry {
	__u16 owner;
	__u16 link : 12; /* if the owner runs here */
	__u16 type : 4;  /* enum link_type; LINK_NONE if there is no such interface */
};

_Static_assert(MAX_LINKS <= 1 << 12, "an interface entry has room for a link's number");

/* A link as the core sees it. */
struct link_entry {
	__u16 number;
	__u16 interface;  /* 0 inside the AS */
	__u16 router;     /* the one whose link it is */
	__u16 first_link; /* that router's link to router n is first_link + n */
	__u16 slot;       /* on the board */
	__u8 kind;        /* enum link_kind */
	__u8 type;        /* enum link_type */
	__be64 neighbour;
} __attribute__((packed, aligned(4)));

/* A word of the SCION header, and what it is to become. An offset of 0 is no patch. */
struct patch {
	__u32 offset, word;
};

/* On a SCION path. A one-hop path uses them as it needs. */
enum {
	PATCH_INGRESS,
	PATCH_EGRESS,
	PATCH_META,
	PATCH_COUNT
};

/* What the core has decided, besides the link. */
struct __attribute__((aligned(8))) decision {
	struct patch patches[PATCH_COUNT]; /* to be applied in this order */
	struct destination host;
	__u16 egress;
	__u8 for_host; /* the link is the internal one, and `host` is set */
};
