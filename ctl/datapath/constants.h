/* What is fixed for the life of an XDP program: its constants, and its table of links. */
#pragma once

#include "datapath/links.h"
#include "maps.h"

/* The entries of `links`, in their order, and after them those that catch strangers. */
struct link_table {
	GArray *links;   /* of struct xdp_link, without next hops */
	GArray *buckets; /* of uint64_t: the first link of each chain */
	uint64_t seeds[MAX_FLOW_WORDS];
};

void link_table_init(struct link_table *table, const as_config *config,
                     const struct link_list *links, const struct link_board *board);
void link_table_clear(struct link_table *table);

/* They hold the keys. */
void fill_constants(struct constants *constants, const as_config *config,
                    const struct forwarding_keys *keys, const struct link_table *table);
