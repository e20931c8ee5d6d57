#include "scion/addr.h"

#include "util/text.h"
#include <arpa/inet.h>
#include <inttypes.h>

bool ia_is_single(isd_as ia, struct error *err)
{
	return !ia_is_wildcard(ia) || fail(err, "%s is a wildcard, not an AS", ia_str(ia));
}

unsigned ia_key_hash(const void *ia)
{
	return bytes_hash(ia, sizeof(isd_as));
}

static bool parse_hex_groups(const char *text, uint64_t *as)
{
	g_auto(GStrv) groups = g_strsplit_set(text, ":_", 4);
	guint64 group;

	if (g_strv_length(groups) != 3)
		return false;
	*as = 0;
	for (int i = 0; i < 3; i++) {
		if (!g_ascii_string_to_unsigned(groups[i], 16, 0, UINT16_MAX, &group, NULL))
			return false;
		*as = *as << 16 | group;
	}
	return true;
}

bool as_parse(const char *text, uint64_t *as, struct error *err)
{
	return number_parse(text, 0, UINT32_MAX, as, NULL) || parse_hex_groups(text, as) ||
	       fail(err, "'%s' is not an AS number such as ff00:0:110 or 559", text);
}

bool ia_parse(const char *text, isd_as *ia, struct error *err)
{
	g_auto(GStrv) parts = g_strsplit(text, "-", 2);
	uint64_t isd, as;

	if (g_strv_length(parts) != 2 || !number_parse(parts[0], 0, UINT16_MAX, &isd, NULL) ||
	    !as_parse(parts[1], &as, NULL))
		return fail(err, "'%s' is not an ISD-AS such as 1-ff00:0:110 or 64-559", text);
	*ia = IA(isd, as);
	return true;
}

struct text as_text(uint64_t as)
{
	if (as <= UINT32_MAX)
		return text_of("%" PRIu64, as);
	return text_of("%x:%x:%x", (uint16_t)(as >> 32), (uint16_t)(as >> 16), (uint16_t)as);
}

struct text as_file_text(uint64_t as)
{
	struct text text = as_text(as);

	g_strdelimit(text.chars, ":", '_');
	return text;
}

struct text ia_text(isd_as ia)
{
	return text_of("%u-%s", ISD_OF(ia), as_str(AS_OF(ia)));
}

struct ip ip_from_bytes(int family, const void *bytes)
{
	struct ip ip = {.family = family};

	memcpy(ip.bytes, bytes, ip_len(&ip));
	return ip;
}

bool ip_parse(const char *text, struct ip *ip, struct error *err)
{
	struct ip parsed = {.family = strchr(text, ':') ? AF_INET6 : AF_INET};

	if (inet_pton(parsed.family, text, parsed.bytes) != 1)
		return fail(err, "'%s' is not an IP address", text);
	*ip = parsed;
	return true;
}

bool ip_equal(const struct ip *a, const struct ip *b)
{
	return !memcmp(a, b, sizeof(*a));
}

unsigned ip_key_hash(const void *ip)
{
	return bytes_hash(ip, sizeof(struct ip));
}

int ip_key_equal(const void *a, const void *b)
{
	return ip_equal(a, b);
}

bool ip_is_unspecified(const struct ip *ip)
{
	return ip_equal(ip, &(struct ip){.family = ip->family});
}

struct text ip_text(const struct ip *ip)
{
	struct text text = {0};

	inet_ntop(ip->family, ip->bytes, text.chars, sizeof(text.chars));
	return text;
}

/* The first `len` characters, with or without brackets around them. */
static bool parse_bracketed_ip(const char *text, size_t len, struct ip *ip, struct error *err)
{
	bool bracketed = len >= 2 && text[0] == '[' && text[len - 1] == ']';
	g_autofree char *inner = g_strndup(text + bracketed, len - 2 * bracketed);

	return ip_parse(inner, ip, err);
}

bool endpoint_parse(const char *text, struct endpoint *endpoint, struct error *err)
{
	const char *colon = strrchr(text, ':');
	struct ip ip;
	uint64_t port;

	if (!colon || text[strlen(text) - 1] == ']')
		return fail(err, "'%s' needs an address and a port, as in 192.0.2.1:50000", text);
	if (colon == text)
		return fail(err, "'%s' has a port but no address, as in 192.0.2.1%s", text, text);
	if (text[0] != '[' && strchr(text, ':') != colon)
		return fail(err, "'%s' needs brackets and a port, as in [2001:db8::1]:50000", text);
	if (!parse_bracketed_ip(text, colon - text, &ip, err))
		return false;
	if (!number_parse(colon + 1, 0, UINT16_MAX, &port, NULL))
		return fail(err, "'%s' does not end in a port number up to 65535", text);
	*endpoint = (struct endpoint){ip, port};
	return true;
}

bool endpoint_equal(const struct endpoint *a, const struct endpoint *b)
{
	return !memcmp(a, b, sizeof(*a));
}

struct text endpoint_text(const struct endpoint *endpoint)
{
	return text_of(endpoint->ip.family == AF_INET6 ? "[%s]:%u" : "%s:%u", ip_str(&endpoint->ip),
	               endpoint->port);
}

socklen_t endpoint_to_sockaddr(const struct endpoint *endpoint, struct sockaddr_storage *address)
{
	struct sockaddr_in6 *v6 = (void *)address;
	struct sockaddr_in *v4 = (void *)address;

	if (endpoint->ip.family == AF_INET) {
		*v4 = (struct sockaddr_in){.sin_family = AF_INET,
		                           .sin_port = htons(endpoint->port)};
		memcpy(&v4->sin_addr, endpoint->ip.bytes, sizeof(v4->sin_addr));
		return sizeof(*v4);
	}
	*v6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons(endpoint->port)};
	memcpy(&v6->sin6_addr, endpoint->ip.bytes, sizeof(v6->sin6_addr));
	return sizeof(*v6);
}

