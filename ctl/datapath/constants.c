#include "datapath/constants.h"

#include "datapath/aes.h"
#include "datapath/entries.h"
#include "scion/checksum.h"
#include <endian.h>
#include <sys/timex.h>

#define MAX_SEED_ATTEMPTS 1000

static struct xdp_link xdp_link_of(struct link_entry core, const struct endpoint *local,
                                   const struct endpoint *remote)
{
	struct xdp_link link = {.core = core, .ipv6 = local->ip.family == AF_INET6};
	__be16 ports[] = {htobe16(remote->port), htobe16(local->port)};
	size_t len = ip_len(&local->ip);

	link.takes = link.ipv6 * TAKES_IPV6 + !remote->port * TAKES_ANYONE;
	memcpy(mempcpy(link.addresses, remote->ip.bytes, len), local->ip.bytes, len);
	memcpy(&link.ports, ports, sizeof(ports));
	/* Not checksum_fold(): the program adds words in the byte order in which they lie. */
	link.address_sum = checksum_sum(link.addresses, sizeof(link.addresses)) % 0xffff;
	link.flow_sum = link.address_sum + checksum_sum(ports, sizeof(ports)) % 0xffff;
	return link;
}

/* Whether an entry for anyone's packets to the local end of this link is still to be made. */
static bool is_first_at_address(const struct link_list *links, const struct link_spec *link)
{
	FOR_EACH(other, links->links, links->count)
		if ((other < link || other->kind == LINK_INTERNAL) &&
		    endpoint_equal(&other->local, &link->local))
			return false;
	return true;
}

/* Returns how many entries there are with them, even if not all fit. */
static size_t add_stranger_catchers(struct tables *table, const struct link_list *links)
{
	size_t count = links->count;

	for (size_t i = 0; i < links->count; i++) {
		const struct link_spec *link = &links->links[i];

		if (link->kind != LINK_EXTERNAL || !is_first_at_address(links, link) ||
		    count++ >= MAX_LINKS)
			continue;
		table->links[count - 1] =
			xdp_link_of(table->links[i].core, &link->local, &(struct endpoint){0});
	}
	return count;
}

/* False if a chain gets too long. */
static bool chain_links(struct tables *table, size_t count, const __u64 *seeds)
{
	uint8_t lengths[G_N_ELEMENTS(table->buckets)] = {0};

	FOR_EACH(bucket, table->buckets, G_N_ELEMENTS(table->buckets))
		*bucket = NO_LINK;
	FOR_EACH(link, table->links, count) {
		uint64_t hash = seeds[SEED_COUNT - 1] * link->ports;

		for (int i = 0; i < ADDRESS_WORDS(true); i++)
			hash += hash_term(seeds[i], i, link->addresses[i]);
		hash >>= 64 - BUCKET_BITS;
		if (++lengths[hash] > MAX_CHAIN)
			return false;
		link->chain = table->buckets[hash];
		table->buckets[hash] = link - table->links;
	}
	return true;
}

/* The only clock in BPF that follows the wall clock is TAI. */
static int64_t tai_offset_ms(void)
{
	struct timex state = {0};

	return adjtimex(&state) < 0 ? 0 : state.tai * INT64_C(1000);
}

void fill_constants(struct constants *constants, struct tables *table, const as_config *config,
                    const struct forwarding_keys *keys)
{
	*constants = (struct constants){.ia = htobe64(config->ia),
	                                .tai_offset_ms = tai_offset_ms(),
	                                .services = services_of(config),
	                                .key_count = keys->count,
#define X(name, rate) .punt_interval_ns[PUNT_##name] = SECOND / MAX(rate, 1),
	                                PUNT_CLASSES(X)
#undef X
	};
	fill_aes(table->aes, constants->keys, keys);
}

bool fill_links(struct constants *constants, struct tables *table, const as_config *config,
                const struct link_list *links, const struct link_board *board, struct error *err)
{
	for (size_t i = 0; i < MIN(links->count, MAX_LINKS); i++)
		table->links[i] = xdp_link_of(link_entry_of(config, links, i, board),
		                              &links->links[i].local, &links->links[i].remote);

	size_t count = add_stranger_catchers(table, links);

	if (count > MAX_LINKS)
		return fail(err,
		            "XDP takes at most %d links and local ports of interfaces together, "
		            "not %zu and %zu; interfaces can share a port",
		            MAX_LINKS, links->count, count - links->count);
	fill_interface_entries(table->interfaces, config, links);
	constants->link_count = links->count;
	for (int attempt = 0; attempt < MAX_SEED_ATTEMPTS; attempt++) {
		FOR_EACH(seed, constants->seeds, SEED_COUNT)
			*seed = (uint64_t)g_random_int() << 32 | g_random_int();
		if (chain_links(table, count, constants->seeds))
			return true;
	}
	return fail(err, "too many links have the same addresses and ports");
}
