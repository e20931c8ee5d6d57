/*
 * Where everything in a lab goes: namespaces, devices, addresses and files. The plan follows from
 * the lab's name and topology alone, so every command works it out anew and none stores it.
 *
 * A node is a router, a control service, a gateway or an end host. A box is a namespace with one
 * `graft run` in it, and holds one node, or in a compact lab all of an AS's but the host. Each AS's
 * boxes hang on a bridge, and the bridges share one namespace, the switch. A link is a veth pair
 * between boxes. An AS with gateways has a second bridge, its LAN, for them and one plain IP host.
 */
#pragma once

#include "config/entry.h"
#include "lab/topology.h"

#define LABS_DIRECTORY "/run/graft/labs"
#define MAX_LAB_ASES 1000
#define MAX_LAB_LINKS 10000
#define MAX_LAB_ROUTERS 200 /* in one AS */

#define AS_DEVICE "eth0"
#define LAN_DEVICE "lan0"
#define PLAIN_HOST 100 /* the last byte of its addresses; gateways count from 1 */
#define DAEMON_PORT 30255

struct lab_node {
	enum entry_kind kind;
	const char *name;
	struct endpoint address;
	const struct box *box;
};

struct box {
	const struct lab_as *as;
	const char *namespace, *log, *pid_file;
	const struct lab_node *nodes;
	size_t node_count;
};

struct lab_as {
	const struct topology_as *spec;
	const char *directory, *config_path;
	unsigned prefix_len;
	struct lab_node *nodes; /* the routers first, in the topology's order, and the host last */
	size_t node_count;
	struct box *boxes;
	size_t box_count;
	/* The plain IP host, if there are gateways. It runs nothing, so the lists above lack it. */
	struct lab_node plain;
	struct box plain_box;
};

struct lab_end {
	const struct link_end *spec;
	const struct lab_node *router;
	const char *device;
	struct endpoint address;
};

struct lab_link {
	const struct topology_link *spec;
	struct lab_end ends[2]; /* from, to */
	unsigned prefix_len;
	const char *bridge; /* in the switch, or NULL for a direct link */
};

typedef struct plan {
	const char *name, *directory, *switch_namespace;
	topology *topology;
	struct lab_as *ases;
	size_t as_count;
	struct lab_link *links;
	size_t link_count;
	GPtrArray *memory;
} plan;

/* Takes `network`, also on failure. */
plan *plan_new(const char *name, topology *network, struct error *err);
void plan_free(plan *lab);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(plan, plan_free)

char *plan_directory(const char *name);
/* What the names of all the lab's namespaces start with, and those of no other lab. */
char *plan_namespace_prefix(const char *name);

/* The section of the AS file that lists such nodes, and the word for one of them. */
const char *node_kind_section(enum entry_kind kind);
const char *node_kind_name(enum entry_kind kind);

static inline const struct lab_node *lab_host(const struct lab_as *as)
{
	return &as->nodes[as->node_count - 1];
}

/* An address on the AS's LAN with that network's length, or with a `host` of 0, the network. */
struct prefix lan_address(const plan *lab, const struct lab_as *as, int family, uint8_t host);

/* From "ISD-AS" or "ISD-AS/NODE". `*found` is NULL if the text names no node. */
const struct lab_as *plan_find(const plan *lab, const char *text, const struct lab_node **found,
                               struct error *err);
