/* ISD-AS numbers and host addresses, and their text forms. All are plain values. */
#pragma once

#include "util/base.h"
#include "wire.h"
#include <sys/socket.h>

/* The ISD in the top 16 bits. A zero in either part is a wildcard. */
typedef uint64_t isd_as;

#define IA(isd, as) ((isd_as)(isd) << 48 | (as))
#define ISD_OF(ia) ((uint16_t)((ia) >> 48))
#define AS_OF(ia) ((ia) & UINT64_C(0xffffffffffff))

static inline bool ia_is_wildcard(isd_as ia)
{
	return ISD_OF(ia) == 0 || AS_OF(ia) == 0;
}

/* Fails for a wildcard. */
bool ia_is_single(isd_as ia, struct error *err);

static inline bool ia_fits(isd_as pattern, isd_as ia)
{
	return (!ISD_OF(pattern) || ISD_OF(pattern) == ISD_OF(ia)) &&
	       (!AS_OF(pattern) || AS_OF(pattern) == AS_OF(ia));
}

/* For hash tables keyed by an isd_as, with g_int64_equal(). */
unsigned ia_key_hash(const void *ia);

/* "1-ff00:0:110" or "64-559", in any case; underscores may stand for colons, as in file names. */
bool ia_parse(const char *text, isd_as *ia, struct error *err);
bool as_parse(const char *text, uint64_t *as, struct error *err);
struct text ia_text(isd_as ia);
struct text as_text(uint64_t as);
/* With underscores for colons. */
struct text as_file_text(uint64_t as);
#define ia_str(ia) (ia_text(ia).chars)
#define as_str(as) (as_text(as).chars)
#define as_file_str(as) (as_file_text(as).chars)

/* Unused bytes are zero and there is no padding, so these compare and hash as memory. */
struct ip {
	uint16_t family; /* AF_INET, AF_INET6, or 0 for none */
	uint8_t bytes[16];
};

struct endpoint {
	struct ip ip;
	uint16_t port;
};

struct prefix {
	struct ip ip;
	uint16_t len;
};

static inline size_t ip_len(const struct ip *ip)
{
	return ip->family == AF_INET ? 4 : 16;
}

struct ip ip_from_bytes(int family, const void *bytes);
bool ip_parse(const char *text, struct ip *ip, struct error *err);
bool ip_equal(const struct ip *a, const struct ip *b);
/* For hash tables keyed by a struct ip. */
unsigned ip_key_hash(const void *ip);
int ip_key_equal(const void *a, const void *b);
bool ip_is_unspecified(const struct ip *ip);
struct text ip_text(const struct ip *ip);
#define ip_str(ip) (ip_text(ip).chars)

/* "192.0.2.1:50000" or "[2001:db8::1]:50000". */
bool endpoint_parse(const char *text, struct endpoint *endpoint, struct error *err);
bool endpoint_equal(const struct endpoint *a, const struct endpoint *b);
struct text endpoint_text(const struct endpoint *endpoint);
#define endpoint_str(endpoint) (endpoint_text(endpoint).chars)
socklen_t endpoint_to_sockaddr(const struct endpoint *endpoint, struct sockaddr_storage *address);
struct endpoint endpoint_from_sockaddr(const void *address);

/* "10.0.0.0/8". Bits past the length must be zero. */
bool prefix_parse(const char *text, struct prefix *prefix, struct error *err);
/* From 4 or 16 bytes, of which it clears the bits past the length. */
bool prefix_from_bytes(struct bytes address, uint32_t len, struct prefix *prefix);
bool prefix_contains(const struct prefix *prefix, const struct ip *ip);
struct text prefix_text(const struct prefix *prefix);
#define prefix_str(prefix) (prefix_text(prefix).chars)

/* A host in the address header, of any type. */
struct host {
	uint8_t type; /* enum host_type, or one that we do not know */
	uint8_t bytes[16];
};

struct host host_from_ip(const struct ip *ip);
struct host host_from_service(enum service service);
/* False if the host is of another type. */
bool host_to_ip(const struct host *host, struct ip *ip);
bool host_to_service(const struct host *host, uint16_t *service);
bool host_equal(const struct host *a, const struct host *b);

struct scion_addr {
	isd_as ia;
	struct host host;
	uint16_t port;
};

struct scion_addr scion_addr_of(isd_as ia, const struct endpoint *endpoint);
/* "1-ff00:0:110,10.0.0.1", without a port. The IP address may stand in brackets. */
bool scion_addr_parse(const char *text, struct scion_addr *addr, struct error *err);
bool scion_addr_equal(const struct scion_addr *a, const struct scion_addr *b);
/* With ":port" unless the port is 0. */
struct text scion_addr_text(const struct scion_addr *addr);
#define scion_addr_str(addr) (scion_addr_text(addr).chars)

/* Inclusive; empty when zeroed. */
struct port_range {
	uint16_t first, last;
};

/* By enum link_type, with "" for LINK_NONE; ended by NULL. */
extern const char *const link_type_names[];
const char *link_type_name(enum link_type type);
