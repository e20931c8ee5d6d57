/* ASes and the links between them, as the simulator's input. Each parallel link is one entry. */
#pragma once

#include "scion/addr.h"

#define MAX_GRAPH_ASES 1000000
#define MAX_GRAPH_LINKS 20000000

struct graph_as {
	isd_as ia;
	bool core;
	uint16_t last_interface;
};

enum relation {
	RELATION_CORE,
	RELATION_PEER,
	RELATION_PROVIDER /* the first end is the provider, or parent */
};

struct graph_link {
	uint32_t as[2];
	uint16_t interface[2];
	enum relation relation;
};

typedef struct graph {
	GArray *ases, *links;
	GHashTable *indices; /* plus one, by a pointer to the ISD-AS */
	bool has_roles;      /* it says which ASes are core; otherwise all are, and all links */
	bool has_own_ids;    /* its interface IDs come from the file */
} graph;

#define graph_ases(g) ((struct graph_as *)(g)->ases->data)
#define graph_links(g) ((struct graph_link *)(g)->links->data)

graph *graph_new(void);
void graph_free(graph *g);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(graph, graph_free)

/* An ISD-AS, or a bare AS number, which is put in ISD 1. */
bool graph_parse_as(const char *text, isd_as *ia, struct error *err);
bool graph_find(const graph *g, isd_as ia, uint32_t *index);
/* The same from what a user typed. */
bool graph_find_named(const graph *g, const char *name, uint32_t *index, struct error *err);
/* The AS's index, whether it is new or not. */
uint32_t graph_add_as(graph *g, isd_as ia);
/* An interface of 0 becomes the AS's next. */
bool graph_add_link(graph *g, struct graph_link link, struct error *err);

/* "A,B" is a link between two ASes, where A is the provider if that matters; "A#ID" is one too. */
bool graph_remove_named(graph *g, const char *link, struct error *err);
bool graph_add_named(graph *g, const char *link, enum relation relation, struct error *err);

/* Drops the ASes that are not to be kept, with their links, and renumbers made-up interface IDs. */
void graph_keep(graph *g, const bool *kept);
