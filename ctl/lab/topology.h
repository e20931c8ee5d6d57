/*
 * A network of ASes and links, from a lab file or from one of the reference's .topo files. It has
 * no addresses and no devices, so it serves the simulator as well as a lab.
 */
#pragma once

#include "config/document.h"
#include "scion/addr.h"
#include "util/clock.h"

#define MAX_TOPOLOGY_ASES 10000
#define MAX_TOPOLOGY_LINKS 100000
#define MAX_TOPOLOGY_CONTROLS 16
#define MAX_TOPOLOGY_GATEWAYS 8

enum ip_version {
	IP_UNSET,
	IP_V4,
	IP_V6
};

struct topology_as {
	isd_as ia;
	bool core, voting, authoritative, issuing;
	isd_as issuer; /* of its certificate */
	uint16_t mtu;
	enum ip_version ip;
	uint8_t controls, gateways;
	/* Keys for its AS file, and for each router and each gateway there; or NULL. */
	const node *config, *router, *gateway;
	GPtrArray *routers; /* their names */
};

struct link_end {
	isd_as ia;
	const char *label; /* of the router, as the file has it, or NULL */
	uint16_t interface;
	size_t as, router; /* indices into the topology's ASes and that AS's routers */
};

struct topology_link {
	struct link_end from, to;
	enum link_type type; /* what `to` is to `from` */
	uint16_t mtu, device_mtu;
	enum ip_version ip;
	bool switched;
	const node *config; /* keys for both interfaces, or NULL */
};

typedef struct topology {
	const char *path, *source;
	bool compact, offload;
	nanos certificate_lifetime; /* of AS certificates; 0 leaves it to the PKI */
	struct topology_as all;     /* what every AS has unless it says otherwise */
	struct topology_as *ases;
	size_t as_count;
	struct topology_link *links;
	size_t link_count;

	node *root;
	GPtrArray *memory;
} topology;

/* On failure, `mistakes` has gained a line "FILE:LINE: KEY: what is wrong" for each of them. */
topology *topology_load(const char *path, GString *mistakes);
/* The same from text; it touches no file. */
topology *topology_parse(const char *path, const char *text, GString *mistakes);
void topology_free(topology *network);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(topology, topology_free)

/* "1-ff00:0:110", then optionally "-ROUTER", then optionally "#INTERFACE". Free the label. */
bool link_end_parse(const char *text, struct link_end *end, struct error *err);
