#include "datapath/entries.h"

#include <endian.h>
#include <netinet/in.h>

struct address address_of(const struct ip *ip)
{
	struct address address = {{0, 0, htobe32(0xffff)}};

	memcpy((uint8_t *)&address + sizeof(address) - ip_len(ip), ip->bytes, ip_len(ip));
	return address;
}

struct endpoint endpoint_of_destination(const struct destination *destination)
{
	const __be32 *words = destination->address.words;
	struct ip ip = IN6_IS_ADDR_V4MAPPED(words) ? ip_from_bytes(AF_INET, &words[3])
	                                           : ip_from_bytes(AF_INET6, words);

	return (struct endpoint){ip, be16toh(destination->port)};
}

/* The number of the first link of the router that has link `number`. */
static size_t first_link(const as_config *config, const struct link_list *links, size_t number)
{
	const struct link_spec *link = &links->links[number];

	if (link->interface)
		return number - (link->interface - link->router->interfaces) - config->router_count;
	return number - ((link->sibling ?: link->router) - config->routers);
}

struct link_entry link_entry_of(const as_config *config, const struct link_list *links,
                                size_t number, const struct link_board *board)
{
	const struct link_spec *link = &links->links[number];
	int slot = link_board_slot(board, link);
	struct link_entry entry = {
		.number = number,
		.router = link->router - config->routers,
		.first_link = first_link(config, links, number),
		.slot = slot < 0 ? NO_SLOT : slot,
		.kind = link->kind,
	};

	if (link->interface) {
		entry.interface = link->interface->id;
		entry.type = link->interface->link;
		entry.neighbour = htobe64(link->interface->neighbour);
	}
	return entry;
}

size_t interface_entry_count(const as_config *config)
{
	return config->interface_count ? config->interfaces[config->interface_count - 1]->id + 1
	                               : 1;
}

void fill_interface_entries(struct interface_entry *entries, const as_config *config,
                            const struct link_list *links)
{
	FOR_EACH(interface, config->interfaces, config->interface_count)
		entries[(*interface)->id] =
			(struct interface_entry){.owner = (*interface)->router - config->routers,
		                                 .type = (*interface)->link};
	for (size_t number = 0; number < links->count; number++)
		if (links->links[number].interface)
			entries[links->links[number].interface->id].link = number;
}

struct services services_of(const as_config *config)
{
	struct services services = {.count = MIN(config->control_count, MAX_SERVICES)};

	for (size_t i = 0; i < services.count; i++) {
		const struct endpoint *address = &config->controls[i].entry.address;

		services.instances[i].address = address_of(&address->ip);
		services.instances[i].port = htobe16(address->port);
	}
	return services;
}