struct endpoint endpoint_from_sockaddr(const void *address)
{
	const struct sockaddr_in6 *v6 = address;
	const struct sockaddr_in *v4 = address;

	if (v4->sin_family == AF_INET)
		return (struct endpoint){ip_from_bytes(AF_INET, &v4->sin_addr),
		                         ntohs(v4->sin_port)};
	return (struct endpoint){ip_from_bytes(AF_INET6, &v6->sin6_addr), ntohs(v6->sin6_port)};
}

static struct ip ip_masked(struct ip ip, unsigned len)
{
	for (unsigned i = len / 8; i < sizeof(ip.bytes); i++)
		ip.bytes[i] &= i == len / 8 ? 0xff00 >> len % 8 : 0;
	return ip;
}

bool prefix_parse(const char *text, struct prefix *prefix, struct error *err)
{
	g_auto(GStrv) parts = g_strsplit(text, "/", 2);
	struct ip ip, network;
	uint64_t len;

	if (g_strv_length(parts) != 2 || !ip_parse(parts[0], &ip, NULL) ||
	    !number_parse(parts[1], 0, 8 * ip_len(&ip), &len, NULL))
		return fail(err, "'%s' is not a prefix such as 10.0.0.0/8", text);
	network = ip_masked(ip, len);
	if (!ip_equal(&ip, &network))
		return fail(err, "'%s' has host bits set; its network is %s/%s", text,
		            ip_str(&network), parts[1]);
	*prefix = (struct prefix){ip, len};
	return true;
}

bool prefix_from_bytes(struct bytes address, uint32_t len, struct prefix *prefix)
{
	if ((address.len != 4 && address.len != 16) || len > 8 * address.len)
		return false;

	struct ip ip = ip_from_bytes(address.len == 4 ? AF_INET : AF_INET6, address.data);

	*prefix = (struct prefix){ip_masked(ip, len), len};
	return true;
}

bool prefix_contains(const struct prefix *prefix, const struct ip *ip)
{
	struct ip network = ip_masked(*ip, prefix->len);

	return ip_equal(&prefix->ip, &network);
}

struct text prefix_text(const struct prefix *prefix)
{
	return text_of("%s/%u", ip_str(&prefix->ip), prefix->len);
}

struct host host_from_ip(const struct ip *ip)
{
	struct host host = {.type = ip->family == AF_INET ? HOST_IPV4 : HOST_IPV6};

	memcpy(host.bytes, ip->bytes, sizeof(host.bytes));
	return host;
}

struct host host_from_service(enum service service)
{
	return (struct host){HOST_SERVICE, {service >> 8, service & 0xff}};
}

bool host_to_ip(const struct host *host, struct ip *ip)
{
	if (host->type != HOST_IPV4 && host->type != HOST_IPV6)
		return false;
	*ip = ip_from_bytes(host->type == HOST_IPV4 ? AF_INET : AF_INET6, host->bytes);
	return true;
}

bool host_to_service(const struct host *host, uint16_t *service)
{
	*service = host->bytes[0] << 8 | host->bytes[1];
	return host->type == HOST_SERVICE;
}

bool host_equal(const struct host *a, const struct host *b)
{
	return a->type == b->type && !memcmp(a->bytes, b->bytes, HOST_LEN(a->type));
}

struct scion_addr scion_addr_of(isd_as ia, const struct endpoint *endpoint)
{
	return (struct scion_addr){ia, host_from_ip(&endpoint->ip), endpoint->port};
}

bool scion_addr_parse(const char *text, struct scion_addr *addr, struct error *err)
{
	g_auto(GStrv) parts = g_strsplit(text, ",", 2);
	struct endpoint host = {0};
	isd_as ia;

	if (g_strv_length(parts) != 2)
		return fail(err, "'%s' is not a SCION address such as 1-ff00:0:110,10.0.0.1", text);
	if (!ia_parse(parts[0], &ia, err) ||
	    !parse_bracketed_ip(parts[1], strlen(parts[1]), &host.ip, err))
		return false;
	*addr = scion_addr_of(ia, &host);
	return true;
}

bool scion_addr_equal(const struct scion_addr *a, const struct scion_addr *b)
{
	return a->ia == b->ia && a->port == b->port && host_equal(&a->host, &b->host);
}

static struct text host_text(const struct host *host, uint16_t port)
{
	struct endpoint endpoint = {.port = port};
	uint16_t service;

	if (host_to_ip(host, &endpoint.ip))
		return port ? endpoint_text(&endpoint) : ip_text(&endpoint.ip);
	if (!host_to_service(host, &service))
		return text_of("(address type %u)", host->type);
	if (service == SERVICE_CONTROL || service == SERVICE_DISCOVERY)
		return text_of(service == SERVICE_CONTROL ? "CS" : "DS");
	return text_of("(service 0x%04x)", service);
}

struct text scion_addr_text(const struct scion_addr *addr)
{
	return text_of("%s,%s", ia_str(addr->ia), host_text(&addr->host, addr->port).chars);
}

const char *const link_type_names[] = {
	[LINK_NONE] = "",       [LINK_CORE] = "core", [LINK_PARENT] = "parent",
	[LINK_CHILD] = "child", [LINK_PEER] = "peer", NULL,
};

const char *link_type_name(enum link_type type)
{
	return link_type_names[type];
}
