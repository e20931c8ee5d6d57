/* What is fixed for the life of an XDP program: its constants, and its table of links. */
#pragma once

#include "datapath/links.h"
#include "maps.h"

/* They hold the keys. Of the tables, it fills those of AES. */
void fill_constants(struct constants *constants, struct tables *table, const as_config *config,
                    const struct forwarding_keys *keys);

/* Follows it. `links` come first, then entries that catch strangers. It picks the seeds. */
bool fill_links(struct constants *constants, struct tables *table, const as_config *config,
                const struct link_list *links, const struct link_board *board, struct error *err);
