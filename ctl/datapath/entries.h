/* The configuration in the form that the forwarding core reads, in XDP and in userspace alike. */
#pragma once

#include "datapath/links.h"

#define NO_SLOT UINT16_MAX

struct address address_of(const struct ip *ip);
struct endpoint endpoint_of_destination(const struct destination *destination);

struct link_entry link_entry_of(const as_config *config, const struct link_list *links,
                                size_t number, const struct link_board *board);
/* One more than the highest interface ID. */
size_t interface_entry_count(const as_config *config);
/* `entries` comes zeroed. */
void fill_interface_entries(struct interface_entry *entries, const as_config *config,
                            const struct link_list *links);
struct services services_of(const as_config *config);
