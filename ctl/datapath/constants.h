/* What is fixed for the life of an XDP program: its constants, and its table of links. */
#pragma once

#include "datapath/links.h"
#include "maps.h"

/* They hold the keys. */
void fill_constants(struct constants *constants, const as_config *config,
                    const struct forwarding_keys *keys);

/* All but the hosts. `links` come first, then entries that catch strangers. It picks seeds. */
bool fill_tables(struct tables *table, struct constants *constants, const as_config *config,
                 const struct link_list *links, const struct link_board *board, struct error *err);
